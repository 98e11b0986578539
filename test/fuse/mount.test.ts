import { spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import ava, { type ExecutionContext } from 'ava';
import { libc } from '../../fuse/libc.js';
import { clearDeadMount, isMounted } from '../../fuse/mount.js';
import { DRIVERS } from '../../fuse/mount-flags.js';
import { beaconAnswers, startBeacon } from '../../fuse/mounting/beacon.js';
import { findMount } from '../../fuse/mounting/mount-table.js';
import { type Daemon, makeMountPoint, NOBODY, ROOT_INO, run, startDaemon, untilThreadIsStuck } from './harness.js';

const test = ava.serial;
const O_PATH = 0o10000000;
const MNT_FORCE = 1;
const CONNECTION_LOST = /ECONNABORTED|ENOTCONN/;

/** Leaves a request holding the root's lock and a notification waiting for it. */
async function blockNotification(t: ExecutionContext, daemon: Daemon): Promise<{ freed: Promise<unknown> }> {
  fs.existsSync(daemon.path('cached'));
  await daemon.call('hold', 'make');
  const freed = t.throwsAsync(mkdir(daemon.path('d')), { message: CONNECTION_LOST });
  await daemon.call('untilHeld');
  await daemon.call('invalidate', ROOT_INO);
  await untilThreadIsStuck(daemon);
  return { freed };
}

/**
 * A wrapper that runs the daemon as `nobody`, in a mount namespace that has a `/dev/fuse` of its own. Node and the
 * project are brought along, since they may lie in a private home directory.
 */
function asNobody(t: ExecutionContext, deviceMode: string, setup = ':'): string[] {
  const script = `set -e
    mount -t tmpfs none "$0"; mknod -m ${deviceMode} "$0/fuse" c 10 229; mount --bind "$0/fuse" /dev/fuse
    mountpoint -q /sys/fs/fuse/connections || mount -t fusectl none /sys/fs/fuse/connections
    mkdir "$0/project"; mount --bind "$(dirname "$2")/../../.." "$0/project"; cp "$1" "$0/node"; shift 2
    set -- "$0/project/build/test/fuse/daemon.js" "$@"; search=$PATH; ${setup}
    exec setpriv --reuid ${NOBODY} --regid ${NOBODY} --clear-groups env PATH="$search" "$0/node" "$@"`;
  return ['unshare', '--mount', 'sh', '-c', script, makeMountPoint(t)];
}

function mountPointOfNobody(t: ExecutionContext): string {
  const mountPoint = makeMountPoint(t);
  fs.chownSync(mountPoint, NOBODY, NOBODY);
  return mountPoint;
}

function fuseDescriptorsOfChildren({ child }: Daemon): string[] {
  const children = fs.readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, 'utf8').trim().split(' ');
  return children
    .flatMap((pid) => fs.readdirSync(`/proc/${pid}/fd`).map((fd) => fs.readlinkSync(`/proc/${pid}/fd/${fd}`)))
    .filter((target) => target === '/dev/fuse');
}

test('a mount has its type, source and options, and keeps its descriptor to itself', async (t) => {
  const daemon = await startDaemon(t);
  const { output } = await run(['findmnt', '-no', 'FSTYPE,SOURCE,OPTIONS', daemon.mountPoint]);
  t.regex(output, /^fuse\.shoal +a,b c +rw,.*default_permissions,allow_other/);
  t.notRegex(output, /nosuid|nodev/);
  t.deepEqual(fuseDescriptorsOfChildren(daemon), []);
  t.deepEqual(await daemon.call('logged'), []);
});

test('a live mount is neither cleared nor stacked on, by whatever path', async (t) => {
  const { mountPoint, path } = await startDaemon(t);
  const alias = join(makeMountPoint(t), 'alias');
  fs.symlinkSync(mountPoint, alias);
  t.teardown(() => fs.unlinkSync(alias));
  await clearDeadMount(alias);
  t.true(isMounted(alias));
  await t.throwsAsync(startDaemon(t, [alias]), { message: /already mounted/ });
  t.notThrows(() => fs.mkdirSync(path('d')));
});

test('unmounting works with open files and a blocked notification', async (t) => {
  const daemon = await startDaemon(t);
  const { call } = daemon;
  const { ino } = await call('store', 'make', ROOT_INO, 'f', { mode: 0o100644, umask: 0, uid: 0, gid: 0 });
  const fd = fs.openSync(daemon.path('f'), 'w');
  t.true(await call('mayOpen', ino));
  const { freed } = await blockNotification(t, daemon);
  await call('unmount');
  await freed;
  t.false(isMounted(daemon.mountPoint));
  t.throws(() => fs.closeSync(fd), { message: CONNECTION_LOST });
  t.is(await call('store', 'openHandles'), 0);
  t.false(await call('attached'));
  await call('resume');
  t.deepEqual(await call('logged'), []);
});

test('an unmount from outside closes the mount', async (t) => {
  const { mountPoint, call } = await startDaemon(t);
  t.is((await run(['umount', mountPoint])).status, 0);
  await call('closed');
  t.false(await call('attached'));
  t.deepEqual(await call('logged'), []);
});

for (const ending of ['kill -9', 'process.exit']) {
  test(`${ending} with a blocked notification frees the applications and leaves a dead mount`, async (t) => {
    const daemon = await startDaemon(t);
    const { freed } = await blockNotification(t, daemon);
    if (ending === 'kill -9') daemon.child.kill('SIGKILL');
    else await t.throwsAsync(daemon.call('exit'));
    await Promise.all([freed, daemon.exited]);
    t.throws(() => fs.readdirSync(daemon.mountPoint), { code: 'ENOTCONN' });
    await clearDeadMount(daemon.mountPoint);
    t.deepEqual(fs.readdirSync(daemon.mountPoint), []);
  });
}

test('clearing frees a mount that hangs because its guard was killed too', async (t) => {
  const daemon = await startDaemon(t);
  const { pid } = daemon.child;
  const { freed } = await blockNotification(t, daemon);
  process.kill(Number.parseInt(fs.readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8'), 10), 'SIGKILL');
  daemon.child.kill('SIGKILL');
  await clearDeadMount(daemon.mountPoint);
  await Promise.all([freed, daemon.exited]);
  t.false(isMounted(daemon.mountPoint));
});

test('a mount waits for its beacon while the last user of its device number has the address', async (t) => {
  const device = `test-${process.pid}`;
  const log = { warn: t.fail, error: t.fail } as never;
  const former = startBeacon(device, () => true, log);
  await former.settled;
  const beacon = startBeacon(device, () => false, log);
  t.teardown(beacon.stop);
  t.false(await beaconAnswers(device));
  former.stop();
  await beacon.settled;
  t.true(await beaconAnswers(device));
});

for (const driver of DRIVERS) {
  test(`the ${driver} driver vouches for its mount only while the connection lasts`, async (t) => {
    const { mountPoint } = await startDaemon(t, undefined, ['env', `FUSE_DRIVER=${driver}`]);
    const { device } = findMount(mountPoint);
    t.true(await beaconAnswers(device));
    // The descriptor keeps the number from going to another test's mount.
    const fd = fs.openSync(mountPoint, O_PATH);
    t.teardown(() => fs.closeSync(fd));
    t.is(libc.umount2(mountPoint, MNT_FORCE), -1);
    t.false(await beaconAnswers(device));
  });

  test(`an ordinary user mounts the ${driver} driver through fusermount3, and unmounts it only when idle`, async (t) => {
    const wrapper = ['env', `FUSE_DRIVER=${driver}`, ...asNobody(t, '666')];
    const daemon = await startDaemon(t, [mountPointOfNobody(t)], wrapper);
    const enter = ['nsenter', '-t', `${daemon.child.pid}`, '-m', '-S', `${NOBODY}`, '-G', `${NOBODY}`];
    const inside = async (script: string): Promise<string> =>
      (await run([...enter, 'sh', '-c', script, daemon.mountPoint])).output;
    t.is(await inside('echo text > "$0/f"; cat "$0/f"; findmnt -no FSTYPE,SOURCE "$0"'), 'text\nfuse.shoal a,b c\n');
    t.deepEqual(fuseDescriptorsOfChildren(daemon), []);

    const user = spawn('nsenter', [...enter.slice(1), 'sh', '-c', 'cd "$0"; echo; read line', daemon.mountPoint]);
    await once(user.stdout, 'data');
    await t.throwsAsync(daemon.call('unmountIfIdle'), { message: /is busy$/ });
    await Promise.all([once(user, 'exit'), user.stdin.end()]);
    await daemon.call(driver === 'default' ? 'unmount' : 'unmountIfIdle');
    t.is(await inside('ls "$0"'), '');
    t.deepEqual(await daemon.call('logged'), []);
  });
}

test('without a usable libfuse2, only the fuse-native driver fails', async (t) => {
  const script = `mount --bind /dev/null "$(/sbin/ldconfig -p | sed -n 's/.*libfuse.so.2 .* => //p' | head -n 1)"; exec "$@"`;
  const without = ['unshare', '--mount', 'sh', '-ec', script, 'sh'];
  await t.throwsAsync(startDaemon(t, undefined, ['env', 'FUSE_DRIVER=fuse-native', ...without]), {
    message: /^the fuse-native driver cannot be loaded \(.*libfuse.*\): it needs .*$/,
  });
  await t.notThrowsAsync(startDaemon(t, undefined, without));
});

test('what is missing is named in one line', async (t) => {
  const fails = (mountPoint: string, wrapper: string[], message: RegExp): Promise<unknown> =>
    t.throwsAsync(startDaemon(t, [mountPoint], wrapper), { message });
  const mountPoint = mountPointOfNobody(t);
  await fails(join(mountPoint, 'absent'), [], /^the mount point .* does not exist$/);
  await fails(mountPoint, asNobody(t, '600'), /^cannot open \/dev\/fuse \(EACCES\).*$/);
  await fails(mountPoint, asNobody(t, '666', 'mount -t tmpfs none /dev'), /^\/dev\/fuse is missing.*$/);
  await fails(mountPoint, asNobody(t, '666', 'search=/absent'), /^fusermount3 is missing.*$/);
});
