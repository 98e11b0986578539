import { dirname, resolve } from 'node:path';
import test from 'ava';
import fc from 'fast-check';
import { readDiskList } from '../../../src/stanzas/disk-list.js';
import { openDiskList } from '../../../src/stanzas/rewrite.js';
import { MAX_TEXT_BYTES } from '../../../src/stanzas/text-file.js';
import { ENCODINGS, LINE_ENDS, saver, withoutPlaces } from './saved-files.js';

const MIXED = `# Baie nº 2
%pool: pool=fast blockSize=1024K layoutMap=Scatter usage=dataOnly #big blocks
  allowWriteAffinity=YES writeAffinityDepth=1 blockGroupFactor=16 performancePool=no
%vdisk: vdiskName=v1 raidCode=8+2p
%NSD:
  DEVICE = sdb
  # servers=gone
  servers=oak1, oak2 usage=METADATAONLY
  failuregroup=-1 pool=System thinDiskType=no
sdc:oak2:oak1:dataOnly:02:old:fast:
%nsd:nsd=007 servers= device="/srv/my disks/a=b.img" failureGroup=1,00,2
 
./d.img`;

test('stanzas and descriptors mean the same however the file was saved', (t) => {
  const save = saver(t);
  for (const [name, encode] of Object.entries(ENCODINGS)) {
    for (const lineEnd of LINE_ENDS) {
      const file = save(encode(MIXED.replaceAll('\n', lineEnd).replaceAll('  ', '\t')));
      const { nsds, pools } = readDiskList({ file }, 'device');
      const old = { device: '/dev/sdc', servers: ['oak2', 'oak1'], nsd: 'old' };
      const expected = [
        {
          where: `${file}:5`,
          device: '/dev/sdb',
          servers: ['oak1', 'oak2'],
          usage: 'metadata-only',
          failureGroup: '-1',
          pool: 'system',
        },
        { where: `${file}:10`, ...old, usage: 'data-only', failureGroup: '2', pool: 'fast' },
        { where: `${file}:11`, nsd: '007', device: '/srv/my disks/a=b.img', failureGroup: '1,0,2' },
        { where: `${file}:13`, device: resolve('d.img') },
      ];
      t.deepEqual(nsds, expected, name);
      const affinity = { allowWriteAffinity: true, writeAffinityDepth: 1, blockGroupFactor: 16 };
      const fast = { pool: 'fast', blockBytes: 1 << 20, layoutMap: 'scatter', usage: 'data-only', ...affinity };
      t.deepEqual(pools, [{ where: `${file}:2`, ...fast }], name);
    }
  }
});

test('descriptors on a command line are separated by semicolons', (t) => {
  t.deepEqual(readDiskList({ descriptors: 'd1; d2:oak1::descOnly:3:x:system:;' }, 'nsd').nsds, [
    { where: 'descriptor 1', nsd: 'd1' },
    { where: 'descriptor 2', nsd: 'd2', usage: 'desc-only', failureGroup: '3', pool: 'system' },
  ]);
  t.throws(() => readDiskList({ descriptors: 'd1;/dev/sdb:oak1' }, 'nsd'), {
    message: /^descriptor 2: .*is a device, not an NSD/,
  });
  t.throws(() => readDiskList({ descriptors: ';' }, 'nsd'), { message: /describes no disk/ });
});

test('a mistake names the file, the line and the cause', (t) => {
  const save = saver(t);
  const mistakes: [string | Buffer, string][] = [
    ['%nsd: device=a\n  falureGroup=1', ":2: unknown %nsd clause 'falureGroup'; did you mean failureGroup?"],
    ['%nds: device=a', ":1: unknown stanza '%nds'; did you mean %nsd?"],
    ['nsd: device=a', ':1: a stanza starts with %'],
    ['%nsd: device=a usage=dataOnyl', ":1: unknown usage 'dataOnyl'; did you mean dataOnly?"],
    ['%nsd: device=a usage=all', ":1: unknown usage 'all'; use dataAndMetadata, dataOnly"],
    ['%nsd: device=a\nDevice=b', ':2: device= is already given at'],
    ['%nsd: device=a nsd=x\nb:::::x', ':2: NSD x is already given at'],
    ['a:oak1\n/dev/a:oak1', ':2: device /dev/a of oak1 is already given at'],
    ['a\n%pool: pool=p\n%pool: pool=p', ':3: pool p is already given at'],
    ['\n%nsd: nsd=x', ':2: this %nsd stanza needs device='],
    ['a\n%pool: blockSize=1M', ':2: this %pool stanza needs pool='],
    ['%nsd: device=a\n\nusage=dataOnly', ':3: usage= is outside any stanza'],
    ['%nsd: device=a dataOnly', ":1: expected NAME=VALUE, but found 'dataOnly'"],
    ['%nsd: device="a', ':1: expected NAME=VALUE'],
    ['%nsd: device=a\nusage dataOnly', ":2: 'usage dataOnly' is neither"],
    ['%nsd: device=a\nusage: dataOnly', ':2: a clause is written usage=VALUE'],
    ['%nsd: device=a\ndataOnly\nfailureGroup=1', ':3: failureGroup= is outside any stanza'],
    ['%nsd: device=a,nsd=b', ':1: clauses are separated by blanks'],
    ['%nsd: device=a; nsd=b', ':1: clauses are separated by blanks'],
    ['%nsd: device=a servers=x:y/z', ":1: server 'x:y/z'"],
    ['a:::::::x', 'is neither'],
    ['a::oak2', ":1: backup server 'oak2' needs a primary"],
    ['a:oak1:oak1', ":1: server 'oak1' is listed twice"],
    ['a:1,2,3,4,5,6,7,8,9', ':1: an NSD has 1 to 8 servers'],
    ...['-2', '1.5', '1,2,3,4', '1,,2', '0x10', '4294967296'].map((group) => [
      `a::::${group}`,
      `:1: failure group '${group}'`,
    ]),
    ['%nsd: device=a nsd=x\u200b', ":1: NSD name 'x\\u{200b}'"],
    ['%pool: pool=p blockSize=3M', ":1: block size '3M'"],
    ['%pool: pool=p writeAffinityDepth=3', ":1: writeAffinityDepth '3' is not a number from 0 to 2"],
    [Buffer.from('a\n/srv/é', 'latin1'), ':2: a character is in an unknown encoding'],
    [Buffer.from([0x7f, 0x45, 0x4c, 0x46, 2, 1, 0, 0]), ':1: this is not text'],
    [Buffer.from([0xff, 0xfe, 0x61]), ': this UTF-16 file is cut short'],
    [Buffer.alloc(MAX_TEXT_BYTES + 1, '#'), ': an input file may have at most 4 MiB'],
    [`%nsd: device=${'a'.repeat(9000)}`, ':1: a line may have'],
    ['# nothing', ' describes no disk'],
  ];
  for (const [content, cause] of mistakes) {
    const file = save(content);
    const { message } = t.throws(() => readDiskList({ file }, 'device'), undefined, cause);
    t.true(message.startsWith(file) && message.includes(cause), `${message} lacks ${cause}`);
  }
  const directory = dirname(save(''));
  t.throws(() => readDiskList({ file: directory }, 'nsd'), { message: `cannot read ${directory}: it is a directory` });
  t.throws(() => readDiskList({ file: `${directory}/x` }, 'nsd'), { message: /x: no such file or directory$/ });
});

const name = fc.stringMatching(/^[a-r]\w{0,6}$/);
const USAGES = { dataOnly: 'data-only', descOnly: 'desc-only', dataAndMetadata: 'data-and-metadata' };
const disk = fc.record({
  values: fc.record(
    {
      servers: fc.uniqueArray(name, { minLength: 1, maxLength: 3 }),
      usage: fc.constantFrom(...Object.keys(USAGES)),
      failureGroup: fc.array(fc.nat(5000), { minLength: 1, maxLength: 3 }).map(String),
      pool: name,
    },
    { requiredKeys: [] },
  ),
  isNamed: fc.boolean(),
  isStanza: fc.boolean(),
  order: fc.shuffledSubarray(['device', 'nsd', 'servers', 'usage', 'failureGroup', 'pool'], { minLength: 6 }),
  gap: fc.constantFrom(' ', '\t', '\n', ' # a=b\n\t', '\n#%nsd:\n'),
  equals: fc.constantFrom('=', ' = '),
  shouts: fc.boolean(),
});

test('any list of disks is read as written, and again by name once it is rewritten', (t) => {
  const save = saver(t);
  const saving = [fc.constantFrom(...Object.values(ENCODINGS)), fc.constantFrom(...LINE_ENDS)];
  const property = fc.property(fc.array(disk, { minLength: 1, maxLength: 5 }), ...saving, (disks, encode, lineEnd) => {
    const names = disks.map((_, index) => `name${index}`);
    const given = disks.map(({ values, isNamed }, index) => ({
      ...values,
      device: `/dev/sd${index}`,
      ...(isNamed && { nsd: names[index] }),
    }));
    const texts = disks.map(({ isStanza, order, gap, equals, shouts }, index) => {
      const all = given[index];
      if (!isStanza) return [all.device, all.servers, '', all.usage, all.failureGroup, all.nsd, all.pool].join(':');
      const clauses = order
        .filter((key) => key in all)
        .map((key) => `${shouts ? key.toUpperCase() : key}${equals}${all[key]}`);
      return ['%nsd:', ...clauses].join(gap);
    });
    const file = save(encode(texts.join('\n').replaceAll('\n', lineEnd)));
    const expected = given.map((values) => ({ ...values, ...(values.usage && { usage: USAGES[values.usage] }) }));
    const list = openDiskList(file);
    t.deepEqual(withoutPlaces(list.nsds), expected);
    list.rewrite(names);
    t.deepEqual(
      withoutPlaces(readDiskList({ file }, 'nsd').nsds),
      expected.map(({ device, servers, ...kept }, index) => ({
        ...kept,
        nsd: names[index],
        ...(disks[index].isStanza && { device, ...(servers && { servers }) }),
      })),
    );
  });
  fc.assert(property, { seed: 1191, numRuns: 150 });
});

test('any text is either read or refused in one line that names the file', (t) => {
  const save = saver(t);
  const piece = fc.constantFrom(
    ...'%nsd: %pool device= nsd= servers= pool= a 1 , : = " # / é \0 \n \r \t'.split(' '),
    ' ',
  );
  const property = fc.property(fc.array(piece, { maxLength: 12 }), (pieces) => {
    const file = save(pieces.join(''));
    try {
      t.true(readDiskList({ file }, 'device').nsds.every(({ device }) => device.startsWith('/')));
    } catch (error) {
      t.regex(error.message.replace(file, 'FILE'), /^FILE[: ].+$/);
    }
  });
  fc.assert(property, { seed: 1191, numRuns: 500 });
});
