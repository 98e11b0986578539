/** Which disks get the copies of some data: striping by free space, block groups and write affinity. */
import { crc32 } from 'node:zlib';
import type { PoolConfig } from '../membership/file-system-config.generated.js';
import type { NsdConfig } from '../membership/nsd-config.generated.js';
import { serverOf } from '../nsd/serving.js';
import type { NodeId } from '../rpc/transport.js';
import { failureGroupOf } from './pools.js';

/** Which block of which file some data is. */
export interface BlockName {
  readonly ino: number;
  readonly index: number;
}

export interface Wish {
  readonly pool: PoolConfig;
  readonly copies: number;
  /** Absent for data that is being moved, which has no writer to stay close to. */
  readonly block?: BlockName;
  /** A disk to try first. */
  readonly prefer?: number;
}

const rackOf = ({ failureGroup }: NsdConfig): string => failureGroup.split(',')[0] as string;

export class DiskChooser {
  private readonly turns = new Map<number, number>();

  constructor(
    private readonly self: NodeId,
    private readonly freeBytesOf: (disk: NsdConfig) => number,
  ) {}

  /** Best first. Disks get data in proportion to their free space, so they fill up together. */
  rank(disks: readonly NsdConfig[], { pool, copies, block }: Wish): NsdConfig[] {
    const scores = new Map<NsdConfig, number>();
    const total = disks.reduce((sum, disk) => sum + 1 + this.freeBytesOf(disk), 0);
    for (const disk of disks) {
      const share = (1 + this.freeBytesOf(disk)) / total;
      if (block && pool.blockGroupFactor > 1) {
        const lot = lotOf(`${block.ino}/${Math.floor(block.index / pool.blockGroupFactor)}/${disk.id}`);
        scores.set(disk, Math.log(lot) / share);
      } else {
        const turn = Math.min(disks.length, (this.turns.get(disk.id) ?? 0) + copies * share);
        this.turns.set(disk.id, turn);
        scores.set(disk, turn);
      }
    }
    return [...disks].sort((a, b) => (scores.get(b) as number) - (scores.get(a) as number));
  }

  /** Takes from the ranked candidates the disk for the next copy, given those that have one. */
  take(candidates: NsdConfig[], holding: readonly NsdConfig[], wish: Wish): NsdConfig | undefined {
    const taken = holding.map(failureGroupOf);
    let best: NsdConfig | undefined;
    let lowest = Number.POSITIVE_INFINITY;
    for (const disk of candidates) {
      if (taken.includes(failureGroupOf(disk))) continue;
      const cost = this.costOf(disk, holding, wish);
      if (cost < lowest) [best, lowest] = [disk, cost];
    }
    if (!best) return undefined;
    candidates.splice(candidates.indexOf(best), 1);
    this.turns.set(best.id, Math.max(-candidates.length - 2, (this.turns.get(best.id) ?? 0) - 1));
    return best;
  }

  private costOf(disk: NsdConfig, holding: readonly NsdConfig[], wish: Wish): number {
    if (disk.id === wish.prefer) return -1;
    // Whatever the failure groups claim, one server is one point of failure.
    const sharesServer = holding.some((other) => serverOf(other) === serverOf(disk));
    return 2 * Number(sharesServer) + Number(!this.suitsAffinity(disk, holding, wish));
  }

  /**
   * The first copy stays on the writer. At depth 1 the second leaves its rack and the third joins the second's; at
   * depth 2 the second stays in the rack and the third leaves it.
   */
  private suitsAffinity(disk: NsdConfig, [first, second]: readonly NsdConfig[], { pool, block }: Wish): boolean {
    if (!pool.writeAffinity || pool.writeAffinityDepth === 0) return true;
    if (!first) return !block || serverOf(disk) === this.self;
    if (pool.writeAffinityDepth === 1) return second ? rackOf(disk) === rackOf(second) : rackOf(disk) !== rackOf(first);
    return (rackOf(disk) === rackOf(first)) === !second;
  }
}

/** Between 0 and 1. A CRC alone is linear, and would tie the lots of a group's disks to each other. */
function lotOf(name: string): number {
  let hash = crc32(name);
  for (let round = 0; round < 2; round++) hash = Math.imul(hash ^ (hash >>> 16), 0x45d9f3b);
  return ((hash >>> 0) + 0.5) / 2 ** 32;
}
