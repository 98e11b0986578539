import { spawnSync } from 'node:child_process';
import { chmodSync, chownSync, lstatSync, readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { dirname } from 'node:path';
import test from 'ava';
import { openDiskList } from '../../../src/stanzas/rewrite.js';
import { ENCODINGS, LINE_ENDS, saver } from './saved-files.js';

const NOBODY = 65_534;
const BEFORE = `# Armoire nº 1
sda:oak1:oak2:dataOnly:4::fast # new
sdb:oak1::dataAndMetadata:5:mine
%nsd: device=sdc # unnamed
  usage=dataOnly
%nsd: NSD= device=sdd
%nsd: device=sde nsd=named
sdf`;
const AFTER = `# Armoire nº 1
#sda:oak1:oak2:dataOnly:4::fast # new
gpfs1nsd:::dataOnly:4::fast
#sdb:oak1::dataAndMetadata:5:mine
mine:::dataAndMetadata:5
%nsd: device=sdc nsd=gpfs2nsd # unnamed
  usage=dataOnly
%nsd: nsd=gpfs3nsd device=sdd
%nsd: device=sde nsd=named
#sdf
gpfs4nsd`;
const NAMES = ['gpfs1nsd', 'mine', 'gpfs2nsd', 'gpfs3nsd', 'named', 'gpfs4nsd'];

test('rewriting keeps comments, the encoding and the line ends', (t) => {
  const save = saver(t);
  for (const [name, encode] of Object.entries(ENCODINGS)) {
    for (const lineEnd of LINE_ENDS) {
      const file = save(encode(BEFORE.replaceAll('\n', lineEnd)));
      openDiskList(file).rewrite(NAMES);
      t.deepEqual(readFileSync(file), encode(AFTER.replaceAll('\n', lineEnd)), name);
    }
  }
});

test('rewriting keeps the mode, the owner and a link, and leaves no draft', (t) => {
  const file = saver(t)(BEFORE);
  chmodSync(file, 0o664);
  chownSync(file, NOBODY, NOBODY);
  symlinkSync(file, `${file}.link`);
  const list = openDiskList(`${file}.link`);
  t.is(readFileSync(file, 'utf8'), BEFORE);
  list.rewrite(NAMES);
  t.is(readFileSync(file, 'utf8'), AFTER);
  t.like(statSync(file), { mode: 0o100664, uid: NOBODY, gid: NOBODY });
  t.true(lstatSync(`${file}.link`).isSymbolicLink());
  t.deepEqual(readdirSync(dirname(file)), ['input', 'input.link']);
});

test('an edit made meanwhile is not overwritten', (t) => {
  const save = saver(t);
  const list = openDiskList(save('sda'));
  const file = save('sdb');
  t.throws(() => list.rewrite(['gpfs1nsd']), { message: /has changed meanwhile/ });
  t.is(readFileSync(file, 'utf8'), 'sdb');
});

test('a file that cannot be rewritten is refused at once, unless it needs no rewriting', (t) => {
  const save = saver(t);
  const asNobody = (file: string) => {
    chmodSync(dirname(file), 0o755);
    process.seteuid(NOBODY);
    try {
      return openDiskList(file);
    } finally {
      process.seteuid(0);
    }
  };
  t.throws(() => asNobody(save('sda')), { message: /^cannot rewrite .*: permission denied$/ });
  t.is(asNobody(save('%nsd: device=sda nsd=a')).nsds.length, 1);
});

test('a pipe serves if its stanzas have names', (t) => {
  const script = `import('${new URL('../../../src/stanzas/rewrite.js', import.meta.url)}')
    .then(({ openDiskList }) => openDiskList('/dev/stdin').rewrite(['a']))`;
  const piped = (text: string) =>
    spawnSync('sh', ['-c', 'echo "$0" | "$@"', text, process.execPath, '-e', script], { encoding: 'utf8' });
  t.is(piped('%nsd: device=sda nsd=a').status, 0);
  t.regex(piped('%nsd: device=sda').stderr, /cannot rewrite .*: it is not a regular file/);
});
