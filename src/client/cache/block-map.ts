import { NO_BYTES } from '../../../cluster/rpc/codec.js';
import { LAST_BLOCK } from '../../../cluster/tokens/token.js';
import type { Ino } from '../../../fuse/file-system.js';
import type { BlockRange } from '../../manager/protocol.generated.js';
import { Block, type Extent } from '../data/block.js';

const BLOCK_WEIGHT = 400;
const PIECE_WEIGHT = 64;
/** Up to this many indexes it is quicker to try each than to sort the map's keys. */
const DENSE_SPAN = 4096;

interface Interval {
  start: number;
  end: number;
}

/** Decoded bytes are a view, which would keep the whole frame that they came in alive. */
export function detached(bytes: Uint8Array): Uint8Array {
  return bytes.length === 0 ? NO_BYTES : new Uint8Array(bytes);
}

/** The part of a file's map that this node knows. Within it, a block that is absent is a hole. */
export class BlockMap {
  private readonly blocks = new Map<number, Block>();
  /** Sorted, and apart from each other. */
  private known: Interval[] = [];
  /** Roughly the bytes of memory that it takes. */
  weight = 0;

  constructor(private readonly ino: Ino) {}

  get(index: number): Block | undefined {
    return this.blocks.get(index);
  }

  /** The index must be known. */
  obtain(index: number): Block {
    let block = this.blocks.get(index);
    if (!block) {
      block = new Block(this.ino, index);
      this.blocks.set(index, block);
      this.weight += BLOCK_WEIGHT;
    }
    return block;
  }

  /** The first index from `index` on that is not known. */
  knownUntil(index: number): number {
    for (const { start, end } of this.known) if (start <= index && index < end) return end;
    return index;
  }

  /** The blocks from `start` up to `end` that are not holes, in order. */
  blocksWithin(start: number, end: number): Block[] {
    const within: Block[] = [];
    if (end - start <= Math.min(DENSE_SPAN, this.blocks.size)) {
      for (let index = start; index < end; index++) {
        const block = this.blocks.get(index);
        if (block?.pieces.length) within.push(block);
      }
      return within;
    }
    for (const [index, block] of this.blocks)
      if (index >= start && index < end && block.pieces.length) within.push(block);
    return within.sort((a, b) => a.index - b.index);
  }

  /** There are no blocks but those that it has. */
  markComplete(): void {
    this.known = [{ start: 0, end: LAST_BLOCK }];
  }

  /** Takes what the manager has committed, except where this node knows better. */
  absorb(range: BlockRange): void {
    const extents = new Map<number, Extent>();
    for (const { id, extent: record } of range.extents) {
      record.inline = detached(record.inline);
      record.checksums = detached(record.checksums);
      extents.set(id, { id, record, data: record.inline.length > 0 ? record.inline : undefined, committed: true });
      this.weight += record.inline.length + record.checksums.length;
    }
    for (const { index, block } of range.blocks) {
      if (this.knownUntil(index) > index) continue;
      this.weight += PIECE_WEIGHT * block.pieces.length;
      this.obtain(index).reservedIn = block.reservedIn;
      this.obtain(index).pieces = block.pieces.map(({ offset, length, extent: id, extentOffset }) => {
        // An extent whose record is missing must fail its reads, not pass for zeros.
        const extent =
          id === 0 ? undefined : (extents.get(id) ?? { id, record: undefined, data: undefined, committed: true });
        return { offset, length, extent, extentOffset };
      });
    }
    this.learn(range.start, range.end);
  }

  /** Forgets all but the blocks changed after the given transaction. */
  trim(committed: number): void {
    this.known = [];
    for (const [index, block] of this.blocks) if (block.dirtyIn <= committed) this.blocks.delete(index);
    for (const index of [...this.blocks.keys()].sort((a, b) => a - b)) this.learn(index, index + 1);
    this.weight = BLOCK_WEIGHT * this.blocks.size;
  }

  private learn(start: number, end: number): void {
    const joined = { start, end };
    const apart = this.known.filter((other) => {
      if (other.end < start || other.start > end) return true;
      joined.start = Math.min(joined.start, other.start);
      joined.end = Math.max(joined.end, other.end);
      return false;
    });
    this.known = [...apart, joined].sort((a, b) => a.start - b.start);
  }
}
