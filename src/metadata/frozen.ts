/**
 * The inode numbers of what lies in and below snapshot directories. Each is a slot times 2^40, plus the number of the
 * live inode. So they are the same on every node, hard links stay hard links, and no program takes them for live files.
 */
import type { Ino } from '../../fuse/file-system.js';
import { MAX_INODES } from './keys.js';

/** Snapshots take the slots from 1 to this in turn. */
export const LAST_SNAPSHOT_SLOT = 4095;
/** For the snapshot directory in a live directory. */
export const DIRECTORY_SLOT = 8191;

export const isFrozen = (ino: Ino): boolean => ino >= MAX_INODES;
export const slotOf = (ino: Ino): number => Math.floor(ino / MAX_INODES);
/**
 * A kernel gives a directory one place, and moves it when it is looked up in another, from under whoever is walking it. So
 * a way into the middle of a snapshot leads to this second slot, and cannot disturb a walk from the snapshot's top.
 */
export const sideSlotOf = (slot: number): number => slot + LAST_SNAPSHOT_SLOT;
export const mainSlotOf = (slot: number): number => (slot > LAST_SNAPSHOT_SLOT ? slot - LAST_SNAPSHOT_SLOT : slot);
export const liveInoOf = (ino: Ino): Ino => ino % MAX_INODES;
export const frozenIno = (slot: number, ino: Ino): Ino => slot * MAX_INODES + ino;
