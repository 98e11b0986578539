/** `fallocate`. A long range takes several steps, each atomic. */
import { roundToUnits, UNIT_BYTES } from '../../../cluster/space/space.js';
import { EXCLUSIVE } from '../../../cluster/tokens/token.js';
import { FsError } from '../../../fuse/errno.js';
import type { Ino } from '../../../fuse/file-system.js';
import { allocatedBytesOf } from '../../metadata/pieces.js';
import type { CachedInode } from '../cache/cached-inode.js';
import { type Block, type Piece, reserve, reservedBytesIn, splice, usableReservation } from '../data/block.js';
import type { Operations } from '../operation.js';
import { blockSpan, checkFileSize, noteChange, replacePieces, STEP_BLOCKS, STEP_PIECES } from './contents.js';
import { withoutPrivileges } from './privileges.js';
import { requireWritable } from './protection.js';
import { requireNoDeadBlocks } from './truncate.js';
import type { PieceLimit } from './write.js';

const KEEP_SIZE = 0x01;
const PUNCH_HOLE = 0x02;
const ZERO_RANGE = 0x10;
const MODES = [0, KEEP_SIZE, KEEP_SIZE | PUNCH_HOLE, ZERO_RANGE, ZERO_RANGE | KEEP_SIZE];

export interface Allocation {
  readonly ino: Ino;
  readonly offset: number;
  readonly length: number;
  readonly mode: number;
}

export async function allocate(ops: Operations, limitPieces: PieceLimit, allocation: Allocation): Promise<void> {
  const { ino, offset, length, mode } = allocation;
  if (!MODES.includes(mode)) throw new FsError('ENOTSUP');
  checkFileSize(offset + length);
  const { start, end } = blockSpan(ops, offset, length);
  if (end - start > STEP_BLOCKS && !(mode & PUNCH_HOLE)) {
    // What cannot fit is refused before it has filled the file system or a quota.
    await ops.run(() => {
      const inode = ops.inode(ino, EXCLUSIVE);
      const leastBytes = Math.max(0, length - inode.record.allocatedBytes);
      ops.credit(inode, leastBytes, false);
      // The steps will take these shares.
      ops.charge(inode, leastBytes);
      ops.limits.quotas.putBack(inode.record, leastBytes);
    });
  }
  for (let next = start; next < end; ) next = await ops.run(() => step(ops, limitPieces, allocation, next, end));
}

/** Returns the index of the block that the next step starts at. */
function step(ops: Operations, limitPieces: PieceLimit, allocation: Allocation, start: number, end: number): number {
  const { ino, offset, length, mode } = allocation;
  const { blockBytes } = ops.context.fileSystem();
  ops.room();
  const inode = ops.inode(ino, EXCLUSIVE);
  requireWritable(ops, inode, mode & (PUNCH_HOLE | ZERO_RANGE) ? undefined : inode.record.size);
  requireNoDeadBlocks(ops, inode);
  const { blocks, next } = blocksOfStep(inode, start, Math.min(end, ops.blocks(inode, start, start + 1)), mode);
  const changes = new Map<Block, readonly Piece[]>();
  const placement = ops.placementOf(inode);
  let creditBytes = 0;
  let addedBytes = 0;
  for (const block of blocks) {
    limitPieces(block);
    const from = Math.max(0, offset - block.index * blockBytes);
    const to = Math.min(blockBytes, offset + length - block.index * blockBytes);
    const kept = mode & (PUNCH_HOLE | ZERO_RANGE) ? splice(block.pieces, from, to, []) : block.pieces;
    const pieces = mode & PUNCH_HOLE ? kept : reserve(kept, from - (from % UNIT_BYTES), roundToUnits(to));
    const reservedBytes = mode & PUNCH_HOLE ? 0 : reservedBytesIn(pieces, 0, blockBytes);
    creditBytes += Math.max(0, reservedBytes - usableReservation(block, placement, 0, blockBytes));
    addedBytes += allocatedBytesOf(pieces) - allocatedBytesOf(block.pieces);
    changes.set(block, pieces);
  }
  const account = ops.credit(inode, creditBytes, false);
  ops.charge(inode, addedBytes);

  ops.journal.spend(account, creditBytes);
  ops.journal.update(inode, withoutPrivileges(inode.record));
  for (const [block, pieces] of changes) {
    if (!(mode & PUNCH_HOLE)) block.reservedIn = placement;
    replacePieces(ops, inode, block, pieces);
  }
  noteChange(ops, inode, mode & KEEP_SIZE ? 0 : Math.min(offset + length, next * blockBytes), addedBytes, true);
  return next;
}

function blocksOfStep(inode: CachedInode, start: number, end: number, mode: number): { blocks: Block[]; next: number } {
  const limit = mode & PUNCH_HOLE ? end : Math.min(end, start + STEP_BLOCKS);
  const blocks: Block[] = [];
  let next = limit;
  let pieceCount = 0;
  for (const block of inode.blocks.blocksWithin(start, limit)) {
    if (blocks.length === STEP_BLOCKS || pieceCount >= STEP_PIECES) {
      next = block.index;
      break;
    }
    blocks.push(block);
    pieceCount += block.pieces.length;
  }
  if (mode & PUNCH_HOLE) return { blocks, next };
  return { blocks: Array.from({ length: next - start }, (_, index) => inode.blocks.obtain(start + index)), next };
}
