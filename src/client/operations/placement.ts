/** Operations on where a file's data belongs. They move no data. */
import { samePlacement } from '../../../cluster/space/pools.js';
import type { Placement } from '../../../cluster/space/space.generated.js';
import { EXCLUSIVE } from '../../../cluster/tokens/token.js';
import { FsError } from '../../../fuse/errno.js';
import type { Ino } from '../../../fuse/file-system.js';
import { isRegular } from '../../metadata/inode.js';
import { reservedBytesIn } from '../data/block.js';
import type { Operations } from '../operation.js';

/**
 * Data that is written from now on, by any node, follows the change. Returns whether there was one; if so, the caller
 * tells this node's kernel, since the change time is new.
 */
export function setPlacement(ops: Operations, ino: Ino, change: Partial<Placement>): boolean {
  ops.room();
  const inode = ops.inode(ino, EXCLUSIVE);
  const { record } = inode;
  if (!isRegular(record.mode)) throw new FsError('EINVAL', 'only a regular file has a pool and data copies');
  const { pool = record.pool, copies = record.copies } = change;
  if (samePlacement(record, { pool, copies })) return false;
  ops.journal.update(inode, { ...record, pool, copies, ctime: ops.now() });
  return true;
}

/** Has the room that `fallocate` reserved for a block kept where the file now belongs. */
export function moveReservation(ops: Operations, ino: Ino, index: number): void {
  ops.room();
  const inode = ops.inode(ino, EXCLUSIVE);
  ops.blocks(inode, index, index + 1);
  const block = inode.blocks.get(index);
  const placement = ops.placementOf(inode);
  if (!block?.reservedIn || samePlacement(block.reservedIn, placement)) return;
  const bytes = reservedBytesIn(block.pieces, 0, ops.context.fileSystem().blockBytes);
  ops.journal.spend(ops.credit(inode, bytes, false), bytes);
  block.reservedIn = placement;
  ops.journal.setPieces(inode, block, block.pieces);
}
