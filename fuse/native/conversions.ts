/** Values as fuse-native takes them: most in 32 bits, and times in unsigned milliseconds. */
import { FsError } from '../errno.js';
import { type Attributes, type Ino, MAX_NAME_BYTES, type Name, type Time, type Usage } from '../file-system.js';

export const MAX_U32 = 2 ** 32 - 1;
const HALF_U32 = 2 ** 31;
/** The upper bits of an inode number tell snapshots apart. */
const FIRST_SNAPSHOT_INO = 2 ** 40;
/** The golden section of 2^31, which keeps the ranges of successive snapshots far from each other. */
const SLOT_STRIDE = 1_327_217_885;
const MIN_UNIT_BYTES = 4096;
const SECTOR_BYTES = 512;
const MAX_TARGET_BYTES = 4095;

export type Numbers = Readonly<Record<string, number>>;

export function statOf(attributes: Attributes, blockBytes: number): Numbers {
  const { mode, uid, gid, size, nlink, rdev } = attributes;
  return {
    ...{ mode, uid, gid, size, nlink, rdev },
    ino: narrowIno(attributes.ino),
    blksize: blockBytes,
    blocks: Math.ceil(attributes.allocatedBytes / SECTOR_BYTES),
    atime: millisecondsOf(attributes.atime),
    mtime: millisecondsOf(attributes.mtime),
    ctime: millisecondsOf(attributes.ctime),
  };
}

/** Counts in the smallest unit that lets the size fit. */
export function statfsOf({ totalBytes, freeBytes, totalInodes, freeInodes }: Usage): Numbers {
  let unit = MIN_UNIT_BYTES;
  while (totalBytes / unit > MAX_U32) unit *= 2;
  const free = Math.floor(freeBytes / unit);
  const files = Math.min(totalInodes, MAX_U32);
  const ffree = Math.max(0, files - (totalInodes - freeInodes));
  const blocks = Math.floor(totalBytes / unit);
  return { bsize: unit, frsize: unit, blocks, bfree: free, bavail: free, files, ffree, namemax: MAX_NAME_BYTES };
}

export function timeOf(milliseconds: number): Time {
  const seconds = Math.floor(milliseconds / 1000);
  return { seconds, nanos: (milliseconds - seconds * 1000) * 1e6 };
}

/** On its way a byte above 127 takes two, and what does not fit would be cut off. */
export function checkTarget(target: Name): Name {
  if (Buffer.byteLength(target) > MAX_TARGET_BYTES) throw new FsError('ENAMETOOLONG');
  return target;
}

/** The names of attributes arrive decoded as UTF-8, with a mark for the bytes that were not. */
export function xattrName(decoded: string): Name {
  if (decoded.includes('\ufffd')) throw new FsError('EILSEQ');
  return Buffer.from(decoded).toString('latin1');
}

/** With the number cut short, programs would take different files for links to one. */
function narrowIno(ino: Ino): number {
  const slot = Math.floor(ino / FIRST_SNAPSHOT_INO);
  const live = ino % FIRST_SNAPSHOT_INO;
  if (live > (slot === 0 ? MAX_U32 : HALF_U32 - 1)) throw new FsError('EOVERFLOW');
  // Within one snapshot the numbers stay apart, and those of a file differ from snapshot to snapshot.
  return slot === 0 ? live : HALF_U32 + ((live + slot * SLOT_STRIDE) % HALF_U32);
}

function millisecondsOf({ seconds, nanos }: Time): number {
  return Math.min(Math.max(0, seconds * 1000 + Math.floor(nanos / 1e6)), Number.MAX_SAFE_INTEGER);
}
