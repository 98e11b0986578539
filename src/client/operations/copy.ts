/** `copy_file_range`. It shares what it can and copies the rest. A long range takes several steps, each atomic. */
import { hasCode } from '../../../cluster/rpc/method.js';
import { EXCLUSIVE, READ } from '../../../cluster/tokens/token.js';
import { FsError } from '../../../fuse/errno.js';
import type { CopyOptions, Ino } from '../../../fuse/file-system.js';
import type { Session } from '../session.js';
import { checkFileSize } from './contents.js';
import { requireWritable } from './protection.js';
import { type ReadPattern, read } from './read.js';
import { share } from './share.js';
import { requireNoDeadBlocks } from './truncate.js';
import { write } from './write.js';

/** A call returns once it has moved this much data, since no signal can interrupt it. */
const MAX_MOVED_BYTES = 32 << 20;

export interface Copy extends CopyOptions {
  readonly source: Ino;
  readonly sourceOffset: number;
  readonly target: Ino;
  readonly targetOffset: number;
  readonly length: number;
  readonly pattern: ReadPattern;
}

/** Returns how many bytes it copied. As with `write`, a failure after the first of them shows in the next call. */
export async function copyRange(session: Session, copy: Copy): Promise<number> {
  const { source, sourceOffset, target, targetOffset, length } = copy;
  if (source === target && Math.abs(sourceOffset - targetOffset) < length) throw new FsError('EINVAL');
  let [done, moved] = [0, 0];
  try {
    while (done < length && moved < MAX_MOVED_BYTES) {
      const rest = {
        ...copy,
        sourceOffset: sourceOffset + done,
        targetOffset: targetOffset + done,
        length: length - done,
      };
      const shared = await session.ops.run(() => shareStep(session, rest));
      if (shared === undefined) break;
      const bytes = shared || (await moveBlock(session, rest));
      done += bytes;
      moved += bytes - shared;
    }
  } catch (error) {
    if (done === 0 || !(error instanceof FsError || hasCode(error, 'no-space', 'timeout'))) throw error;
  }
  return done;
}

/** `undefined` at the source's end. */
function shareStep({ ops, compactor }: Session, copy: Copy): number | undefined {
  ops.room();
  const target = ops.inode(copy.target, EXCLUSIVE);
  const source = ops.inode(copy.source, READ);
  const length = Math.min(copy.length, source.record.size - copy.sourceOffset);
  if (length <= 0) return undefined;
  checkFileSize(copy.targetOffset + length);
  requireWritable(ops, target, copy.targetOffset);
  requireNoDeadBlocks(ops, target);
  const bytes = share(ops, compactor.limitPieces, { ...copy, source, target, length });
  if (!copy.noAtime) ops.noteAccess(source);
  return bytes;
}

async function moveBlock({ ops, reader, compactor }: Session, copy: Copy): Promise<number> {
  const { source, sourceOffset, target, targetOffset, pattern, clearSetId } = copy;
  const { blockBytes } = ops.context.fileSystem();
  const length = Math.min(copy.length, blockBytes - (targetOffset % blockBytes));
  const data = Buffer.concat(
    await read(ops, reader, { ino: source, offset: sourceOffset, length, pattern, noAtime: true }),
  );
  await ops.run(() => write(ops, compactor.limitPieces, target, targetOffset, data, { clearSetId }));
  return data.length;
}
