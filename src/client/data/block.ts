import { samePlacement } from '../../../cluster/space/pools.js';
import type { Placement } from '../../../cluster/space/space.generated.js';
import type { Ino } from '../../../fuse/file-system.js';
import type { Span } from '../../metadata/pieces.js';
import type { ExtentRecord } from '../../metadata/records.generated.js';

/** Bytes that never change once they are written, wherever they are now. */
export interface Extent {
  /** 0 until it is being stored. */
  id: number;
  /** Present once it is stored. */
  record: ExtentRecord | undefined;
  /** Present until it is on disks, and always for an inline extent. */
  data: Uint8Array | undefined;
  /** The batch that would have named it has been applied. */
  committed: boolean;
}

export interface Piece extends Span {
  /** `undefined` for a reserved range, which reads as zeros. */
  readonly extent: Extent | undefined;
  readonly extentOffset: number;
  /** It came with a whole block from another file, so what it leaves of its extent is probably in use there. */
  readonly borrowed?: boolean;
}

/** An extent that is still being filled. It only grows at its end, so what was read from it stays valid. */
export interface OpenExtent extends Extent {
  data: Uint8Array;
  usedBytes: number;
  readonly placement: Placement;
}

export function takesMore(open: OpenExtent, placement: Placement, length: number, blockBytes: number): boolean {
  return open.usedBytes + length <= blockBytes && samePlacement(open.placement, placement);
}

/** One block of one file, as this node knows it. */
export class Block {
  /** Sorted, without overlaps, and never changed in place. */
  pieces: readonly Piece[] = [];
  open: OpenExtent | undefined;
  /** Where room is kept for its reserved pieces. */
  reservedIn: Placement | undefined;
  /** The last transaction that changed it. */
  dirtyIn = 0;

  constructor(
    readonly ino: Ino,
    readonly index: number,
  ) {}
}

export const endOf = ({ offset, length }: Span): number => offset + length;

/** The part of a piece between two offsets, which must overlap it. */
export function clip(piece: Piece, from: number, to: number): Piece {
  const offset = Math.max(piece.offset, from);
  const length = Math.min(endOf(piece), to) - offset;
  if (length === piece.length) return piece;
  const { extent } = piece;
  return { offset, length, extent, extentOffset: extent ? piece.extentOffset + offset - piece.offset : 0 };
}

/** Also if the map was read anew in between. */
export function samePieces(some: readonly Piece[], others: readonly Piece[]): boolean {
  const same = (a: Piece, b: Piece): boolean =>
    a.offset === b.offset &&
    a.length === b.length &&
    a.extentOffset === b.extentOffset &&
    (a.extent === b.extent || (!!a.extent?.id && a.extent.id === b.extent?.id));
  return some.length === others.length && some.every((piece, at) => same(piece, others[at] as Piece));
}

export function piecesWithin(pieces: readonly Piece[], from: number, to: number): Piece[] {
  const within: Piece[] = [];
  for (const piece of pieces) if (piece.offset < to && endOf(piece) > from) within.push(clip(piece, from, to));
  return within;
}

/** Puts `middle`, which lies between the two offsets, in place of what was there, and joins what continues. */
export function splice(pieces: readonly Piece[], from: number, to: number, middle: readonly Piece[]): Piece[] {
  const result: Piece[] = [];
  const append = (piece: Piece): void => {
    const last = result.at(-1);
    const continues =
      last?.extent === piece.extent &&
      last !== undefined &&
      endOf(last) === piece.offset &&
      (!piece.extent || last.extentOffset + last.length === piece.extentOffset);
    if (continues) result[result.length - 1] = { ...last, length: last.length + piece.length };
    else result.push(piece);
  };
  for (const piece of pieces) if (piece.offset < from) append(clip(piece, 0, from));
  for (const piece of middle) append(piece);
  for (const piece of pieces) if (endOf(piece) > to) append(clip(piece, to, endOf(piece)));
  return result;
}

/** Reserves the holes between two offsets. */
export function reserve(pieces: readonly Piece[], from: number, to: number): Piece[] {
  const middle: Piece[] = [];
  let offset = from;
  const fillTo = (end: number): void => {
    if (end > offset) middle.push({ offset, length: end - offset, extent: undefined, extentOffset: 0 });
  };
  for (const piece of piecesWithin(pieces, from, to)) {
    fillTo(piece.offset);
    middle.push(piece);
    offset = endOf(piece);
  }
  fillTo(to);
  return splice(pieces, from, to, middle);
}

export function reservedBytesIn(pieces: readonly Piece[], from: number, to: number): number {
  let bytes = 0;
  for (const piece of pieces) {
    if (!piece.extent) bytes += Math.max(0, Math.min(endOf(piece), to) - Math.max(piece.offset, from));
  }
  return bytes;
}

/** A reservation is of no use to a file that has since changed its pool or its copies. */
export function usableReservation(block: Block, placement: Placement, from: number, to: number): number {
  return block.reservedIn && samePlacement(block.reservedIn, placement) ? reservedBytesIn(block.pieces, from, to) : 0;
}
