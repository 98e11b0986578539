/** What the operations that change a file's contents have in common. */
import { FsError } from '../../../fuse/errno.js';
import { allocatedBytesOf } from '../../metadata/pieces.js';
import type { CachedInode } from '../cache/cached-inode.js';
import type { Block, Piece } from '../data/block.js';
import type { Operations } from '../operation.js';

export const MAX_FILE_BYTES = 2 ** 52;
/** Blocks that one step of a long operation changes. */
export const STEP_BLOCKS = 1024;
/** Every piece of a changed block goes into the journal's batch, which has a limit. */
export const STEP_PIECES = 16_384;

export function checkFileSize(size: number): void {
  if (size > MAX_FILE_BYTES) throw new FsError('EFBIG');
}

/** The blocks that a range of bytes touches; `end` is excluded. */
export function blockSpan(ops: Operations, offset: number, length: number): { start: number; end: number } {
  const { blockBytes } = ops.context.fileSystem();
  return { start: Math.floor(offset / blockBytes), end: Math.ceil((offset + length) / blockBytes) };
}

/** Returns by how much the file's allocation grew. */
export function replacePieces(ops: Operations, inode: CachedInode, block: Block, pieces: readonly Piece[]): number {
  const addedBytes = allocatedBytesOf(pieces) - allocatedBytesOf(block.pieces);
  ops.journal.setPieces(inode, block, pieces);
  return addedBytes;
}

/** Records a change of contents in the inode, which grows to `size` if it is smaller. */
export function noteChange(
  ops: Operations,
  inode: CachedInode,
  size: number,
  addedBytes: number,
  visible: boolean,
): void {
  const now = visible ? ops.now() : undefined;
  if (ops.held(inode.ino).mode === 'write') {
    ops.journal.grow(inode, size, addedBytes, now);
    return;
  }
  const { record } = inode;
  ops.journal.update(inode, {
    ...record,
    size: Math.max(record.size, size),
    allocatedBytes: record.allocatedBytes + addedBytes,
    mtime: now ?? record.mtime,
    ctime: now ?? record.ctime,
  });
}
