import { READ } from '../../../cluster/tokens/token.js';
import { FsError } from '../../../fuse/errno.js';
import type { Ino } from '../../../fuse/file-system.js';
import { endOf } from '../data/block.js';
import type { Operations } from '../operation.js';
import { blockSpan } from './contents.js';

/** `SEEK_DATA` and `SEEK_HOLE`. A reserved range counts as a hole. */
export async function seek(ops: Operations, ino: Ino, offset: number, what: 'data' | 'hole'): Promise<number> {
  const { blockBytes } = ops.context.fileSystem();
  let position = offset;
  // Searches as far as the map is known, and says whether it found what it looks for.
  const step = (): boolean => {
    const inode = ops.inode(ino, READ);
    const { size } = inode.record;
    if (offset < 0 || offset >= size || (position >= size && what === 'data')) throw new FsError('ENXIO');
    const { start } = blockSpan(ops, position, 0);
    const end = Math.min(ops.blocks(inode, start, start + 1), Math.ceil(size / blockBytes));
    for (const { index, pieces } of inode.blocks.blocksWithin(start, end)) {
      for (const piece of pieces) {
        const [from, to] = [index * blockBytes + piece.offset, index * blockBytes + endOf(piece)];
        if (!piece.extent || to <= position) continue;
        if (what === 'data') position = Math.max(position, from);
        if (what === 'data' || from > position) return true;
        position = to;
      }
    }
    if (what === 'data') position = end * blockBytes;
    else position = Math.min(position, size);
    return what === 'hole' && (position < end * blockBytes || position === size);
  };
  while (!(await ops.run(step)));
  return position;
}
