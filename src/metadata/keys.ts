/**
 * The keys of a file system's metadata. Numbers are big-endian, with their width in bytes.
 *
 * In an inode space (the root fileset's is 0), so that an independent fileset is one range of keys:
 *
 *     space:2 'i' ino:5                       InodeRecord
 *     space:2 'd' ino:5 hash:7 name           EntryRecord, in listing order
 *     space:2 'b' ino:5 index:5               BlockRecord
 *     space:2 'o' ino:5                       empty: the inode has no name left
 *     space:2 'q' owner:1 fileset:4 id:4      UsageRecord of a user ('u'), a group ('g') or the fileset ('f')
 *     space:2 'q' 'r' pool:4 copies:4         UsageRecord: the bytes that `fallocate` has reserved there
 *     space:2 'p' key snapshot:4              reserved: a record as a snapshot saw it, kept when it first changes
 *
 * For the whole file system:
 *
 *     ff fe 'S'                               Superblock
 *     ff fe 's' holder:7                      SessionRecord
 *     ff fe 'f' fileset:4                     FilesetRecord
 *     ff fe 'x' extent:7                      ExtentRecord
 *     ff fe 'u' disk:4                        DiskRecord
 *     ff fe 'a' disk:4 region:5               allocation bitmap
 *     ff fe 'j' job:4                         JobRecord (src/maintenance/jobs/jobs.proto)
 *     ff fe 'n' snapshot:4                    reserved: a snapshot's marker
 *
 * An inode number is its space times 2^40, plus its number within the space.
 */
import type { Placement } from '../../cluster/space/space.generated.js';
import type { Key } from '../../cluster/storage/store.js';
import type { Ino, Name } from '../../fuse/file-system.js';

export const INODES_PER_SPACE = 2 ** 40;
export const ROOT_FILESET = 0;
export const ROOT_INO: Ino = 3;

export interface KeyRange {
  readonly from: Key;
  readonly to: Key;
}

const GLOBAL = '\xff\xfe';
const TWO_32 = 2 ** 32;

const u16 = (n: number): string => String.fromCharCode(n >>> 8, n & 255);
const u32 = (n: number): string => String.fromCharCode(n >>> 24, (n >>> 16) & 255, (n >>> 8) & 255, n & 255);
const u40 = (n: number): string => String.fromCharCode(Math.floor(n / TWO_32) & 255) + u32(n >>> 0);
const u56 = (n: number): string => u16(Math.floor(n / 2 ** 40)) + u40(n);
const spaceOf = (ino: Ino): string => u16(Math.floor(ino / INODES_PER_SPACE));

function numberAt(key: Key, start: number, width: number): number {
  let value = 0;
  for (let index = start; index < start + width; index++) value = value * 256 + key.charCodeAt(index);
  return value;
}

/** Every key that continues the prefix with a number. */
const under = (prefix: Key): KeyRange => ({ from: prefix, to: prefix + '\xff'.repeat(8) });

export const superblockKey: Key = `${GLOBAL}S`;
export const sessionKey = (holder: number): Key => `${GLOBAL}s${u56(holder)}`;
export const filesetKey = (fileset: number): Key => `${GLOBAL}f${u32(fileset)}`;
export const extentKey = (extent: number): Key => `${GLOBAL}x${u56(extent)}`;
export const diskKey = (disk: number): Key => `${GLOBAL}u${u32(disk)}`;
export const bitmapKey = (disk: number, region: number): Key => `${GLOBAL}a${u32(disk)}${u40(region)}`;
export const jobKey = (job: number): Key => `${GLOBAL}j${u32(job)}`;
export const inodeKey = (ino: Ino): Key => `${spaceOf(ino)}i${u40(ino)}`;
export const orphanKey = (ino: Ino): Key => `${spaceOf(ino)}o${u40(ino)}`;
export const blockKey = (ino: Ino, index: number): Key => `${spaceOf(ino)}b${u40(ino)}${u40(index)}`;
export const entryKey = (directory: Ino, hash: number, name: Name): Key =>
  `${spaceOf(directory)}d${u40(directory)}${u56(hash)}${name}`;
export const usageKey = (ino: Ino, owner: 'u' | 'g' | 'f', fileset: number, id: number): Key =>
  `${spaceOf(ino)}q${owner}${u32(fileset)}${u32(id)}`;
export const reservationKey = (ino: Ino, { pool, copies }: Placement): Key =>
  `${spaceOf(ino)}qr${u32(pool)}${u32(copies)}`;

export const sessionKeys: KeyRange = under(`${GLOBAL}s`);
export const extentKeys: KeyRange = under(`${GLOBAL}x`);
export const bitmapKeys: KeyRange = under(`${GLOBAL}a`);
export const diskKeys: KeyRange = under(`${GLOBAL}u`);
export const jobKeys: KeyRange = under(`${GLOBAL}j`);
export const inodeKeys = (space: number): KeyRange => under(`${u16(space)}i`);
export const allEntryKeys = (space: number): KeyRange => under(`${u16(space)}d`);
export const allBlockKeys = (space: number): KeyRange => under(`${u16(space)}b`);
export const usageKeys = (space: number): KeyRange => under(`${u16(space)}q`);
export const orphanKeys = (space: number): KeyRange => under(`${u16(space)}o`);
export const blockKeys = (ino: Ino, fromIndex: number): KeyRange => ({
  from: blockKey(ino, fromIndex),
  to: under(`${spaceOf(ino)}b${u40(ino)}`).to,
});
export const entryKeys = (directory: Ino, fromHash: number): KeyRange => ({
  from: entryKey(directory, fromHash, ''),
  to: under(`${spaceOf(directory)}d${u40(directory)}`).to,
});

/** The key that a scan resumes from. */
export const keyAfter = (key: Key): Key => `${key}\0`;
/** Of a session or an extent key. */
export const idOfKey = (key: Key): number => numberAt(key, 3, 7);
/** Of an inode, entry, block or orphan key. */
export const inoOfKey = (key: Key): Ino => numberAt(key, 0, 2) * INODES_PER_SPACE + numberAt(key, 3, 5);
export const indexOfBlockKey = (key: Key): number => numberAt(key, 8, 5);
export const nameOfEntryKey = (key: Key): Name => key.slice(15);
export const hashOfEntryKey = (key: Key): number => numberAt(key, 8, 7);
/** Of a disk or a bitmap key. */
export const diskOfKey = (key: Key): number => numberAt(key, 3, 4);
export const regionOfBitmapKey = (key: Key): number => numberAt(key, 7, 5);
export const partsOfUsageKey = (key: Key): { owner: string; fileset: number; id: number } => ({
  owner: key.charAt(3),
  fileset: numberAt(key, 4, 4),
  id: numberAt(key, 8, 4),
});

/** By a key's first three bytes: what it holds, and its length (for an entry, without the name). */
const SHAPES = {
  '\0\0i': ['inode', 8],
  '\0\0d': ['entry', 15],
  '\0\0b': ['block', 13],
  '\0\0o': ['orphan', 8],
  '\0\0q': ['usage', 12],
  '\xff\xfeS': ['superblock', 3],
  '\xff\xfes': ['session', 10],
  '\xff\xfef': ['fileset', 7],
  '\xff\xfex': ['extent', 10],
  '\xff\xfeu': ['disk', 7],
  '\xff\xfea': ['bitmap', 12],
  '\xff\xfej': ['job', 7],
} as const;

export type KeyKind = (typeof SHAPES)[keyof typeof SHAPES][0];

/** `undefined` for a key that this format never writes. */
export function kindOfKey(key: Key): KeyKind | undefined {
  const prefix = key.slice(0, 3);
  if (!Object.hasOwn(SHAPES, prefix)) return undefined;
  const [kind, length] = SHAPES[prefix as keyof typeof SHAPES];
  return (kind === 'entry' ? key.length > length : key.length === length) ? kind : undefined;
}
