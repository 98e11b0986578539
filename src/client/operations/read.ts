import { covers, READ, writeToken } from '../../../cluster/tokens/token.js';
import { FsError } from '../../../fuse/errno.js';
import type { Ino, Result } from '../../../fuse/file-system.js';
import type { CachedInode } from '../cache/cached-inode.js';
import { endOf, type Piece, piecesWithin } from '../data/block.js';
import { ExtentGone, type ExtentReader } from '../data/extent-reader.js';
import type { Operations } from '../operation.js';
import { blockSpan } from './contents.js';

const ZEROS = Buffer.alloc(1 << 20);
const MAX_AHEAD_BYTES = 16 << 20;
/** The kernel's own read-ahead arrives a little out of order. */
const SEQUENTIAL_SLACK_BYTES = 2 << 20;
/** Each needs another node to have replaced the bytes during one read, or else the map is damaged. */
const MAX_ATTEMPTS = 50;

/** Where the reads of one descriptor are heading. */
export class ReadPattern {
  private next = 0;
  private streakBytes = 0;
  /** The first block not yet read ahead. */
  aheadOf = 0;

  /** Notes a read, and returns how far beyond it to read ahead. */
  advance(offset: number, length: number): number {
    const slack = Math.min(SEQUENTIAL_SLACK_BYTES, this.streakBytes);
    if (Math.abs(offset - this.next) > slack) {
      this.next = offset + length;
      this.streakBytes = this.aheadOf = 0;
      return 0;
    }
    this.next = Math.max(this.next, offset + length);
    this.streakBytes += length;
    return this.streakBytes < 128 << 10 ? 0 : Math.min(MAX_AHEAD_BYTES, 4 * this.streakBytes);
  }
}

export interface Read {
  readonly ino: Ino;
  readonly offset: number;
  readonly length: number;
  /** Absent for a read without read-ahead. */
  readonly pattern: ReadPattern | undefined;
  readonly noAtime: boolean;
}

export function read(ops: Operations, reader: ExtentReader, request: Read, attempt = 1): Result<Uint8Array[]> {
  const aheadBytes = attempt === 1 ? (request.pattern?.advance(request.offset, request.length) ?? 0) : 0;
  // The token is needed only to find the extents: the bytes that they hold cannot change.
  const parts = ops.run(() => startReads(ops, reader, request, aheadBytes));
  const result = parts instanceof Promise ? parts.then(gather) : gather(parts);
  if (!(result instanceof Promise)) return result;
  return result.catch((error) => {
    if (!(error instanceof ExtentGone)) throw error;
    if (attempt < MAX_ATTEMPTS) return read(ops, reader, request, attempt + 1);
    ops.context.runtime.log.error(`cannot read inode ${request.ino}: ${error.message}; run mmfsck`);
    throw new FsError('EIO', error.message);
  });
}

/** The bytes of a block between two offsets. */
export function readBlock(
  reader: ExtentReader,
  pieces: readonly Piece[],
  from: number,
  to: number,
): Result<Uint8Array>[] {
  const parts: Result<Uint8Array>[] = [];
  let position = from;
  const zerosUntil = (end: number): void => {
    for (; position < end; position = Math.min(end, position + ZEROS.length))
      parts.push(ZEROS.subarray(0, end - position));
  };
  for (const piece of piecesWithin(pieces, from, to)) {
    if (!piece.extent) continue;
    zerosUntil(piece.offset);
    parts.push(reader.read(piece.extent, piece.extentOffset, piece.length));
    position = endOf(piece);
  }
  zerosUntil(to);
  return parts;
}

function gather(parts: Result<Uint8Array>[]): Result<Uint8Array[]> {
  return parts.some((part) => part instanceof Promise) ? Promise.all(parts) : (parts as Uint8Array[]);
}

function startReads(ops: Operations, reader: ExtentReader, request: Read, aheadBytes: number): Result<Uint8Array>[] {
  const { ino, offset, pattern } = request;
  const { blockBytes } = ops.context.fileSystem();
  ops.leaveToRead();
  const inode = readableInode(ops, request);
  const length = Math.min(request.length, inode.record.size - offset);
  const shared = covers(ops.held(ino), READ);
  const { start, end } = blockSpan(ops, offset, length);
  if (length > 0) ops.blocks(inode, start, end);
  if (shared && !request.noAtime) ops.noteAccess(inode);
  if (length <= 0) return [];
  if (shared && pattern && aheadBytes > 0) {
    const wantedEnd = blockSpan(ops, offset, Math.min(length + aheadBytes, inode.record.size - offset)).end;
    const aheadEnd = Math.min(wantedEnd, inode.blocks.knownUntil(start));
    if (aheadEnd < wantedEnd) queueMicrotask(() => void fetchMapAhead(ops, ino, aheadEnd));
    for (const { pieces } of inode.blocks.blocksWithin(Math.max(start, pattern.aheadOf), aheadEnd)) {
      for (const { extent } of pieces) if (extent) reader.load(extent);
    }
    pattern.aheadOf = Math.max(pattern.aheadOf, aheadEnd);
  }
  const parts: Result<Uint8Array>[] = [];
  for (let index = start; index < end; index++) {
    const base = index * blockBytes;
    const pieces = inode.blocks.get(index)?.pieces ?? [];
    parts.push(...readBlock(reader, pieces, Math.max(0, offset - base), Math.min(blockBytes, offset + length - base)));
  }
  return parts;
}

/** The map of a fragmented file comes a few blocks at a time, and the reader is not to stop for each stretch. */
async function fetchMapAhead(ops: Operations, ino: Ino, index: number): Promise<void> {
  try {
    await ops.run(() => {
      const inode = covers(ops.held(ino), READ) ? ops.inode(ino, READ) : undefined;
      if (inode?.fetches === 0) ops.blocks(inode, index, index + 1);
    });
  } catch {
    // A failure shows again to the read that needs the map.
  }
}

/** One of several writers can read its own range, as far as it knows the file to reach. */
function readableInode(ops: Operations, { ino, offset, length }: Read): CachedInode {
  const held = ops.held(ino);
  if (held.mode === 'write') {
    const { start, end } = blockSpan(ops, offset, length);
    const inode = ops.inode(ino, held);
    if (covers(held, writeToken(start, end)) && offset + length <= inode.record.size) return inode;
  }
  return ops.inode(ino, READ);
}
