/** Node 1 mounts through fuse-native, and node 2 through the default driver. */
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import ava from 'ava';
import { AdminClient } from '../../src/daemon/admin-client.js';
import { SHOAL_BIN } from '../../src/daemon/launch.js';
import { Demo, outputOf, run, shoal } from '../commands/harness.js';
import { eventually } from '../mounts/user.js';
import { NOBODY } from './harness.js';

const test = ava.serial;
const demo = new Demo();
const [native, other] = [1, 2].map((node) => join(demo.home(node), 'mnt'));
let directories = 0;

/** Runs Python with `n(name)` and `o(name)` as one file's path through each driver, in a new directory. */
function python(script: string): Promise<string> {
  const preamble = `import errno, fcntl, mmap, os, subprocess, sys
n = lambda name: os.path.join(os.fsencode(sys.argv[1]), os.fsencode(name))
o = lambda name: os.path.join(os.fsencode(sys.argv[2]), os.fsencode(name))
os.mkdir(n(''))
def get(path):
  with open(path, 'rb') as file: return file.read()
def put(path, data):
  with open(path, 'wb') as file: file.write(data)
def failure(call, *args):
  try: call(*args)
  except OSError as error: return errno.errorcode[error.errno]
`;
  const directory = `test-${++directories}`;
  return outputOf(run(['python3', '-c', preamble + script, join(native, directory), join(other, directory)]));
}

async function mountNative(options = ''): Promise<string> {
  const { status, stderr } = await shoal(demo.home(1), 'mmmount', 'fs0', '-o', `driver=fuse-native${options}`);
  if (status !== 0) throw new Error(stderr);
  return stderr;
}

test.before(async () => {
  await outputOf(demo.command('up', '--nodes', '2', '--disk-size', '256M'));
  await demo.on(1, 'mmumount', 'fs0');
});
test.after.always(() => demo.remove());

test('the mount says that its locks are local, and they are', async (t) => {
  t.regex(await mountNative(), /^shoal mmmount: note: .*locks are local.*\n$/);
  t.regex(await demo.on(2, 'mmlsmount', 'fs0', '-L'), /node1 .* rw,driver=fuse-native\n/);
  const script = `
put(n('f'), b'')
files = [open(path('f')) for path in (n, n, o)]
print([failure(fcntl.flock, file, fcntl.LOCK_EX | fcntl.LOCK_NB) for file in files])`;
  t.is(await python(script), "[None, 'EAGAIN', None]\n");
});

test("only the daemon's user has access, and no child of the daemon has the device", async (t) => {
  const { stderr } = await run(['setpriv', '--reuid', `${NOBODY}`, 'ls', native], { LC_ALL: 'C' });
  t.regex(stderr, /Permission denied/);
  const pid = demo.pid(1);
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').trim().split(' ');
  const held = children.flatMap((id) =>
    readdirSync(`/proc/${id}/fd`).map((fd) => readlinkSync(`/proc/${id}/fd/${fd}`)),
  );
  t.true(held.length > 0 && !held.includes('/dev/fuse'));
});

test('each node sees at once what the other did, also through an open descriptor', async (t) => {
  const script = `
for a, b in ((n, o), (o, n)):
  assert not os.path.exists(b('f'))
  data = os.urandom(3_000_001)
  put(a('f'), data)
  fd = os.open(b('f'), os.O_RDONLY)
  assert os.pread(fd, 4_000_000, 0) == data
  put(a('f'), b'short')
  assert (os.pread(fd, 100, 0), os.fstat(fd).st_size) == (b'short', 5)
  os.close(fd)
  os.chmod(a('f'), 0o640); os.chown(a('f'), 4_000_000_000, -1); os.truncate(a('f'), 2)
  os.link(a('f'), a('link')); os.symlink('f', a('symlink')); os.mkdir(a('d')); os.mkfifo(a('d/pipe'))
  os.rename(a('f'), a('d/g'))
  seen = os.stat(b('d/g'))
  print(oct(seen.st_mode), seen.st_uid, seen.st_gid, seen.st_nlink, get(b('link')), os.readlink(b('symlink')))
  assert seen.st_ino == os.stat(a('link')).st_ino
  assert sorted((e.name, e.is_dir()) for e in os.scandir(b(''))) == [(b'd', True), (b'link', False), (b'symlink', False)]
  print(failure(os.rmdir, b('d')), failure(os.mkdir, b('x' * 256)), failure(os.open, b('link'), os.O_CREAT | os.O_EXCL))
  subprocess.run(['rm', '-r', a('d'), a('link'), a('symlink')], check=True)
assert os.statvfs(n('')).f_blocks == os.statvfs(o('')).f_blocks`;
  t.is(await python(script), "0o100640 4000000000 0 2 b'sh' b'f'\nENOTEMPTY ENAMETOOLONG EEXIST\n".repeat(2));
});

test('offsets and sizes above 4 GiB keep their high bits', async (t) => {
  const script = `
fd = os.open(n('f'), os.O_CREAT | os.O_RDWR)
far = 5 * 2**40 + 2**31 + 7
os.pwrite(fd, b'far', far)
print(os.pread(os.open(o('f'), os.O_RDONLY), 9, far), os.pread(fd, 9, far), os.pread(fd, 3, far % 2**32))
os.ftruncate(fd, 2**33 + 1)
print(os.stat(n('f')).st_size, os.stat(o('f')).st_size)`;
  t.is(await python(script), "b'far' b'far' b'\\x00\\x00\\x00'\n8589934593 8589934593\n");
});

test('the two times are set apart, to the millisecond, also before 1970 and after 2106', async (t) => {
  const script = `
put(n('f'), b'')
os.utime(n('f'), ns=(-1_500_000_000, 5_000_000_000_123_456_789))
for path in (o, n): print(os.stat(path('f')).st_atime_ns, os.stat(path('f')).st_mtime_ns)`;
  t.is(await python(script), '-1500000000 5000000000123000000\n0 5000000000123000000\n');
});

test('names and link targets are bytes', async (t) => {
  const script = `
names = [b'\\xff\\xfe', b'\\xff\\xfd', 'é✓'.encode(), b'\\xe9' * 255]
for name in names: put(n(name), name)
assert sorted(os.listdir(o(''))) == sorted(os.listdir(n(''))) == sorted(names)
assert all(get(o(name)) == name for name in names)
os.symlink(b'\\xff/\\xc3', n('short')); os.symlink(b'\\xff' * 3000, o('long'))
print(os.readlink(o('short')), os.readlink(n('short')), failure(os.readlink, n('long')))`;
  t.is(await python(script), "b'\\xff/\\xc3' b'\\xff/\\xc3' ENAMETOOLONG\n");
});

test('extended attributes pass whole, or fail', async (t) => {
  // Python asks with a small buffer first, and with a large one after ERANGE.
  const script = `
put(n('f'), b'')
value = os.urandom(5000)
names = ['user.é' + str(i) * 100 for i in range(5)]
for name in names: os.setxattr(n('f'), name, value)
os.setxattr(n('f'), 'user.empty', b'')
for path in (n, o):
  assert sorted(os.listxattr(path('f'))) == sorted(names + ['user.empty'])
  assert (os.getxattr(path('f'), names[0]), os.getxattr(path('f'), 'user.empty')) == (value, b'')
assert subprocess.check_output(['getfattr', '--absolute-names', '--only-values', '-n', names[1], n('f')]) == value
os.removexattr(n('f'), names[0])
print(failure(os.getxattr, n('f'), names[0]), failure(os.setxattr, n('f'), b'user.\\xff', b''))`;
  t.is(await python(script), 'ENODATA EILSEQ\n');
});

test('appends of two nodes overwrite nothing, however the flag was set', async (t) => {
  const script = `
made = os.open(n('f'), os.O_CREAT | os.O_WRONLY | os.O_APPEND)
later = os.open(n('f'), os.O_WRONLY)
fcntl.fcntl(later, fcntl.F_SETFL, os.O_APPEND)
remote = os.open(o('f'), os.O_WRONLY | os.O_APPEND)
for fd, text in ((made, b'a'), (remote, b'b'), (made, b'c'), (remote, b'd'), (later, b'e')): os.write(fd, text)
fcntl.fcntl(made, fcntl.F_SETFL, 0)
os.pwrite(made, b'A', 0)
print(get(o('f')))`;
  t.is(await python(script), "b'Abcde'\n");
});

test('a file that is removed while it is open stays usable, whichever node removes it', async (t) => {
  const script = `
for remover in (o, n):
  fd = os.open(n('f'), os.O_CREAT | os.O_RDWR)
  os.unlink(remover('f'))
  os.write(fd, b'kept'); os.fsync(fd)
  print(os.pread(fd, 9, 0), os.lseek(fd, 0, os.SEEK_END), os.path.exists(o('f')))
  os.close(fd)
while os.listdir(o('')): pass`;
  t.is(await python(script), "b'kept' 4 False\n".repeat(2));
});

test('a file that another node replaces is never mixed with its successor', async (t) => {
  const script = `
def replace(data): put(o('new'), data); os.rename(o('new'), o('f'))
replace(b'the first')
fd = os.open(n('f'), os.O_RDWR)
replace(b'2nd')
print(os.pread(fd, 99, 0), failure(os.fchmod, fd, 0), failure(os.pread, fd, 99, 0), get(n('f')))
os.close(fd)
fd = os.open(n('f'), os.O_RDWR)
print(failure(mmap.mmap, fd, 3))
mapped = mmap.mmap(fd, 3, mmap.MAP_PRIVATE)
print(mapped[:])
replace(b'3')
print(failure(get, n('f')), mapped[:])
mapped.close(); os.close(fd)
while failure(get, n('f')): pass
print(get(n('f')))`;
  t.is(await python(script), "b'the first' ESTALE ESTALE b'2nd'\nENODEV\nb'2nd'\nESTALE b'2nd'\nb'3'\n");
});

test('a busy mount is refused; a forced unmount commits, and leaves no hidden file', async (t) => {
  const script = `
fd = os.open(n('gone'), os.O_CREAT | os.O_RDWR)
os.unlink(n('gone'))
put(n('kept'), b'unsynced')
unmount = lambda *flags: subprocess.run(${JSON.stringify([process.execPath, SHOAL_BIN, 'mmumount', 'fs0'])} + list(flags),
  env={'SHOAL_HOME': ${JSON.stringify(demo.home(1))}}, stderr=subprocess.DEVNULL).returncode
print(unmount(), len(os.listdir(o(''))), unmount('-f'), failure(os.write, fd, b'x'), os.listdir(o('')), get(o('kept')))`;
  t.is(await python(script), "1 2 0 ENOTCONN [b'kept'] b'unsynced'\n");
});

test('it mounts read-only, and notices an unmount from outside', async (t) => {
  await mountNative(',ro');
  await t.throwsAsync(demo.inMount(1, 'LC_ALL=C mkdir d'), { message: /Read-only file system/ });
  await outputOf(run(['umount', native]));
  const admin = new AdminClient(demo.home(1));
  await eventually('the daemon has noticed', async () => (await admin.call('view', {})).report.mounted.length === 0);
  t.is(await demo.on(1, 'mmlsmount', 'fs0'), 'File system fs0 is mounted on 1 nodes.\n');
});

test('after a crash the mount fails at once, and the next daemon restores it with what was synced', async (t) => {
  await mountNative();
  await demo.inMount(1, 'echo durable | dd of=synced oflag=dsync status=none');
  process.kill(demo.pid(1), 'SIGKILL');
  await t.throwsAsync(demo.inMount(1, 'ls'));
  await demo.on(1, 'mmstartup');
  t.is(await demo.inMount(1, 'cat synced'), 'durable\n');
  t.regex(await demo.on(1, 'mmlsmount', 'fs0', '-L'), /node1 .* rw,driver=fuse-native\n/);
  t.notRegex(readFileSync(join(demo.home(1), 'daemon.log'), 'utf8'), /fuse-native failed/);
});
