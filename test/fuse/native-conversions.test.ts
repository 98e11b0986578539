import test from 'ava';
import type { Attributes } from '../../fuse/file-system.js';
import { statfsOf, statOf } from '../../fuse/native/conversions.js';

test('a file system too large for 32-bit counts keeps its size, and its count of used inodes', (t) => {
  const usage = { totalBytes: 2 ** 50, freeBytes: 2 ** 49, totalInodes: 2 ** 40, freeInodes: 2 ** 40 - 5 };
  const statfs = statfsOf(usage);
  t.true(Object.values(statfs).every((value) => value < 2 ** 32));
  t.deepEqual([statfs.blocks * statfs.frsize, statfs.bavail * statfs.frsize], [2 ** 50, 2 ** 49]);
  t.is(statfs.files - statfs.ffree, 5);
});

test('an inode number that does not fit is an error, unless it is that of a snapshot', (t) => {
  const time = { seconds: 0, nanos: 0 };
  const stat = (ino: number) => statOf({ ino, atime: time, mtime: time, ctime: time } as Attributes, 4096);
  t.is(stat(2 ** 32 - 1).ino, 2 ** 32 - 1);
  t.throws(() => stat(2 ** 32), { code: 'EOVERFLOW' });
  const numbers = [0, 1, 2, 8191].flatMap((slot) => [3, 4, 100_000].map((ino) => stat(slot * 2 ** 40 + ino).ino));
  t.is(new Set(numbers.filter((ino) => ino < 2 ** 32)).size, 12);
});
