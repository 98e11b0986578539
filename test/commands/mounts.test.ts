import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ava from 'ava';
import { AdminClient } from '../../src/daemon/admin-client.js';
import { eventually } from '../mounts/user.js';
import { Demo, fails, outputOf, rowsOf, run, shoal } from './harness.js';

const test = ava.serial;
const demo = new Demo();
const usual = (node: number): string => join(demo.home(node), 'mnt');
const place = (name: string): string => join(demo.directory, name);
const on = (node: number, ...words: string[]) => shoal(demo.home(node), ...words);
const admin = (node: number) => new AdminClient(demo.home(node));
const refused = (node: number, script: string) => demo.inMount(node, `export LC_ALL=C; ${script}`);

async function kernelOptions(path: string): Promise<string[]> {
  return (await run(['findmnt', '-no', 'OPTIONS', '-M', path])).stdout.trim().split(',');
}

/** `mount point options` of each of the node's mounts. */
async function mountsOf(node: number): Promise<string[]> {
  return (await admin(node).call('localMounts', {})).mounts.map((state) => `${state.mountPoint} ${state.options}`);
}

async function restart(node: number): Promise<void> {
  for (const running of [false, true]) await admin(node).call('setRunning', { running });
}

async function crash(node: number): Promise<void> {
  process.kill(demo.pid(node), 'SIGKILL');
  await eventually('the daemon has gone', () =>
    admin(node)
      .call('identity', {})
      .then(() => false, Boolean),
  );
}

/** Keeps a file open for writing until the result is called. */
async function holdOpen(path: string): Promise<() => Promise<unknown>> {
  const holder = spawn('sh', ['-c', 'exec 3>"$0"; echo held >&3; echo; read line', path]);
  await once(holder.stdout, 'data');
  return () => Promise.all([once(holder, 'exit'), holder.stdin.end()]);
}

test.before(() => outputOf(demo.command('up', '--disk-size', '128M')));
test.after.always(() => demo.remove());

test('mmlsmount gives the sentence, the nodes and the fields that scripts read', async (t) => {
  t.is(await demo.on(1, 'mmlsmount', 'all'), 'File system fs0 is mounted on 3 nodes.\n');
  const [sentence, ...nodes] = (await demo.on(1, 'mmlsmount', '/dev/fs0', '-L')).trimEnd().split('\n');
  t.is(sentence, 'File system fs0 is mounted on 3 nodes:');
  t.deepEqual(
    nodes,
    [1, 2, 3].map((node) => `  127.0.0.1   node${node}  ${usual(node)}  rw`),
  );
  const fields = (await demo.on(2, 'mmlsmount', 'all_local', '-LY')).split('\n')[1].split(':');
  t.deepEqual([fields[6], fields[9], fields[11], fields[13]], ['fs0', '3', 'node1', 'RW']);
});

test('mmumount and mmmount act on this node, on some or on all', async (t) => {
  await demo.on(1, 'mmumount', usual(1));
  await demo.on(1, 'mmumount', 'fs0', '-N', 'mount');
  t.is(demo.mountCount(), 0);
  t.is(await demo.on(1, 'mmlsmount', 'fs0'), 'File system fs0 is not mounted.\n');
  t.regex(await demo.on(1, 'mmlsmount', 'all', '-Y'), /:fs0:fs0:[^:]+:0:/);
  t.like(await on(1, 'mmumount', 'fs0'), { status: 0, stderr: 'shoal mmumount: note: fs0 is not mounted\n' });
  await demo.on(2, 'mmmount', usual(2));
  const { status, stderr } = await on(1, 'mmmount', 'all', '-a');
  t.deepEqual([status, stderr], [0, `shoal mmmount: note: node2: fs0 is already mounted on ${usual(2)}\n`]);
  t.is(demo.mountCount(), 3);
});

test('a mistake is one line and changes nothing', async (t) => {
  await Promise.all([
    fails(t, on(1, 'mmmount', 'fs9', '-a'), /node1, node2, node3: File system fs9 is not known/),
    fails(t, on(1, 'mmmount', 'fs0', '-o', 'ro,fast'), /unknown mount option fast/),
    fails(t, on(1, 'mmmount', 'fs0', '-o', 'ro'), /already mounted .* with rw: unmount it first/),
    fails(t, on(1, 'mmmount', 'fs0', place('second')), /already mounted on/),
    fails(t, on(1, 'mmmount', 'fs0', '-o', 'remount,driver=fuse-native'), /unmounted to change its driver/),
    fails(t, on(1, 'mmmount', 'all', place('second')), /for one file system/),
    fails(t, on(1, 'mmumount', demo.directory), /not the mount point of a file system/),
    fails(t, on(1, 'mmlsmount', 'fs0', '-C', 'elsewhere'), /no cluster elsewhere/),
  ]);
  t.deepEqual(await mountsOf(1), [`${usual(1)} rw`]);
});

test('a busy mount is refused without -f, and an unmount commits', async (t) => {
  const release = await holdOpen(join(usual(3), 'open'));
  await fails(t, on(1, 'mmumount', 'fs0', '-N', 'node3'), /node3: cannot unmount fs0: .* is busy/);
  await fails(t, on(3, 'mmmount', 'fs0', '-o', 'remount,ro'), /open for writing/);
  await demo.inMount(3, 'echo unsynced > last');
  const order = { action: 'unmount', target: 'fs0', force: true } as const;
  t.deepEqual(await admin(3).call('obeyMountOrder', order), { notes: [], problems: [] });
  await crash(3);
  await release();
  await demo.on(3, 'mmstartup');
  t.is(await demo.inMount(1, 'cat open last'), 'held\nunsynced\n');
});

test('no mount goes where the daemon would wait for itself, and two daemons do not share a place', async (t) => {
  await demo.on(1, 'mmumount', 'fs0', '-N', '1,2');
  symlinkSync(usual(3), place('alias'));
  writeFileSync(place('file'), '');
  const problem = async (node: number, mountPoint: string): Promise<string> =>
    (await admin(node).call('obeyMountOrder', { action: 'mount', target: 'fs0', mountPoint, options: '' })).problems[0];
  t.regex(await problem(1, demo.home(1)), /would hide the daemon's state directory/);
  t.regex(await problem(1, demo.home(3)), /would hide the Shoal mount/);
  t.regex(await problem(1, place('alias/below')), /lies in the Shoal mount/);
  t.regex(await problem(1, place('file')), /is not a directory/);
  const [loser, winner] = (await Promise.all([1, 2].map((node) => problem(node, place('new/shared'))))).sort();
  t.regex(loser, /already mounted/);
  t.is(winner, undefined);
  await demo.on(1, 'mmumount', 'all', '-N', '1,2');
  await demo.on(1, 'mmmount', 'fs0', '-N', '1,2');
  t.is(demo.mountCount(), 3);
});

test('ro is enforced by the kernel and by the daemon, and leaves access times alone', async (t) => {
  await demo.inMount(2, 'mkdir old; echo text > old/file; touch -a -d @1000 old old/file');
  await demo.on(1, 'mmumount', 'fs0');
  const { stderr } = await on(1, 'mmmount', 'fs0', '-o', 'ro,nosuid,nodev', '-o', 'noexec,nomtime');
  t.regex(stderr, /^shoal mmmount: note: the mount option nomtime has no effect.*\n$/);
  t.deepEqual((await kernelOptions(usual(1))).slice(0, 4), ['ro', 'nosuid', 'nodev', 'noexec']);
  t.is(rowsOf(await demo.on(2, 'mmlsmount', 'fs0', '-Y'))[0].mountMode, 'RO');
  const read = 'ls old; cat old/file; stat -c %X old old/file';
  t.is(await demo.inMount(1, read), 'file\ntext\n1000\n1000\n');

  await outputOf(run(['mount', '-i', '-o', 'remount,rw', usual(1)]));
  t.is((await kernelOptions(usual(1)))[0], 'rw');
  const changes = ['touch new', 'mkdir new', 'tee old/file </dev/null', 'rm old/file', 'chmod 0 old', 'mv old new'];
  for (const change of [...changes, 'ln old/file new', 'setfattr -n user.a old']) {
    await t.throwsAsync(refused(1, change), { message: /Read-only file system/ }, change);
  }

  await demo.on(1, 'mmmount', 'fs0', '-o', 'remount,rw,noatime');
  t.deepEqual(await mountsOf(1), [`${usual(1)} rw,nosuid,nodev,noexec,noatime`]);
  t.is(await demo.inMount(1, `cp /bin/true .; ${read}`), 'file\ntext\n1000\n1000\n');
  await t.throwsAsync(refused(1, './true'), { message: /Permission denied/ });
  await demo.on(1, 'mmmount', 'fs0', '-o', 'remount,relatime,exec');
  t.notRegex(
    await demo.inMount(1, './true; ls old; dd if=old/file iflag=direct status=none; stat -c %X old old/file'),
    /^1000$/m,
  );
});

test('with sync every change survives a crash, and the next daemon restores the mount as it was', async (t) => {
  await demo.on(3, 'mmumount', 'fs0');
  await demo.on(3, 'mmmount', 'fs0', place('elsewhere'), '-o', 'sync');
  const script = 'cd "$0"; mkdir synced; echo text > synced/a; mv synced/a synced/b; kill -KILL "$1"';
  await outputOf(run(['sh', '-ec', script, place('elsewhere'), `${demo.pid(3)}`]));
  await eventually('the daemon has gone', () =>
    admin(3)
      .call('identity', {})
      .then(() => false, Boolean),
  );
  await demo.on(3, 'mmstartup');
  t.is(await demo.inMount(1, 'cat synced/b'), 'text\n');
  t.deepEqual(await mountsOf(3), [`${place('elsewhere')} rw,sync`]);
  await restart(3);
  t.deepEqual(await mountsOf(3), [`${usual(3)} rw`]);
});

test('mmumount holds until the node starts again, and mmstartup of a running node is no start', async (t) => {
  await demo.on(3, 'mmumount', 'fs0');
  await demo.on(3, 'mmstartup');
  t.deepEqual(await mountsOf(3), []);
  await restart(3);
  t.deepEqual(await mountsOf(3), [`${usual(3)} rw`]);
});

test('a node that was down mounts a new file system beside the old, and one that fails does not stop it', async (t) => {
  await admin(3).call('setRunning', { running: false });
  for (const name of ['fs1', 'fs2']) {
    writeFileSync(place(`${name}.img`), '');
    truncateSync(place(`${name}.img`), 64 << 20);
    writeFileSync(place('disks'), `%nsd: nsd=${name}_d device="${place(`${name}.img`)}" servers=node1\n`);
    t.is((await on(1, 'mmcrnsd', '-F', place('disks'))).status, 0);
    const mountPoint = name === 'fs1' ? place('gpfs/fs1') : place('file/fs2');
    t.is((await on(1, 'mmcrfs', name, '-F', place('disks'), '-T', mountPoint)).status, 0);
  }
  await demo.on(1, 'mmchfs', 'fs1', '-o', 'noatime');
  await admin(3).call('setRunning', { running: true });
  await eventually('it has caught up', async () => (await admin(3).call('localMounts', {})).failures.length > 0);
  t.deepEqual(await mountsOf(3), [`${usual(3)} rw`, `${place('gpfs/fs1')} rw,noatime`]);
  t.is(await demo.inMount(3, 'cp last ../../gpfs/fs1; ls ../../gpfs/fs1'), 'last\n');

  await crash(3);
  await demo.on(3, 'mmstartup');
  const { stdout, stderr } = await on(3, 'mmlsmount', 'all');
  t.regex(stdout, /fs0 is mounted on 3 nodes.\n.* fs1 is mounted on 1 nodes.\n.* fs2 is not mounted.\n$/);
  t.regex(stderr, /^shoal mmlsmount: note: node3 could not mount fs2 when it started: .* not usable: E.*\n$/);
});

test('a node that was down follows a rename, a deletion and -A no', async (t) => {
  await admin(3).call('setRunning', { running: false });
  await demo.on(1, 'mmumount', 'fs0', '-N', 'mount');
  await demo.on(1, 'mmchfs', 'fs0', '-W', 'tank');
  await demo.on(1, 'mmchfs', 'fs2', '-A', 'no');
  t.is((await on(1, 'mmdelfs', 'fs1')).status, 0);
  await admin(3).call('setRunning', { running: true });
  const remembered = async () => (await admin(3).call('identity', {})).mounts.map(({ fileSystem }) => fileSystem);
  await eventually('it has caught up', async () => (await remembered()).join() === 'tank');
  t.deepEqual((await admin(3).call('localMounts', {})).failures, []);
  t.is(demo.mountCount(), 1);
  await demo.on(1, 'mmmount', 'tank');
  for (const node of [1, 3]) t.is(await demo.inMount(node, 'cat last'), 'unsynced\n');
});
