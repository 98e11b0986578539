import { truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ava from 'ava';
import { AdminClient } from '../../src/daemon/admin-client.js';
import { Demo, fails, outputOf, rowsOf, run, shoal } from './harness.js';

const test = ava.serial;
const demo = new Demo();
/** By the node that serves them, which is also their failure group. */
const NSDS = { hd3vsdn100: 1, sdbnsd: 2, sdensd: 3, spare: 3 };
const FIELDS =
  'minFragmentSize inodeSize indirectBlockSize defaultMetadataReplicas maxMetadataReplicas defaultDataReplicas ' +
  'maxDataReplicas blockAllocationType fileLockingSemantics ACLSemantics numNodes blockSize quotasAccountingEnabled ' +
  'quotasEnforced defaultQuotasEnabled perfilesetQuotas filesetdfEnabled filesystemVersion filesystemVersionLocal ' +
  'filesystemVersionManager filesystemVersionOriginal filesystemHighestSupported create-time DMAPIEnabled logfileSize ' +
  'exactMtime suppressAtime strictReplication fastEAenabled encryption maxNumberOfInodes maxSnapshotId UID logReplicas ' +
  'is4KAligned rapidRepairEnabled write-cache-threshold subblocksPerFullBlock storagePools file-audit-log ' +
  'maintenance-mode disks automaticMountOption additionalMountOptions defaultMountPoint mountPriority';

const admin = (node) => new AdminClient(demo.home(node));
const configOn = async (node) => (await admin(node).call('view', {})).config;
const attempt = (line, ...more) => shoal(demo.home(1), ...line.split(' '), ...more);

async function attributesOf(device) {
  const rows = rowsOf(await demo.on(3, 'mmlsfs', device, '-Y'));
  return Object.fromEntries(rows.map(({ fieldName, data }) => [fieldName, data]));
}

/** The command succeeds, with exactly these notes. */
async function notes(t, running, ...expected) {
  const { status, stdout, stderr } = await running;
  t.is(status, 0, stderr);
  const lines = stderr.split('\n').slice(0, -1);
  t.is(lines.length, expected.length, stderr);
  for (const [index, pattern] of expected.entries()) t.regex(lines[index].split(': note: ')[1], pattern);
  return stdout;
}

test.before(async () => {
  await outputOf(demo.command('up', '--disk-size', '64M'));
  for (const [name, node] of Object.entries(NSDS)) {
    const path = join(demo.home(node), `${name}.img`);
    writeFileSync(path, '');
    truncateSync(path, 32 << 20);
    await admin(node).call('createNsd', { name, path, failureGroup: `${node}` });
  }
});
test.after.always(() => demo.remove());

test('a mistake gets one line and changes nothing', async (t) => {
  const before = await configOn(1);
  const mistakes: [string, RegExp][] = [
    ['mmcrfs new', /either as "nsd1;nsd2" or with -F/],
    ['mmcrfs /gpfs/new new', /either as/],
    ['mmcrfs new sdbnsd sdensd', /as one word/],
    ['mmcrfs /a new sdbnsd -T /b', /two mount points/],
    ['mmcrfs new sdbnsd;nowhere', /descriptor 2: there is no NSD nowhere/],
    ['mmcrfs new sdbnsd -B 8M', /from 16 KiB to 4 MiB/],
    ['mmcrfs new sdbnsd -k nfs4', /-k: there are no NFSv4 ACLs/],
    ['mmcrfs new sdbnsd -z yes', /-z: there is no DMAPI/],
    ['mmcrfs new sdbnsd -N 1K --inode-limit 2K', /cannot be given together/],
    ['mmchfs fs0', /name an attribute/],
    ['mmchfs fs0 -o bogus', /-o: unknown mount option bogus/],
    ['mmchfs fs0 -W tank', /still mounted on node1, node2, node3/],
    ['mmdelfs fs0', /still mounted on node1, node2, node3/],
    ['mmlsfs fs9', /File system fs9 is not known/],
    ['mmlspool fs0 gold', /no pool gold/],
  ];
  for (const [line, cause] of mistakes) await fails(t, attempt(line), cause);
  const { fileSystems, nsds } = await configOn(1);
  t.deepEqual([fileSystems, nsds], [before.fileSystems, before.nsds]);
});

test("the example of mmcrfs's page", async (t) => {
  const created = attempt('mmcrfs /gpfs1 gpfs1 hd3vsdn100;sdbnsd;sdensd -B 512K -M 2 -R 2 -Q yes');
  const output = await notes(t, created, /each member \(node1, node2, node3\)/);
  t.regex(output, /^ +sdbnsd: size 32768 KB\n.*\nCompleted creation of file system \/dev\/gpfs1\.\n$/m);
  t.is((await admin(3).call('groupState', { fileSystem: 'gpfs1', timeoutMs: 0 })).voters.length, 3);
  const attributes = await attributesOf('/dev/gpfs1');
  t.is(Object.keys(attributes).join(' '), FIELDS);
  t.like(attributes, {
    blockSize: '524288',
    defaultDataReplicas: '2',
    maxDataReplicas: '2',
    maxMetadataReplicas: '2',
    quotasAccountingEnabled: 'user;group;fileset',
    quotasEnforced: 'user;group;fileset',
    disks: 'hd3vsdn100;sdbnsd;sdensd',
    automaticMountOption: 'yes',
    defaultMountPoint: '%2Fgpfs1',
  });
  t.regex(attributes['create-time'], /^\w{3} \w{3} [ \d]\d \d\d%3A\d\d%3A\d\d \d{4}$/);
  t.regex(attributes.UID, /^[\dA-F]{8}%3A[\dA-F]{8}$/);
});

test("the example of mmchfs's page", async (t) => {
  await admin(1).call('changeFileSystem', { fileSystem: 'fs0', changes: { metadataCopies: 1, dataCopies: 1 } });
  await notes(t, attempt('mmchfs fs0 -m 2 -r 2'), /only recorded/);
  t.deepEqual((await demo.on(2, 'mmlsfs', 'fs0', '-m', '-r')).split('\n').slice(2), [
    ' -m   2      Default number of metadata replicas',
    ' -r   2      Default number of data replicas',
    '',
  ]);
});

test('mmchfs sets or explains every flag', async (t) => {
  const effective = '-A no -K always -S yes -F 2K -o nosuid,noexec -Q no --mount-priority 7 -k posix -D posix -z no';
  await notes(t, attempt(`mmchfs gpfs1 -E yes -W /dev/tank -T /srv/a+b/ ${effective}`));
  t.like(await attributesOf('tank'), {
    automaticMountOption: 'no',
    strictReplication: 'always',
    suppressAtime: 'Yes',
    maxNumberOfInodes: '2048',
    additionalMountOptions: 'nosuid,noexec',
    quotasAccountingEnabled: 'none',
    mountPriority: '7',
  });
  const rows = (await demo.on(2, 'mmlsfs', 'all', '-Y', '-T')).split('\n');
  t.is(rows[0], 'mmlsfs::HEADER:version:reserved:reserved:deviceName:fieldName:data:remarks:');
  t.is(rows[2], 'mmlsfs::0:1:::tank:defaultMountPoint:%2Fsrv%2Fa%2Bb::');
  const idle = attempt('mmchfs tank -A automount --inode-limit 1M:1K -E no -k all -D nfs4 -n 5 -L 4M -t Z -V');
  await notes(
    t,
    idle,
    ...['-A', '--inode-limit', '-E', '-k', '-D', '-n', '-L', '-t', '-V'].map((flag) => new RegExp(`^${flag} `)),
  );
  await fails(t, attempt('mmchfs tank -r 3'), /more than the maximum \(-R\) of 2/);
});

test('mmdelfs frees the disks', async (t) => {
  t.regex(await demo.on(2, 'mmdelfs', 'tank'), /tank is deleted.*\n +hd3vsdn100\n +sdbnsd\n +sdensd\n$/);
  const { fileSystems, nsds } = await configOn(3);
  t.is(fileSystems.length, 1);
  t.is(nsds.filter(({ fileSystem }) => fileSystem === 0).length, 4);
});

test('a file system with pools, from a stanza file, can be mounted at once on another node', async (t) => {
  const file = join(demo.home(1), 'disks.stanza');
  const stanzas = [
    '%pool: pool=system blockSize=256K',
    '%pool: pool=fast blockSize=16K allowWriteAffinity=yes writeAffinityDepth=1 blockGroupFactor=4',
    '%nsd: nsd=hd3vsdn100 usage=metadataOnly',
    '%nsd: nsd=sdbnsd pool=fast',
    '%nsd: nsd=sdensd pool=fast',
    '%nsd: nsd=spare pool=slow',
  ];
  writeFileSync(file, stanzas.join('\n'));
  const mountPoint = join(demo.home(3), 'pools');
  const created = attempt('mmcrfs pools -F', file);
  await notes(t, created, /disks.stanza:1: .*pool system has 16 KiB, not 256 KiB/, /pool slow has 1 failure group/);
  await admin(3).call('mount', { fileSystem: 'pools', mountPoint });
  const script = 'head -c 1M /dev/urandom >"$0/f" && touch "$0/g" && sync "$0/g"';
  await outputOf(run(['timeout', '60', 'sh', '-c', script, mountPoint]));
  t.like(await attributesOf('pools'), { storagePools: 'system;fast;slow', defaultMountPoint: '%2Fgpfs%2Fpools' });
  await fails(t, attempt('mmchfs pools -F 2'), /has 3 inodes in use/);
  await fails(t, attempt('mmchfs pools -T /elsewhere'), /still mounted on node3:/);
});

test('mmlspool', async (t) => {
  t.deepEqual((await demo.on(1, 'mmlspool', 'pools')).split('\n'), [
    "Storage pools in file system at '/gpfs/pools':",
    'Name                    Id   BlkSize Data Meta Total Data in (KB)   Free Data in (KB)   Total Meta in (KB)    Free Meta in (KB)',
    'system                   0     16 KB   no  yes              0              0 (  0%)          32768          32768 (100%)',
    'fast                 65537     16 KB  yes   no          65536          61440 ( 94%)              0              0 (  0%)',
    'slow                 65538     16 KB  yes   no          32768          31744 ( 97%)              0              0 (  0%)',
    '',
  ]);
  t.like(JSON.parse(await demo.on(1, 'mmlspool', 'pools', 'fast', '--json')), [
    { name: 'fast', allowWriteAffinity: 'yes', writeAffinityDepth: 1, blockGroupFactor: 4 },
  ]);
});

test('mmdf chooses disks, pools and units', async (t) => {
  const names = async (...flags) =>
    rowsOf(await demo.on(2, 'mmdf', 'pools', '-Y', ...flags), 'nsd').map(({ nsdName }) => nsdName);
  t.deepEqual(await names('-m'), ['hd3vsdn100']);
  t.deepEqual(await names('-d'), ['sdbnsd', 'sdensd', 'spare']);
  t.deepEqual(await names('-P', 'slow'), ['spare']);
  t.regex(await demo.on(2, 'mmdf', 'pools', '-F'), /^Used inodes: +3\n/);
  t.regex(await demo.on(2, 'mmdf', 'pools', '--block-size', '1M'), /^\(pool fast\) +64 +60 +94$/m);
  t.regex(await demo.on(2, 'mmdf', 'pools', '--block-size', 'auto'), /^\(total\) +128\.0M +123\.0M +96$/m);
});
