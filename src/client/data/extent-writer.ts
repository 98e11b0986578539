import { NO_BYTES } from '../../../cluster/rpc/codec.js';
import { hasCode } from '../../../cluster/rpc/method.js';
import type { Clock } from '../../../cluster/runtime/runtime.js';
import type { ReplicaWriter, Target } from '../../../cluster/space/replica-writer.js';
import type { Placement } from '../../../cluster/space/space.generated.js';
import type { IdPool } from '../id-pool.js';
import type { Qos } from '../qos/qos.js';
import type { Block, Extent, OpenExtent } from './block.js';
import { checksumsOf } from './checksums.js';
import { WriteWindow } from './write-window.js';

/** An extent up to this size travels in the journal and stays with the metadata: one round trip, and no disk. */
export const MAX_INLINE_BYTES = 16 << 10;

/** With small blocks the limit is lower, or all data would be inline. */
export const inlineLimit = (blockBytes: number): number => Math.min(MAX_INLINE_BYTES, blockBytes / 4);

const countCopies = (copies: readonly unknown[]): number => copies.length;

/**
 * Gathers writes into extents and stores those. Their memory is never from Node's shared pool: an inline extent stays
 * cached, and would keep a whole slab alive.
 */
export class ExtentWriter {
  /** Memory taken by extents that are not yet stored. */
  bufferedBytes = 0;
  /** The part of that in extents that are still open. */
  openBytes = 0;
  readonly window = new WriteWindow();

  constructor(
    private readonly clock: Clock,
    private readonly replicas: ReplicaWriter,
    private readonly ids: IdPool,
    private readonly qos: Qos,
    private readonly onStored: () => void,
  ) {}

  /** Copies data to the end of the block's open extent, and returns where in it the data went. */
  append(block: Block, placement: Placement, data: Uint8Array, expectedBytes: number, maxBytes: number): number {
    block.open ??= { id: 0, record: undefined, data: NO_BYTES, committed: false, usedBytes: 0, placement };
    const { open } = block;
    const offset = open.usedBytes;
    open.usedBytes += data.length;
    if (open.usedBytes > open.data.length) {
      const grown = Buffer.allocUnsafeSlow(
        Math.min(maxBytes, Math.max(open.usedBytes, 2 * open.data.length, expectedBytes)),
      );
      if (offset > 0) grown.set(open.data.subarray(0, offset));
      this.bufferedBytes += grown.length - open.data.length;
      this.openBytes += grown.length - open.data.length;
      open.data = grown;
    }
    open.data.set(data, offset);
    return offset;
  }

  /** Ends the block's open extent. The result holds only bytes that are still in use, and is absent if none are. */
  close(block: Block): Extent | undefined {
    const open = block.open as OpenExtent;
    block.open = undefined;
    let liveBytes = 0;
    for (const { extent, length } of block.pieces) if (extent === open) liveBytes += length;
    this.bufferedBytes += liveBytes - open.data.length;
    this.openBytes -= open.data.length;
    if (liveBytes === 0) return undefined;
    if (liveBytes === open.usedBytes && 2 * liveBytes > open.data.length) {
      open.data = open.data.subarray(0, liveBytes);
      return open;
    }
    const data = Buffer.allocUnsafeSlow(liveBytes);
    const packed: Extent = { id: 0, record: undefined, data, committed: false };
    let position = 0;
    block.pieces = block.pieces.map((piece) => {
      if (piece.extent !== open) return piece;
      data.set(open.data.subarray(piece.extentOffset, piece.extentOffset + piece.length), position);
      position += piece.length;
      return { ...piece, extent: packed, extentOffset: position - piece.length };
    });
    return packed;
  }

  /** Resolves once a closed extent has its record and its durable copies. Fails only when the session ends. */
  async store(extent: Extent, target: Target, blockBytes: number): Promise<void> {
    const data = extent.data as Uint8Array;
    const { length } = data;
    while (this.ids.isEmpty) {
      await this.ids.refill().catch((error) => (hasCode(error, 'timeout') ? undefined : Promise.reject(error)));
    }
    extent.id = this.ids.take();
    if (length <= inlineLimit(blockBytes)) {
      extent.record = {
        length,
        references: 0,
        checksums: NO_BYTES,
        copies: [],
        wantedCopies: 0,
        inline: data,
        pool: 0,
      };
    } else {
      const checksums = checksumsOf(extent.id, data);
      const { pool, copies: wantedCopies } = target.placement;
      const startedAt = this.clock.now();
      this.window.begin(length);
      const copies = await this.qos.measure(pool, 'other', countCopies, length, this.replicas.write(data, target));
      this.window.end(length, this.clock.now() - startedAt);
      extent.record = { length, references: 0, checksums, copies, wantedCopies, inline: NO_BYTES, pool };
      extent.data = undefined;
    }
    this.bufferedBytes -= length;
    this.onStored();
  }
}
