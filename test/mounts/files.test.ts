/** Ways to open, read and write a file, and what else an inode holds. */
import { constants } from 'node:fs';
import ava from 'ava';
import { Demo } from './demo.js';
import { Allocate, MIB, NULL_DEVICE, O_TMPFILE, Rename, Seek, Xattr } from './flags.js';
import { firstDifference, pattern } from './pattern.js';
import { eventually, outcome, shell } from './user.js';

const { O_CREAT, O_DIRECT, O_EXCL, O_NOATIME, O_RDWR, O_SYNC, S_IFBLK, S_IFCHR, S_IFIFO, S_IFSOCK } = constants;
const test = ava.serial;
const demo = new Demo('1G');

test('an O_TMPFILE file has no name until it is linked', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b] = sides;
  const fd = await root.open(a, O_TMPFILE | O_RDWR, 0o640);
  await root.write(fd, 'before');
  await root.fsync(fd);
  t.deepEqual([(await root.fstat(fd)).nlink, await root.list(b)], [0, []]);
  await root.linkDescriptor(fd, `${a}/named`);
  await root.write(fd, ' and after');
  await root.close(fd);
  t.is(await root.get(`${b}/named`), 'before and after');
  t.like(await root.stat(`${b}/named`), { nlink: 1, mode: constants.S_IFREG | 0o640 });
  t.is(await outcome(root.linkDescriptor(await root.open(a, O_TMPFILE | O_RDWR | O_EXCL), `${a}/never`)), 'ENOENT');
});

test('an open file outlives its last name, whichever node removes it', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b, c] = sides;
  const data = pattern(1, 2 * MIB);
  for (const name of ['unlinked', 'replaced', 'other', 'witness']) await root.put(`${a}/${name}`, data);
  const fds = [await root.open(`${b}/unlinked`, 'r+'), await root.open(`${c}/replaced`, 'r+')];
  const { usedInodes } = await root.statfs(a);
  await root.unlink(`${a}/unlinked`);
  await root.rename(`${a}/other`, `${a}/replaced`);
  await root.unlink(`${a}/witness`);
  await eventually('the closed file is freed', async () => (await root.statfs(a)).usedInodes < usedInodes);
  for (const fd of fds) {
    t.is(await outcome(root.linkDescriptor(fd, `${fd === fds[0] ? b : c}/again`)), 'ENOENT');
    await root.write(fd, 'new', 0);
    await root.fchmod(fd, 0o600);
    await root.fsync(fd);
    t.is(firstDifference(await root.read(fd, 3 * MIB, 0), `new${data.slice(3)}`), -1);
    t.is((await root.fstat(fd)).nlink, 0);
    await root.close(fd);
  }
  await eventually('all three are freed', async () => (await root.statfs(a)).usedInodes <= usedInodes - 3);
});

test('a removed directory stays usable as an empty one that takes no names', async (t) => {
  const [a, b] = (await demo.workplace(t)).sides;
  const script = `mkdir d; cd d; rmdir '${b}/d'; ls -A; stat -c %h .; touch f 2>&1 || true`;
  t.is(await shell(script, a), "0\ntouch: cannot touch 'f': No such file or directory");
});

test('O_APPEND writes at the end that another node left', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b] = sides;
  const [first, second] = [await root.open(`${a}/f`, 'a+'), await root.open(`${b}/f`, 'a+')];
  await root.write(first, 'one ');
  await root.write(second, 'two ');
  await root.write(first, 'three ', 0);
  await root.write(second, 'four');
  t.is(await root.read(first, 99, 0), 'one two three four');
  t.is(await root.seek(first, 0, Seek.END), 18);
});

test('O_DIRECT and O_SYNC agree with cached reads and writes', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b] = sides;
  const direct = await root.open(`${a}/f`, O_CREAT | O_RDWR | O_DIRECT);
  const cached = [await root.open(`${a}/f`, O_RDWR | O_SYNC), await root.open(`${b}/f`, O_RDWR | O_SYNC)];
  for (const [index, writer] of cached.entries()) {
    const data = pattern(index, MIB + 8192);
    await root.writeAligned(direct, data, 4096);
    for (const fd of cached) t.is(firstDifference(await root.read(fd, 2 * MIB, 4096), data), -1);
    await root.write(writer, 'xy', MIB - 1);
    const expected = `${data.slice(MIB - 8192, MIB - 4097)}xy${data.slice(MIB - 4095, MIB)}`;
    t.is(firstDifference(await root.readAligned(direct, 8192, MIB - 4096), expected), -1);
  }
});

test('a shared mapping shows writes from elsewhere, and publishes its own at msync and munmap', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b, c] = sides;
  await root.put(`${a}/f`, '.'.repeat(2 * MIB));
  const [here, there] = [await root.open(`${a}/f`, 'r+'), await root.open(`${b}/f`, 'r+')];
  const [near, far] = [await root.map(here, 2 * MIB), await root.map(there, 2 * MIB)];
  const at = MIB - 2;
  for (const round of [1, 2, 3]) {
    await root.write(here, `sys${round}`, at);
    t.deepEqual([await root.load(near + at, 4), await root.load(far + at, 4)], [`sys${round}`, `sys${round}`]);
    await root.store(far + at, `map${round}`);
    await root.msync(far, 2 * MIB);
    t.deepEqual([await root.load(near + at, 4), await root.read(here, 4, at)], [`map${round}`, `map${round}`]);
  }
  await root.close(here);
  await root.store(near, 'last');
  await root.unmap(near, 2 * MIB);
  t.is((await root.get(`${c}/f`)).slice(0, 5), 'last.');
});

test('a program runs from a mount, also after another node has rewritten it', async (t) => {
  const [a, b] = (await demo.workplace(t)).sides;
  await shell('cp /bin/echo program', a);
  t.is(await shell('./program one/two', b), 'one/two');
  await shell('cat /usr/bin/dirname > program', a);
  t.is(await shell('./program one/two', b), 'one');
  await shell('chmod a-x program', a);
  await t.throwsAsync(shell('./program', b), { message: /Permission denied/ });
});

test('holes take no space, read as zeros and are found by lseek', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b] = sides;
  const far = 2 ** 40;
  const [writer, reader] = [await root.open(`${a}/f`, 'w'), await root.open(`${b}/f`, 'r')];
  const seek = (offset: number, whence: number): Promise<number> => root.seek(reader, offset, whence);
  await root.write(writer, 'x'.repeat(3 * MIB), 0);
  await root.write(writer, 'y'.repeat(4096), far);
  await root.truncate(writer, 2 * far);
  t.is(await root.read(reader, 4, far - 2), '\0\0yy');
  t.deepEqual([await seek(5, Seek.DATA), await seek(5, Seek.HOLE)], [5, 3 * MIB]);
  t.deepEqual([await seek(3 * MIB, Seek.DATA), await seek(far, Seek.HOLE)], [far, far + 4096]);
  t.is(await outcome(seek(far + 4096, Seek.DATA)), 'ENXIO');
  t.is(await outcome(seek(2 * far, Seek.HOLE)), 'ENXIO');
  const before = (await root.fstat(reader)).allocatedBytes;
  t.true(before >= 3 * MIB && before < 4 * MIB);
  await root.allocate(writer, Allocate.PUNCH, MIB / 2, 2 * MIB);
  t.deepEqual([await seek(0, Seek.HOLE), await seek(MIB, Seek.DATA)], [MIB / 2, 2.5 * MIB]);
  t.is(await root.read(reader, 2, MIB / 2 - 1), 'x\0');
  t.like(await root.fstat(reader), { size: 2 * far, allocatedBytes: before - 2 * MIB });
});

test('fallocate reserves and zeroes, with or without changing the size', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b] = sides;
  const fd = await root.open(`${a}/f`, 'w');
  await root.write(fd, 'abcdef');
  await root.allocate(fd, Allocate.KEEP_SIZE, 0, 4 * MIB);
  t.like(await root.stat(`${b}/f`), { size: 6, allocatedBytes: 4 * MIB });
  await root.allocate(fd, Allocate.RESERVE, 0, 8);
  await root.allocate(fd, Allocate.ZERO, 2, 2);
  t.is(await root.get(`${b}/f`), 'ab\0\0ef\0\0');
  t.is(await outcome(root.allocate(fd, Allocate.RESERVE, 0, 0)), 'EINVAL');
  await root.truncate(fd, 0);
  t.is((await root.stat(`${b}/f`)).allocatedBytes, 0);
});

test('a long reservation gets the space of a file that was deleted just before', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const length = 1100 * MIB;
  for (const side of [sides[0], ...sides]) {
    await shell(`fallocate -l ${length} f`, side);
    t.is((await root.stat(`${side}/f`)).allocatedBytes, length);
    await root.unlink(`${side}/f`);
  }
});

test('times keep their nanoseconds, before 1970 and after 2038', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b] = sides;
  await shell('touch file; mkdir directory; ln -s file link', a);
  for (const name of ['file', 'directory', 'link']) {
    for (const [atimeNs, mtimeNs] of [
      [1_234_567_890_123_456_789n, 4_000_000_000_999_999_999n],
      [-1n, -1_000_000_000_000_000_001n],
    ] as const) {
      await root.setTimes(`${a}/${name}`, atimeNs, mtimeNs);
      t.like(await root.stat(`${b}/${name}`), { atimeNs, mtimeNs });
    }
  }
});

test('reading updates the access time as relatime does', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b] = sides;
  await root.put(`${a}/f`, 'text');
  await root.setTimes(`${a}/f`, 1n, 2n);
  const afterRead = async (flags: number): Promise<bigint> => {
    await root.read(await root.open(`${b}/f`, flags), 4);
    return (await root.stat(`${b}/f`)).atimeNs;
  };
  const first = await afterRead(0);
  t.true(first > 2n);
  t.is(await afterRead(0), first);
  await root.put(`${a}/f`, 'more', 'a');
  t.true((await afterRead(0)) > first);
  await root.setTimes(`${a}/f`, 1n, 2n);
  t.is(await afterRead(O_NOATIME), 1n);
});

test('special files keep their type and number, and a pipe carries data', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b] = sides;
  for (const type of [S_IFBLK, S_IFCHR, S_IFIFO, S_IFSOCK]) {
    const rdev = type === S_IFBLK ? 0xfff_fff_ff : type === S_IFCHR ? NULL_DEVICE : 0;
    await root.mknod(`${a}/${type}`, type | 0o600, rdev);
    t.like(await root.stat(`${b}/${type}`), { mode: type | 0o600, rdev, size: 0 });
  }
  t.is(await shell(`echo through > ${S_IFIFO} & cat ${S_IFIFO}`, b), 'through');
});

test('renameat2 refuses, exchanges and leaves whiteouts', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b, c] = sides;
  await shell('mkdir -p p/d/inner q; echo text > q/f', a);
  t.is(await outcome(root.rename(`${b}/p/d`, `${b}/q/f`, Rename.NO_REPLACE)), 'EEXIST');
  t.is(await outcome(root.rename(`${b}/p`, `${b}/p/d/inner`, Rename.EXCHANGE)), 'EINVAL');
  await root.rename(`${b}/p/d`, `${b}/q/f`, Rename.EXCHANGE);
  t.is(await shell('cat p/d; ls q/f; stat -c %h p q', c), 'text\ninner\n2\n3');
  await root.rename(`${c}/p/d`, `${c}/p/e`, Rename.WHITEOUT);
  t.like(await root.stat(`${a}/p/d`), { mode: S_IFCHR, rdev: 0 });
});

test('names, link targets and extended attributes are bytes', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b] = sides;
  const names = ['\x80', '\x81', '\xc3\xa9', 'e\xcc\x81', ' \t\n', 'K', 'k', 'constructor', '\xff'.repeat(255)].sort();
  for (const name of names) await root.symlink(name, `${a}/${name}`);
  t.deepEqual(await root.list(b), names);
  for (const name of names) t.is(await root.readlink(`${b}/${name}`), name);
  t.is(await outcome(root.mkdir(`${b}/${'x'.repeat(256)}`)), 'ENAMETOOLONG');
  await root.symlink('t'.repeat(4095), `${a}/long`);
  t.is(await root.readlink(`${b}/long`), 't'.repeat(4095));

  for (const value of ['', pattern(1, 3000)]) {
    await root.setXattr(a, 'user.\xfe', value);
    t.is(await root.getXattr(b, 'user.\xfe'), value);
  }
  t.is(await outcome(root.getXattr(b, 'user.\xfe', 10)), 'ERANGE');
  t.is(await outcome(root.setXattr(b, 'user.\xfe', '', Xattr.CREATE)), 'EEXIST');
  await root.removeXattr(a, 'user.\xfe');
  t.is(await outcome(root.setXattr(b, 'user.\xfe', '', Xattr.REPLACE)), 'ENODATA');
});

test('a long listing gives each remaining name once while another node deletes', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b] = sides;
  await shell("seq -f 'one-of-a-great-many-entries-%g' 3000 | xargs touch", a);
  const all = await root.list(a);
  const unseen = new Set(all);
  const deletedAhead = new Set<string>();
  const directory = await root.openDirectory(b);
  for (let name = await root.nextName(directory); name; name = await root.nextName(directory)) {
    if (deletedAhead.delete(name)) continue;
    if (!unseen.delete(name)) t.fail(`${name} came twice`);
    await root.unlink(`${a}/${name}`);
    const [ahead] = unseen;
    if (!ahead || unseen.size % 10 !== 0) continue;
    await root.unlink(`${a}/${ahead}`);
    unseen.delete(ahead);
    deletedAhead.add(ahead);
  }
  t.deepEqual([all.length, [...unseen], await root.list(b)], [3000, [], []]);
});
