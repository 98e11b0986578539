/**
 * Makes a range of one file name the extents of another. The source's token stays until that is committed, and with it
 * the source's own references, so the extents cannot be freed meanwhile.
 */
import { samePlacement } from '../../../cluster/space/pools.js';
import { UNIT_BYTES } from '../../../cluster/space/space.js';
import type { Caller } from '../../../fuse/file-system.js';
import { allocatedBytesOf } from '../../metadata/pieces.js';
import type { CachedInode } from '../cache/cached-inode.js';
import { type Extent, type Piece, piecesWithin, splice } from '../data/block.js';
import { isBroken, placementOfExtent } from '../data/copy-plan.js';
import type { Operations } from '../operation.js';
import { blockSpan, noteChange, replacePieces, STEP_BLOCKS, STEP_PIECES } from './contents.js';
import { withoutPrivileges } from './privileges.js';
import type { PieceLimit } from './write.js';

export interface Sharing {
  /** Under a token that lets it be read. */
  readonly source: CachedInode;
  readonly sourceOffset: number;
  /** Under its exclusive token. */
  readonly target: CachedInode;
  readonly targetOffset: number;
  /** Above 0, and within the source. */
  readonly length: number;
  /** Share even what is fragmented, damaged, or not where the target's data belongs. */
  readonly asItIs?: boolean;
  readonly clearSetId?: Caller;
}

/** One atomic step, which ends with a block of the target. Returns its bytes: 0 if the first block must be copied. */
export function share(ops: Operations, limitPieces: PieceLimit, sharing: Sharing): number {
  const { source, sourceOffset, target, targetOffset, length } = sharing;
  const { blockBytes } = ops.context.fileSystem();
  const { start, end } = blockSpan(ops, targetOffset, length);
  const first = blockSpan(ops, sourceOffset, 0).start;
  const knownBytes = ops.blocks(source, first, first + 2) * blockBytes - sourceOffset;
  const sourceEnd = knownBytes >= length ? end : Math.floor((targetOffset + knownBytes) / blockBytes);
  const limit = Math.min(sourceEnd, ops.blocks(target, start, start + 1), start + STEP_BLOCKS);

  const changes = new Map<number, readonly Piece[]>();
  let [next, pieceCount, addedBytes] = [start, 0, 0];
  for (; next < limit && pieceCount < STEP_PIECES; next++) {
    const base = next * blockBytes;
    const [from, to] = [Math.max(0, targetOffset - base), Math.min(blockBytes, targetOffset + length - base)];
    const borrowed = borrow(ops, source, sourceOffset + (base - targetOffset), from, to);
    if (!sharing.asItIs && !suits(ops, sharing, borrowed)) break;
    const block = target.blocks.get(next);
    if (block && to - from < blockBytes) limitPieces(block);
    const old = block?.pieces ?? [];
    if (old.length + borrowed.length === 0) continue;
    const pieces = splice(old, from, to, borrowed);
    changes.set(next, pieces);
    pieceCount += pieces.length;
    addedBytes += allocatedBytesOf(pieces) - allocatedBytesOf(old);
  }
  if (next === start) return 0;
  ops.charge(target, addedBytes);

  const bytes = Math.min(length, next * blockBytes - targetOffset);
  ops.journal.lend(source);
  ops.journal.update(target, withoutPrivileges(target.record, sharing.clearSetId));
  for (const [index, pieces] of changes) {
    replacePieces(ops, target, target.blocks.obtain(index), pieces);
    for (const { extent } of pieces) target.blocks.weight += weightOf(extent);
  }
  noteChange(ops, target, targetOffset + bytes, addedBytes, true);
  return bytes;
}

/** The source's data between two offsets of a block that starts at `base` in it. What is only reserved becomes a hole. */
function borrow(ops: Operations, source: CachedInode, base: number, from: number, to: number): Piece[] {
  const { blockBytes } = ops.context.fileSystem();
  const { start, end } = blockSpan(ops, base + from, to - from);
  const borrowed = to - from === blockBytes;
  return source.blocks.blocksWithin(start, end).flatMap((block) => {
    // An open extent may still be repacked for the one block that it knows.
    if (block.open) ops.journal.closeExtent(block);
    const shift = block.index * blockBytes - base;
    const pieces = piecesWithin(block.pieces, from - shift, to - shift).filter(({ extent }) => extent);
    return pieces.map((piece) => ({ ...piece, offset: piece.offset + shift, borrowed }));
  });
}

function suits(ops: Operations, { source, target }: Sharing, pieces: readonly Piece[]): boolean {
  if (pieces.length > ops.context.fileSystem().blockBytes / UNIT_BYTES) return false;
  const wanted = ops.placementOf(target);
  return pieces.every(({ extent }) => {
    const { record, committed } = extent as Extent;
    if (!record) return !committed && samePlacement(ops.placementOf(source), wanted);
    return record.inline.length > 0 || (!isBroken(record) && samePlacement(placementOfExtent(record), wanted));
  });
}

function weightOf(extent: Extent | undefined): number {
  return (extent?.record?.inline.length ?? 0) + (extent?.record?.checksums.length ?? 0);
}
