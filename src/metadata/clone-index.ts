/** The index from clone parents to their clones, which follows from the clones' records. */
import type { StateWriter } from '../../cluster/raft/replica.js';
import { NO_BYTES } from '../../cluster/rpc/codec.js';
import type { StoreReader } from '../../cluster/storage/store.js';
import type { Ino } from '../../fuse/file-system.js';
import type { CloneCorrection } from './commands.generated.js';
import { cloneKey, cloneKeys, cloneOfKey, inodeKey } from './keys.js';
import { InodeRecord } from './records.generated.js';
import { decodeIfSound } from './records.js';

/** The parent that an inode keeps from being deleted, or 0. */
export function liveParentOf(record: InodeRecord | undefined): Ino {
  return record?.clone && record.nlink > 0 && record.clone.snapshot === 0 ? record.clone.parent : 0;
}

export function indexClone(state: StateWriter, ino: Ino, old: InodeRecord | undefined, record: InodeRecord): void {
  const [before, now] = [liveParentOf(old), liveParentOf(record)];
  if (before === now) return;
  if (before !== 0) state.delete(cloneKey(before, ino));
  if (now !== 0) state.put(cloneKey(now, ino), NO_BYTES);
}

/** Makes one entry say what the inode does now. */
export function correctCloneIndex(state: StateWriter, { parent, ino }: CloneCorrection): boolean {
  const isClone = liveParentOf(decodeIfSound(state.get(inodeKey(ino)), InodeRecord)) === parent;
  if (isClone) state.put(cloneKey(parent, ino), NO_BYTES);
  else state.delete(cloneKey(parent, ino));
  return true;
}

/** The parent's first clone above an inode number, or 0. */
export async function nextClone(state: StoreReader, parent: Ino, after: Ino): Promise<Ino> {
  const { from, to } = cloneKeys(parent, after);
  const [first] = await state.scan(from, to, 1);
  return first ? cloneOfKey(first[0]) : 0;
}
