import { randomBytes } from 'node:crypto';
import { copyFileSync, mkdirSync, readFileSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import test from 'ava';
import { AdminClient } from '../../src/daemon/admin-client.js';
import { poll } from '../../src/daemon/waiting.js';
import { headOf, ScratchDisks, system } from '../cluster/nsd/scratch-disks.js';
import { Demo, fails, outputOf, rowsOf, run, shoal } from './harness.js';

const demo = new Demo();
const disks = new ScratchDisks();
const BLANK = Buffer.alloc(1 << 20);

const command = (...words) => shoal(demo.home(2), ...words);
const admin = (node = 2) => new AdminClient(demo.home(node));
const nsdsNow = async () => (await admin().call('clusterState', {})).config.nsds;
const nsdNamed = async (name) => (await nsdsNow()).find((nsd) => nsd.name === name);

function file(name: string, ...lines: string[]): string {
  writeFileSync(disks.path(name), `${lines.join('\n')}\n`);
  return disks.path(name);
}

/** The daemons search nowhere else. */
function allowSearch(...places: string[]): void {
  for (const node of [1, 2, 3])
    writeFileSync(join(demo.home(node), 'nsddevices'), [disks.directory, ...places].join('\n'));
}

test.before(async () => {
  await outputOf(demo.command('up', '--disk-size', '64M', '--set', 'leaseDurationMs=3000'));
  allowSearch();
});

test.after.always(async () => {
  try {
    await demo.remove();
  } finally {
    disks.remove();
  }
});

test.serial("mmcrnsd labels the disks of the manual's example, and rewrites its input", async (t) => {
  const [first, second] = [disks.image('sdav1'), disks.image('sdav2')];
  const lines = [`${first}:node1:node3:dataOnly:4::poolA`, `${second}:node3::dataAndMetadata:5:ABC`];
  const list = file('nsdesc', ...lines);
  t.regex(
    await outputOf(command('mmcrnsd', '-F', list)),
    /Processing disk .*sdav1\n.*gpfs4nsd.*\n.*Processing disk .*sdav2/,
  );
  const rewritten = [`#${lines[0]}`, 'gpfs4nsd:::dataOnly:4::poolA', `#${lines[1]}`, 'ABC:::dataAndMetadata:5', ''];
  t.is(readFileSync(list, 'utf8'), rewritten.join('\n'));
  t.like(await nsdNamed('gpfs4nsd'), { servers: [1, 3], usage: 'data-only', failureGroup: '4', pool: 'poolA' });
  t.like(await nsdNamed('ABC'), { servers: [3], usage: 'data-and-metadata', failureGroup: '5', pool: 'system' });
});

test.serial('stanzas get their defaults, and a disk without servers those that see it', async (t) => {
  const list = file(
    'defaults',
    `%nsd: device=${disks.image('silver')} nsd=silver1 servers=node3 pool=silver`,
    `%nsd: device=${disks.image('attached')}`,
  );
  await outputOf(command('mmcrnsd', '-F', list));
  t.regex(readFileSync(list, 'utf8'), /attached nsd=gpfs7nsd\n$/);
  t.like(await nsdNamed('silver1'), { usage: 'data-only', failureGroup: '4003' });
  t.like(await nsdNamed('gpfs7nsd'), { servers: [2, 1, 3], failureGroup: '4002', directlyAttached: true });
});

test.serial('mmlsnsd selects disks and shows their devices', async (t) => {
  const listed = async (...words) => rowsOf(await demo.on(1, 'mmlsnsd', '-Y', ...words), 'nsd');
  const names = async (...words) => (await listed(...words)).map(({ diskName }) => diskName);
  t.deepEqual(await names('-F'), ['gpfs4nsd', 'ABC', 'silver1', 'gpfs7nsd']);
  t.deepEqual(await names('-f', 'fs0'), ['node1_d1', 'node2_d1', 'node3_d1']);
  const { volumeId } = await nsdNamed('gpfs4nsd');
  const common = { fileSystem: '', diskName: 'gpfs4nsd', volumeId };
  t.deepEqual((await listed('-a'))[3], { ...common, serverList: 'node1,node3', thinDisk: '' });
  const device = { deviceType: 'file', localDiskName: disks.path('sdav1'), remarks: 'server node' };
  t.deepEqual(await listed('-X', '-d', 'gpfs4nsd'), [
    { ...common, serverList: 'node1', ...device },
    { ...common, serverList: 'node3', ...device },
  ]);
  t.regex(await demo.on(1, 'mmlsnsd', '-L'), /\(free disk\) +gpfs7nsd +[\dA-F]{16} +\(directly attached\) +node2/);
  t.regex(
    await demo.on(1, 'mmlsnsd', '-M', '-d', 'node2_d1'),
    /- +node1 +\(not found\)\n.*\.img +node2 +server node\n/,
  );
  await fails(t, command('mmlsnsd', '-d', 'ABC;nothing'), /there is no NSD nothing/);
});

test.serial('a mistake in any stanza names its line and changes nothing', async (t) => {
  const [good, formatted, looped] = ['good', 'formatted', 'looped'].map((name) => disks.image(name));
  system('mkfs.ext4', '-q', formatted);
  symlinkSync(good, disks.path('alias'));
  const loop = disks.attach(looped);
  const before = await nsdsNow();
  const mistakes = [
    [`device=${formatted}`, /on node2, .* holds an ext2, ext3 or ext4 file system/],
    [`device=${disks.path('alias')} servers=node3`, /is the same disk as .*good/, '-v', 'no'],
    [`device=${disks.path('sdav2')}`, /is already NSD ABC of this cluster/, '-v', 'no'],
    [`device=${looped}`, new RegExp(`is attached to ${loop}`), '-v', 'no'],
    [`device=${disks.image('tiny', 1 << 20)}`, /smaller than 16 MiB/],
    [`device=${formatted} nsd=gpfs1`, /reserved/],
    [`device=${formatted} servers=node9`, /no node node9/],
  ];
  for (const [clauses, cause, ...words] of mistakes) {
    const list = file('mistake', `%nsd: device=${good} servers=node1`, `%nsd: ${clauses}`);
    await fails(t, command('mmcrnsd', '-F', list, ...words), new RegExp(`mistake:2: .*${cause.source}`));
    t.notRegex(readFileSync(list, 'utf8'), /nsd=gpfs\d+nsd/);
  }
  t.true(headOf(good).equals(BLANK));
  t.deepEqual(await nsdsNow(), before);
  await outputOf(command('mmcrnsd', '-F', file('forced', `${formatted}:node1::::forced`), '-v', 'no'));
  t.true(headOf(formatted).subarray(1024, 4096).equals(BLANK.subarray(1024, 4096)));
});

test.serial('mmchnsd changes servers, and tells a moved disk from its copy', async (t) => {
  await outputOf(command('mmchnsd', 'ABC:node1,node2;gpfs7nsd:node3'));
  t.like(await nsdNamed('ABC'), { servers: [1, 2], service: { current: { node: 1 }, former: [] } });
  t.like(await nsdNamed('gpfs7nsd'), { servers: [3], directlyAttached: false });
  await fails(t, command('mmchnsd', 'node1_d1:node2'), /descriptor 1: NSD node1_d1 would have no server that sees it/);
  renameSync(disks.path('silver'), disks.path('moved'));
  t.regex(await demo.on(1, 'mmlsnsd', '-m', '-d', 'silver1'), /moved +node3/);
  copyFileSync(disks.path('moved'), disks.path('copy'));
  await fails(t, command('mmchnsd', 'silver1:node1'), /copy and .*moved have the same label/);
  await outputOf(
    command('mmchnsd', '-F', file('move', `%nsd: nsd=silver1 servers=node1 device=${disks.path('moved')}`)),
  );
  t.like(await nsdNamed('silver1'), { servers: [1], path: disks.path('moved'), failed: false });
});

test.serial('mmdelnsd deletes only free disks, and leaves them ready for mmcrnsd', async (t) => {
  const { volumeId } = await nsdNamed('silver1');
  await fails(t, command('mmdelnsd', 'ABC;node1_d1'), /node1_d1 belongs to file system fs0/);
  await fails(t, command('mmdelnsd', '-p', volumeId), /is NSD silver1/);
  await outputOf(command('mmdelnsd', '-F', disks.path('nsdesc')));
  await outputOf(command('mmdelnsd', 'silver1;gpfs7nsd;forced'));
  t.is((await nsdsNow()).length, 3);
  for (const name of ['sdav1', 'sdav2', 'moved', 'attached']) t.true(headOf(disks.path(name)).equals(BLANK));
  const list = file('again', `%nsd: device=${disks.path('copy')} nsd=silver1 servers=node1`);
  await fails(t, command('mmcrnsd', '-F', list), /already labelled as NSD silver1/);
  t.regex(await outputOf(command('mmdelnsd', '-p', volumeId, '-N', 'node3')), /copy of node3 is wiped/);
  await outputOf(command('mmcrnsd', '-F', list));
});

test.serial('when the first server of a loop device is killed, the second serves it', async (t) => {
  const loop = disks.attach(disks.image('shared/image', 64 << 20));
  const descriptors = [2, 3].map((node) => `${disks.image(`desc${node}`)}:node${node}::descOnly::desc${node}`);
  await outputOf(command('mmcrnsd', '-F', file('san', `${basename(loop)}:node1:node2:::san`, ...descriptors)));
  await outputOf(command('mmcrnsd', '-F', file('third', `${disks.image('desc1')}:node1::descOnly:7:desc1`)));
  const mount = disks.path('shared/mount');
  mkdirSync(mount);
  await outputOf(command('mmcrfs', 'fs1', 'san;desc1;desc2;desc3', '-r', '1', '-A', 'no', '-T', mount));
  await demo.on(3, 'mmmount', 'fs1');
  const inMount = (script) => outputOf(run(['timeout', '80', 'sh', '-ec', `cd "$0"; ${script}`, mount]));
  writeFileSync(disks.path('data'), randomBytes(5_000_123));
  await inMount('dd if=../../data of=before bs=1M conv=fsync status=none');
  process.kill(demo.pid(1), 'SIGKILL');
  await inMount('dd if=../../data of=after bs=1M conv=fsync status=none');
  t.like((await nsdNamed('san')).service, { current: { node: 2 }, former: [{ node: 1 }] });
  const compare = async () => {
    await demo.on(3, 'mmumount', 'fs1');
    await demo.on(3, 'mmmount', 'fs1');
    await inMount('cmp before ../../data; cmp after ../../data');
  };
  await compare();
  await demo.on(1, 'mmstartup');
  const isBack = ({ service }) => service.current.node === 1 && service.former.length === 0;
  t.true(await poll(60_000, async () => isBack(await nsdNamed('san'))));
  await demo.on(3, 'mmchnsd', 'san:node2,node1');
  t.like((await nsdNamed('san')).service, { current: { node: 2 }, former: [] });
  await compare();
  await demo.on(3, 'mmfsck', 'fs1');
});
