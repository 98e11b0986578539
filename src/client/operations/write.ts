import type { Placement } from '../../../cluster/space/space.generated.js';
import { roundToUnits } from '../../../cluster/space/space.js';
import { EXCLUSIVE, writeToken } from '../../../cluster/tokens/token.js';
import type { Ino, Result, WriteOptions } from '../../../fuse/file-system.js';
import { allocatedBytesOf } from '../../metadata/pieces.js';
import type { CachedInode } from '../cache/cached-inode.js';
import { type Block, splice, takesMore, usableReservation } from '../data/block.js';
import { inlineLimit, MAX_INLINE_BYTES } from '../data/extent-writer.js';
import type { Operations } from '../operation.js';
import { blockSpan, checkFileSize, noteChange, replacePieces } from './contents.js';
import { withoutPrivileges } from './privileges.js';
import { requireWritable } from './protection.js';
import { requireNoDeadBlocks } from './truncate.js';

/** A write this long at the start of a later block is taken for part of a stream that will fill the block. */
const STREAMING_BYTES = 32 << 10;

/** Waits for a block to be compacted if it has too many pieces to take more. */
export type PieceLimit = (block: Block) => void;

/**
 * Returns the offset at which the data went. A write pays for its disk I/O here, before it is accepted, so that no
 * commit is ever held back. If it must wait, it does so outside the operation: with no token pinned and no deadline.
 */
export function write(
  ops: Operations,
  limitPieces: PieceLimit,
  ino: Ino,
  position: number,
  data: Uint8Array,
  options: WriteOptions,
  admitted = false,
): Result<number> {
  const { append, clearSetId } = options;
  ops.room();
  const offset = append ? ops.inode(ino, EXCLUSIVE).record.size : position;
  if (data.length === 0) return offset;
  const fileEnd = offset + data.length;
  checkFileSize(fileEnd);
  const { start, end } = blockSpan(ops, offset, data.length);
  const inode = ops.inode(ino, writeToken(start, end));
  requireWritable(ops, inode, offset);
  const { record } = inode;
  const unprivileged = withoutPrivileges(record, clearSetId);
  if (unprivileged !== record) ops.token(ino, EXCLUSIVE);
  requireNoDeadBlocks(ops, inode);
  ops.blocks(inode, start, end);

  const { blockBytes } = ops.context.fileSystem();
  const parts: { block: Block; from: number; bytes: Uint8Array }[] = [];
  const placement = ops.placementOf(inode);
  let creditBytes = 0;
  for (let index = start; index < end; index++) {
    const base = index * blockBytes;
    const from = Math.max(offset - base, 0);
    const bytes = data.subarray(base + from - offset, base + blockBytes - offset);
    const block = inode.blocks.obtain(index);
    limitPieces(block);
    creditBytes += costOf(block, placement, from, bytes.length, blockBytes);
    parts.push({ block, from, bytes });
  }
  const account = ops.credit(inode, creditBytes, fileEnd <= record.size && record.allocatedBytes >= record.size);
  const { qos } = ops.limits;
  if (qos.enabled && !admitted) {
    const extents = parts.filter(({ block, bytes }) => outgrowsInline(block, placement, bytes.length, blockBytes));
    const turn = qos.admit(placement.pool, 'other', extents.length * placement.copies);
    const again = (): Result<number> => write(ops, limitPieces, ino, position, data, options, true);
    if (turn) return turn.then(async () => await ops.run(again));
  }
  if (ops.limits.quotas.limitsBytes(record)) {
    ops.charge(
      inode,
      parts.reduce((sum, { block, from, bytes }) => sum + growthOf(block, from, bytes.length), 0),
    );
  }

  if (unprivileged !== record) ops.journal.update(inode, unprivileged);
  ops.journal.spend(account, creditBytes);
  let addedBytes = 0;
  for (const { block, from, bytes } of parts) addedBytes += putBytes(ops, inode, block, from, bytes);
  inode.lastWritten = end - 1;
  noteChange(ops, inode, fileEnd, addedBytes, true);
  return offset;
}

/** Returns by how much the file's allocation grew. */
export function putBytes(ops: Operations, inode: CachedInode, block: Block, from: number, bytes: Uint8Array): number {
  const { blockBytes } = ops.context.fileSystem();
  const streaming = from === 0 && block.index > 0 && bytes.length >= STREAMING_BYTES;
  const piece = ops.journal.append(block, ops.placementOf(inode), from, bytes, streaming ? blockBytes : 0);
  inode.blocks.weight += Math.min(bytes.length, MAX_INLINE_BYTES);
  const addedBytes = replacePieces(ops, inode, block, splice(block.pieces, from, from + bytes.length, [piece]));
  if (block.open?.usedBytes === blockBytes) ops.journal.closeExtent(block);
  return addedBytes;
}

/** The credit that a write takes: the growth of the block's open extent, less what was reserved for it. */
function costOf(block: Block, placement: Placement, from: number, length: number, blockBytes: number): number {
  const reservedBytes = usableReservation(block, placement, from, from + length);
  if (reservedBytes === length) return 0;
  const usedBytes = bytesBefore(block, placement, length, blockBytes);
  return Math.max(0, roundToUnits(usedBytes + length) - roundToUnits(usedBytes) - reservedBytes);
}

/** By how much a write raises the block's allocation. */
function growthOf({ pieces }: Block, offset: number, length: number): number {
  const written = { offset, length, extent: undefined, extentOffset: 0 };
  return allocatedBytesOf(splice(pieces, offset, offset + length, [written])) - allocatedBytesOf(pieces);
}

/** Whether these bytes are the ones that send their extent to the disks. */
function outgrowsInline(block: Block, placement: Placement, length: number, blockBytes: number): boolean {
  const usedBytes = bytesBefore(block, placement, length, blockBytes);
  return usedBytes <= inlineLimit(blockBytes) && usedBytes + length > inlineLimit(blockBytes);
}

/** What is already in the extent that a write will go to. */
function bytesBefore({ open }: Block, placement: Placement, length: number, blockBytes: number): number {
  return open && takesMore(open, placement, length, blockBytes) ? open.usedBytes : 0;
}
