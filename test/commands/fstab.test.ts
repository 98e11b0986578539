/** The real mount(8) and one daemon, in a mount namespace whose /sbin also has the helper. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ava from 'ava';
import { SHOAL_BIN } from '../../src/daemon/launch.js';
import { makeDirectory, type Outcome, outputOf, run, shoal } from './harness.js';

const test = ava.serial;
const top = makeDirectory();
const home = join(top, 'node1');
const mountPoint = join(top, 'gpfs fs0');
const fstab = join(top, 'fstab');
let holder: ReturnType<typeof spawn> | undefined;

const inside = (...words: string[]): Promise<Outcome> =>
  run(['nsenter', '--mount', '--target', `${holder.pid}`, ...words], { LC_ALL: 'C' });
const command = (...words: string[]): Promise<string> =>
  outputOf(inside('env', `SHOAL_HOME=${home}`, process.execPath, SHOAL_BIN, ...words));
const mount = (...words: string[]): Promise<Outcome> => inside('mount', '--fstab', fstab, ...words);
const mounted = async (): Promise<string> =>
  (await inside('findmnt', '-rno', 'SOURCE,FSTYPE,VFS-OPTIONS', '-M', mountPoint)).stdout;

function declare(options: string): void {
  writeFileSync(fstab, `fs0 ${mountPoint.replace(' ', '\\040')} shoal _netdev,home=${home},${options} 0 0\n`);
}

test.before(async () => {
  mkdirSync(mountPoint);
  await outputOf(shoal('', 'install-commands', join(top, 'sbin'), 'mount.shoal'));
  const script = `sbin=$(realpath /sbin); mount -t overlay -o "ro,lowerdir=$0/sbin:$sbin" none "$sbin"
    mount -t tmpfs none /run; echo; read line`;
  holder = spawn('unshare', ['--mount', 'sh', '-ec', script, top], { stdio: ['pipe', 'pipe', 'inherit'] });
  await Promise.race([
    once(holder.stdout, 'data'),
    once(holder, 'exit').then(() => Promise.reject(new Error('cannot make the namespace'))),
  ]);
  await command('demo', 'up', '--dir', top, '--nodes', '1', '--disk-size', '64M');
  await command('mmchfs', 'fs0', '-A', 'no');
  await command('demo', 'down', '--dir', top);
});

test.after.always(async () => {
  if (holder?.exitCode === null) await command('demo', 'down', '--dir', top);
  holder?.stdin.end();
  rmSync(top, { recursive: true });
});

test('the wait for a daemon has an end, and a wrong line is told from a failed mount', async (t) => {
  declare('wait=1');
  t.like(await mount(mountPoint), { status: 32, stderr: `mount.shoal: after 1 s, no daemon is running in ${home}\n` });
  t.is((await mount('--fake', mountPoint)).status, 0);
  declare('wait=soon');
  t.like(await mount(mountPoint), { status: 1, stderr: 'mount.shoal: wait= takes a number of seconds, not "soon"\n' });
  declare('fast');
  t.like(await mount(mountPoint), { status: 1, stderr: 'mount.shoal: unknown mount option fast\n' });
  t.like(await mount('--fake', '-s', mountPoint), { status: 0 });
});

test('mount -a waits for a daemon that starts later, and can be repeated', async (t) => {
  declare('noatime,nofail,x-systemd.requires=shoal.service');
  await Promise.all([outputOf(mount('-a')), command('mmstartup')]);
  await outputOf(mount('-a'));
  await outputOf(mount(mountPoint));
  t.is(await mounted(), 'fs0 fuse.shoal rw,noatime\n');
});

test('plain umount and mount -o remount work, and what was written stays', async (t) => {
  await outputOf(inside('sh', '-c', 'echo text > "$0/file"', mountPoint));
  await outputOf(inside('umount', mountPoint));
  t.is(await command('mmlsmount', 'fs0'), 'File system fs0 is not mounted.\n');
  await outputOf(mount('-a'));
  await outputOf(mount('-o', 'remount,ro', mountPoint));
  t.is(await mounted(), 'fs0 fuse.shoal ro,noatime\n');
  t.regex(await command('mmlsmount', 'fs0', '-L'), / ro,noatime\n/);
  t.is(await outputOf(inside('cat', join(mountPoint, 'file'))), 'text\n');
});

test('a mount that the caller cannot see is a failure', async (t) => {
  const { status, stderr } = await shoal('', 'mount.shoal', 'fs0', mountPoint, '-o', `home=${home}`);
  t.is(status, 32);
  t.regex(stderr, /in another mount namespace/);
});
