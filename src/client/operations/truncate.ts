import { EXCLUSIVE, LAST_BLOCK } from '../../../cluster/tokens/token.js';
import type { Ino } from '../../../fuse/file-system.js';
import type { CachedInode } from '../cache/cached-inode.js';
import { splice } from '../data/block.js';
import { Need, type Operations } from '../operation.js';
import { blockSpan, checkFileSize, replacePieces, STEP_BLOCKS } from './contents.js';

/**
 * Sets the size of a file that is under its exclusive token; it has no needs after its first change. The new size is
 * atomic however large the file: blocks that one step cannot remove are marked dead, for `finishTruncation`.
 */
export function resize(ops: Operations, inode: CachedInode, size: number): void {
  checkFileSize(size);
  requireNoDeadBlocks(ops, inode);
  if (size > inode.record.size) {
    ops.journal.update(inode, { ...inode.record, size });
    return;
  }
  const { blockBytes } = ops.context.fileSystem();
  const { start, end } = blockSpan(ops, size, 0);
  ops.blocks(inode, start, start + 1);
  const last = start < end ? inode.blocks.get(start) : undefined;
  const added = last ? replacePieces(ops, inode, last, splice(last.pieces, size % blockBytes, blockBytes, [])) : 0;
  inode.record = { ...inode.record, size, allocatedBytes: inode.record.allocatedBytes + added };
  removeBlocks(ops, inode, end);
}

/** An operation that could expose dead blocks waits for them to go. */
export function requireNoDeadBlocks(ops: Operations, { ino, record }: CachedInode): void {
  if (record.deadFrom !== undefined) throw new Need(() => finishTruncation(ops, ino), 0);
}

export async function finishTruncation(ops: Operations, ino: Ino): Promise<void> {
  const step = (): boolean => {
    ops.room();
    const inode = ops.inode(ino, EXCLUSIVE);
    const { deadFrom } = inode.record;
    if (deadFrom === undefined) return true;
    ops.blocks(inode, deadFrom, deadFrom + 1);
    removeBlocks(ops, inode, deadFrom);
    return false;
  };
  while (!(await ops.maintain(step)));
}

/** Removes as many blocks from `start` on as are known and fit in a step, and marks the rest dead. */
function removeBlocks(ops: Operations, inode: CachedInode, start: number): void {
  const known = inode.blocks.knownUntil(start);
  const blocks = inode.blocks.blocksWithin(start, known);
  const next = blocks[STEP_BLOCKS]?.index ?? known;
  let { allocatedBytes } = inode.record;
  for (const block of blocks.slice(0, STEP_BLOCKS)) allocatedBytes += replacePieces(ops, inode, block, []);
  ops.journal.update(inode, { ...inode.record, allocatedBytes, deadFrom: next < LAST_BLOCK ? next : undefined });
}
