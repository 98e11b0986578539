/**
 * The keys of a file system's metadata. Numbers are big-endian, with their width in bytes.
 *
 *     'i' ino:5                       InodeRecord
 *     'd' ino:5 hash:7 name           EntryRecord, in listing order
 *     'b' ino:5 index:5               BlockRecord
 *     'h' key                         HistoryRecord of one of those three
 *     'p' snapshot:4 key              PreservedRecord: a version of one of those three
 *     'o' ino:5                       empty: the inode has no name left
 *     'c' parent:5 ino:5              empty: the inode is a clone of that parent
 *     'q' owner:1 fileset:4 id:4      UsageRecord of a user ('u'), a group ('g') or the fileset ('f')
 *                                     A user or a group has one in each fileset, and their sum in fileset ffffffff
 *     'q' 'r' pool:4 copies:4         UsageRecord: the bytes that `fallocate` has reserved there
 *     'Q' name:10                     QuotaRecord (quota.ts)
 *     'S'                             Superblock
 *     'C'                             CatalogRecord
 *     's' holder:7                    SessionRecord
 *     'x' extent:7                    ExtentRecord
 *     'u' disk:4                      DiskRecord
 *     'a' disk:4 region:5             allocation bitmap
 *     'j' job:4                       JobRecord (src/maintenance/jobs/jobs.proto)
 */
import type { Placement } from '../../cluster/space/space.generated.js';
import type { Key } from '../../cluster/storage/store.js';
import type { Ino, Name } from '../../fuse/file-system.js';

export const MAX_INODES = 2 ** 40;
export const ROOT_FILESET = 0;
export const ROOT_INO: Ino = 3;

export interface KeyRange {
  readonly from: Key;
  readonly to: Key;
}

const TWO_32 = 2 ** 32;

const u16 = (n: number): string => String.fromCharCode(n >>> 8, n & 255);
const u32 = (n: number): string => String.fromCharCode(n >>> 24, (n >>> 16) & 255, (n >>> 8) & 255, n & 255);
const u40 = (n: number): string => String.fromCharCode(Math.floor(n / TWO_32) & 255) + u32(n >>> 0);
const u56 = (n: number): string => u16(Math.floor(n / 2 ** 40)) + u40(n);

function numberAt(key: Key, start: number, width: number): number {
  let value = 0;
  for (let index = start; index < start + width; index++) value = value * 256 + key.charCodeAt(index);
  return value;
}

/** Every key that continues the prefix with a number. */
const under = (prefix: Key): KeyRange => ({ from: prefix, to: prefix + '\xff'.repeat(8) });

export const superblockKey: Key = 'S';
export const catalogKey: Key = 'C';
export const sessionKey = (holder: number): Key => `s${u56(holder)}`;
export const extentKey = (extent: number): Key => `x${u56(extent)}`;
export const diskKey = (disk: number): Key => `u${u32(disk)}`;
export const bitmapKey = (disk: number, region: number): Key => `a${u32(disk)}${u40(region)}`;
export const jobKey = (job: number): Key => `j${u32(job)}`;
export const inodeKey = (ino: Ino): Key => `i${u40(ino)}`;
export const orphanKey = (ino: Ino): Key => `o${u40(ino)}`;
export const cloneKey = (parent: Ino, ino: Ino): Key => `c${u40(parent)}${u40(ino)}`;
export const blockKey = (ino: Ino, index: number): Key => `b${u40(ino)}${u40(index)}`;
export const entryKey = (directory: Ino, hash: number, name: Name): Key => `d${u40(directory)}${u56(hash)}${name}`;
export const historyKey = (key: Key): Key => `h${key}`;
export const preservedKey = (snapshot: number, key: Key): Key => `p${u32(snapshot)}${key}`;
export const usageKey = (owner: 'u' | 'g' | 'f', fileset: number, id: number): Key =>
  `q${owner}${u32(fileset)}${u32(id)}`;
export const accountKey = (account: string): Key => `q${account}`;
export const quotaKey = (name: string): Key => `Q${name}`;
export const reservationKey = ({ pool, copies }: Placement): Key => `qr${u32(pool)}${u32(copies)}`;

export const sessionKeys: KeyRange = under('s');
export const extentKeys: KeyRange = under('x');
export const bitmapKeys: KeyRange = under('a');
export const diskKeys: KeyRange = under('u');
export const jobKeys: KeyRange = under('j');
export const inodeKeys: KeyRange = under('i');
export const allEntryKeys: KeyRange = under('d');
export const allBlockKeys: KeyRange = under('b');
export const usageKeys: KeyRange = under('q');
export const accountKeys = (prefix: string): KeyRange => under(`q${prefix}`);
export const quotaKeys: KeyRange = under('Q');
export const orphanKeys: KeyRange = under('o');
export const allCloneKeys: KeyRange = under('c');
export const allHistoryKeys: KeyRange = under('h');
export const allPreservedKeys: KeyRange = under('p');
export const blockKeys = (ino: Ino, fromIndex: number): KeyRange => ({
  from: blockKey(ino, fromIndex),
  to: under(`b${u40(ino)}`).to,
});
export const cloneKeys = (parent: Ino, after: Ino): KeyRange => ({
  from: keyAfter(cloneKey(parent, after)),
  to: under(`c${u40(parent)}`).to,
});
export const entryKeys = (directory: Ino, fromHash: number): KeyRange => ({
  from: entryKey(directory, fromHash, ''),
  to: under(`d${u40(directory)}`).to,
});
/** The versions under one snapshot's id: all, or those of a range of records. */
export const preservedKeys = (snapshot: number, { from, to } = under('')): KeyRange => ({
  from: preservedKey(snapshot, from),
  to: preservedKey(snapshot, to),
});

/** The key that a scan resumes from. */
export const keyAfter = (key: Key): Key => `${key}\0`;
/** Of a session or an extent key. */
export const idOfKey = (key: Key): number => numberAt(key, 1, 7);
/** Of an inode, entry, block or orphan key; of a clone key, the parent. */
export const inoOfKey = (key: Key): Ino => numberAt(key, 1, 5);
export const cloneOfKey = (key: Key): Ino => numberAt(key, 6, 5);
export const indexOfBlockKey = (key: Key): number => numberAt(key, 6, 5);
export const nameOfEntryKey = (key: Key): Name => key.slice(13);
export const hashOfEntryKey = (key: Key): number => numberAt(key, 6, 7);
/** Of a disk or a bitmap key. */
export const diskOfKey = (key: Key): number => numberAt(key, 1, 4);
export const regionOfBitmapKey = (key: Key): number => numberAt(key, 5, 5);
export const keyOfHistoryKey = (key: Key): Key => key.slice(1);
export const keyOfPreservedKey = (key: Key): Key => key.slice(5);
export const snapshotOfPreservedKey = (key: Key): number => numberAt(key, 1, 4);
export const accountOfKey = (key: Key): string => key.slice(1);
export const nameOfQuotaKey = (key: Key): string => key.slice(1);
export const partsOfUsageKey = (key: Key): { owner: string; fileset: number; id: number } => ({
  owner: key.charAt(1),
  fileset: numberAt(key, 2, 4),
  id: numberAt(key, 6, 4),
});

/** By a key's first byte: what it holds, and its length without the name or the key that follows. */
const SHAPES = {
  i: ['inode', 6],
  d: ['entry', 13],
  b: ['block', 11],
  h: ['history', 1],
  p: ['preserved', 5],
  o: ['orphan', 6],
  c: ['clone', 11],
  q: ['usage', 10],
  Q: ['quota', 11],
  S: ['superblock', 1],
  C: ['catalog', 1],
  s: ['session', 8],
  x: ['extent', 8],
  u: ['disk', 5],
  a: ['bitmap', 10],
  j: ['job', 5],
} as const;

export type KeyKind = (typeof SHAPES)[keyof typeof SHAPES][0];

/** `undefined` for a key that this format never writes. */
export function kindOfKey(key: Key): KeyKind | undefined {
  const shape = SHAPES[key.charAt(0) as keyof typeof SHAPES];
  if (!shape) return undefined;
  const [kind, length] = shape;
  if (kind === 'history' || kind === 'preserved') return isVersioned(key.slice(length)) ? kind : undefined;
  return (kind === 'entry' ? key.length > length : key.length === length) ? kind : undefined;
}

/** Whether snapshots keep versions of the record. */
export function isVersioned(key: Key): boolean {
  const kind = kindOfKey(key);
  return kind === 'inode' || kind === 'entry' || kind === 'block';
}
