import { messageOf, type Timer } from '../../../cluster/runtime/runtime.js';
import { roundToUnits, UNIT_BYTES } from '../../../cluster/space/space.js';
import { writeToken } from '../../../cluster/tokens/token.js';
import type { Ino } from '../../../fuse/file-system.js';
import type { CachedInode } from '../cache/cached-inode.js';
import { Need, type Operations } from '../operation.js';
import { noteChange } from '../operations/contents.js';
import { readBlock } from '../operations/read.js';
import { putBytes } from '../operations/write.js';
import { type Block, type Extent, endOf, type Piece, samePieces } from './block.js';
import { ExtentGone, type ExtentReader } from './extent-reader.js';

/** Writes that come in a burst share one compaction. */
const DELAY_MS = 2000;
const MAX_QUEUED_BLOCKS = 100_000;
const TIDY_EXTENTS = 32;
const TIDY_INLINE_BYTES = 128 << 10;
const TIDY_DEAD_BYTES = 16 << 10;

/** Whether a committed block is in many extents, burdens the metadata, or keeps much dead data alive. */
function isUntidy(pieces: readonly Piece[], blockBytes: number): boolean {
  const extents = new Set<Extent>();
  let liveBytes = 0;
  for (const { extent, length } of pieces) {
    if (!extent?.record) continue;
    extents.add(extent);
    liveBytes += length;
  }
  let [storedBytes, inlineBytes] = [0, 0];
  for (const { record } of extents) {
    storedBytes += record?.length ?? 0;
    inlineBytes += record?.inline.length ?? 0;
  }
  const wasteful =
    !pieces.every(({ borrowed }) => borrowed) && storedBytes - liveBytes >= Math.max(TIDY_DEAD_BYTES, liveBytes / 6);
  return wasteful || extents.size > TIDY_EXTENTS || inlineBytes > Math.min(TIDY_INLINE_BYTES, blockBytes / 2);
}

/** The ranges to rewrite. Gaps of less than a page become zeros, which touches no new page, but never past `fileEnd`. */
function rangesOf(pieces: readonly Piece[], fileEnd: number): { from: number; to: number }[] {
  const ranges: { from: number; to: number }[] = [];
  for (const piece of pieces) {
    if (!piece.extent && (piece.length >= UNIT_BYTES || endOf(piece) > fileEnd)) continue;
    const last = ranges.at(-1);
    if (last && piece.offset - last.to < UNIT_BYTES) last.to = endOf(piece);
    else ranges.push({ from: piece.offset, to: endOf(piece) });
  }
  return ranges;
}

/** Rewrites, as one extent, the blocks that this node's small writes and truncations have fragmented. */
export class Compactor {
  private readonly queue = new Map<string, { ino: Ino; index: number; dueAt: number }>();
  /** A block with this many pieces is compacted before it changes again. Compaction leaves at most half as many. */
  private readonly maxPieces: number;
  private readonly blockBytes: number;
  private timer: Timer | undefined;
  private stopped = false;

  constructor(
    private readonly ops: Operations,
    private readonly reader: ExtentReader,
  ) {
    this.blockBytes = ops.context.fileSystem().blockBytes;
    this.maxPieces = (4 * this.blockBytes) / UNIT_BYTES + 8;
  }

  consider({ ino, index, pieces }: Block): void {
    if (pieces.length === 0 || this.queue.size === MAX_QUEUED_BLOCKS || !isUntidy(pieces, this.blockBytes)) return;
    const key = `${ino}:${index}`;
    const { clock } = this.ops.context.runtime;
    if (!this.queue.has(key)) this.queue.set(key, { ino, index, dueAt: clock.now() + DELAY_MS });
    this.timer ??= clock.after(DELAY_MS, () => void this.work());
  }

  readonly limitPieces = ({ ino, index, pieces }: Block): void => {
    if (pieces.length >= this.maxPieces) throw new Need(() => this.compact(ino, index, 'write'), 0);
  };

  /** Gives a block new data where its file belongs, and leaves its extents to the other files that name them. */
  unshare(ino: Ino, index: number): Promise<void> {
    return this.compact(ino, index, 'placement');
  }

  stop(): void {
    this.stopped = true;
    this.timer?.cancel();
  }

  private async work(): Promise<void> {
    const { clock, log } = this.ops.context.runtime;
    for (const [key, { ino, index, dueAt }] of this.queue) {
      if (this.stopped) return;
      const waitMs = this.ops.limits.gate.isOpen ? dueAt - clock.now() : DELAY_MS;
      if (waitMs > 0) {
        this.timer = clock.after(waitMs, () => void this.work());
        return;
      }
      this.queue.delete(key);
      await this.compact(ino, index, 'tidiness').catch((error) =>
        log.debug(`inode ${ino} was not compacted: ${messageOf(error)}`),
      );
    }
    this.timer = undefined;
  }

  /**
   * Does nothing if the block changes meanwhile: whoever changed it will consider it again. It is not paced by QoS
   * when a write waits for it.
   */
  private async compact(ino: Ino, index: number, purpose: 'write' | 'tidiness' | 'placement'): Promise<void> {
    const { ops } = this;
    const current = (): { inode: CachedInode; pieces: readonly Piece[] } => {
      const inode = ops.inode(ino, writeToken(index, index + 1));
      ops.blocks(inode, index, index + 1);
      return { inode, pieces: inode.blocks.get(index)?.pieces ?? [] };
    };
    const { pieces, size, placement } = await ops.maintain(() => {
      const { inode, pieces } = current();
      return { pieces, size: inode.record.size, placement: ops.placementOf(inode) };
    });
    const moves = purpose === 'placement';
    if (!moves && pieces.length < this.maxPieces && !isUntidy(pieces, this.blockBytes)) return;
    const reads = pieces.filter(({ extent }) => extent && !extent.data).length;
    if (purpose !== 'write')
      await ops.limits.qos.admit(placement.pool, moves ? 'maintenance' : 'other', reads + placement.copies);
    const ranges = rangesOf(pieces, size - index * this.blockBytes);
    const contents: Buffer[] = [];
    try {
      for (const { from, to } of ranges)
        contents.push(Buffer.concat(await Promise.all(readBlock(this.reader, pieces, from, to))));
    } catch (error) {
      if (error instanceof ExtentGone) return;
      throw error;
    }
    const creditBytes = roundToUnits(contents.reduce((sum, bytes) => sum + bytes.length, 0));
    await ops.maintain(() => {
      ops.room();
      const { inode, pieces: now } = current();
      if (!samePieces(now, pieces)) return;
      ops.journal.spend(ops.credit(inode, creditBytes, !moves), creditBytes);
      const block = inode.blocks.obtain(index);
      let addedBytes = 0;
      for (const [at, { from }] of ranges.entries())
        addedBytes += putBytes(ops, inode, block, from, contents[at] as Buffer);
      noteChange(ops, inode, 0, addedBytes, false);
    });
  }
}
