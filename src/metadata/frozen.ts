/**
 * The inode numbers of what lies in and below snapshot directories. Each is a slot times 2^40, plus the number of the
 * live inode. So they are the same on every node, hard links stay hard links, and no program takes them for live files.
 */
import type { Ino } from '../../fuse/file-system.js';
import { MAX_INODES } from './keys.js';

/** Snapshots take the slots from 1 to this in turn. */
export const LAST_SNAPSHOT_SLOT = 8190;
/** For the snapshot directory in a live directory. */
export const DIRECTORY_SLOT = 8191;

export const isFrozen = (ino: Ino): boolean => ino >= MAX_INODES;
export const slotOf = (ino: Ino): number => Math.floor(ino / MAX_INODES);
export const liveInoOf = (ino: Ino): Ino => ino % MAX_INODES;
export const frozenIno = (slot: number, ino: Ino): Ino => slot * MAX_INODES + ino;
