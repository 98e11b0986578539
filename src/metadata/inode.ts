import type { Ino } from '../../fuse/file-system.js';
import { ROOT_FILESET } from './keys.js';
import type { Backlink, InodeRecord, Timestamp } from './records.generated.js';

export const TYPE_MASK = 0o170000;
export const DIRECTORY = 0o040000;
export const REGULAR = 0o100000;
export const SYMLINK = 0o120000;
export const CHARACTER_DEVICE = 0o020000;
const BLOCK_DEVICE = 0o060000;
const FIFO = 0o010000;
const SOCKET = 0o140000;
const TYPES = [DIRECTORY, REGULAR, SYMLINK, CHARACTER_DEVICE, BLOCK_DEVICE, FIFO, SOCKET];
export const SET_UID = 0o4000;
export const SET_GID = 0o2000;
const MAX_BACKLINKS = 16;

export const isDirectory = (mode: number): boolean => (mode & TYPE_MASK) === DIRECTORY;
export const isRegular = (mode: number): boolean => (mode & TYPE_MASK) === REGULAR;
export const isProtected = ({ immutable, appendOnly }: InodeRecord): boolean => immutable || appendOnly;

/** `parent` matters for a directory only. */
export function newInodeRecord(mode: number, uid: number, gid: number, parent: Ino, time: Timestamp): InodeRecord {
  return {
    mode,
    uid,
    gid,
    nlink: isDirectory(mode) ? 2 : 1,
    size: 0,
    allocatedBytes: 0,
    atime: time,
    mtime: time,
    ctime: time,
    created: time,
    rdev: 0,
    parent: isDirectory(mode) ? parent : 0,
    fileset: ROOT_FILESET,
    target: '',
    xattrs: [],
    deadFrom: undefined,
    pool: 0,
    copies: 0,
    backlinks: [],
    immutable: false,
    appendOnly: false,
  };
}

export function isKnownType(mode: number): boolean {
  return TYPES.includes(mode & TYPE_MASK);
}

/** The backlinks after the inode has lost one name, gained one, or both. */
export function relinked({ backlinks }: InodeRecord, lost: Backlink | undefined, gained?: Backlink): Backlink[] {
  const at = backlinks.findIndex(({ directory, hash }) => directory === lost?.directory && hash === lost.hash);
  const kept = backlinks.filter((_, index) => index !== at);
  return gained && kept.length < MAX_BACKLINKS ? [...kept, gained] : kept;
}
