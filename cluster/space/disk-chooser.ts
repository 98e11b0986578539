/** Which disks get the copies of some data: striping by free space, block groups and write affinity. */
import { crc32 } from 'node:zlib';
import type { PoolConfig } from '../membership/file-system-config.generated.js';
import type { NsdConfig } from '../membership/nsd-config.generated.js';
import { serverOf } from '../nsd/serving.js';
import type { NodeId } from '../rpc/transport.js';
import { failureGroupOf, takesNewData } from './pools.js';

/** What affinity or an outage has kept from a group, or forced on it, is soon forgotten. */
const MAX_TURNS = 8;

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

/** A failure group is chosen first, and then one of its disks. Both get data in proportion to their free space. */
export class DiskChooser {
  /** How many copies each is owed. Groups go by pool and name. */
  private readonly groupTurns = new Map<string, number>();
  private readonly diskTurns = new Map<number, number>();

  constructor(
    private readonly self: NodeId,
    private readonly freeBytesOf: (disk: NsdConfig) => number,
  ) {}

  /** The disks of the failure groups that have no copy yet, those of the best group first. */
  rank(disks: readonly NsdConfig[], holding: readonly NsdConfig[], wish: Wish): NsdConfig[] {
    const eligible = outsideGroupsOf(holding, disks);
    const sizes = new Map<string, number>();
    for (const disk of eligible) {
      sizes.set(failureGroupOf(disk), (sizes.get(failureGroupOf(disk)) ?? 0) + this.weightOf(disk));
    }
    const scores = new Map<string, number>();
    for (const [group, share] of sharesOf(sizes, wish.copies)) {
      const lot = lotOf(wish, `group ${group}`);
      // Pareto sampling: the groups with the best odds against their lots are drawn about as often as their shares say.
      if (lot) scores.set(group, (share * (1 - lot)) / (lot * (1 - share) + Number.EPSILON));
      else scores.set(group, this.addTurns(wish, group, share));
    }
    const scoreOf = (disk: NsdConfig): number => scores.get(failureGroupOf(disk)) as number;
    return eligible.sort((a, b) => scoreOf(b) - scoreOf(a));
  }

  /** Takes from the ranked candidates the disk for the next copy, given those that have one. */
  take(candidates: NsdConfig[], holding: readonly NsdConfig[], wish: Wish): NsdConfig | undefined {
    const eligible = outsideGroupsOf(holding, candidates);
    const costs = eligible.map((disk) => this.costOf(disk, holding, wish));
    const lowest = Math.min(...costs);
    const cheapest = eligible.filter((_, index) => costs[index] === lowest);
    if (!cheapest[0]) return undefined;
    const group = failureGroupOf(cheapest[0]);
    const peers = cheapest.filter((disk) => failureGroupOf(disk) === group);
    const disk = this.chooseAmong(peers, wish);
    if (!isGrouped(wish)) this.addTurns(wish, group, -1);
    candidates.splice(candidates.indexOf(disk), 1);
    return disk;
  }

  private weightOf(disk: NsdConfig): number {
    return 1 + this.freeBytesOf(disk);
  }

  private addTurns({ pool }: Wish, group: string, turns: number): number {
    const key = `${pool.id}/${group}`;
    const owed = Math.max(-MAX_TURNS, Math.min(MAX_TURNS, (this.groupTurns.get(key) ?? 0) + turns));
    this.groupTurns.set(key, owed);
    return owed;
  }

  private chooseAmong(peers: readonly NsdConfig[], wish: Wish): NsdConfig {
    const total = peers.reduce((sum, disk) => sum + this.weightOf(disk), 0);
    const scores = peers.map((disk) => {
      const share = this.weightOf(disk) / total;
      const lot = lotOf(wish, `disk ${disk.id}`);
      return lot ? Math.log(lot) / share : (this.diskTurns.get(disk.id) ?? 0) + share;
    });
    const best = scores.indexOf(Math.max(...scores));
    if (!isGrouped(wish)) {
      for (const [at, { id }] of peers.entries()) this.diskTurns.set(id, (scores[at] as number) - Number(at === best));
    }
    return peers[best] as NsdConfig;
  }

  private costOf(disk: NsdConfig, holding: readonly NsdConfig[], wish: Wish): number {
    if (disk.id === wish.prefer) return -1;
    // Whatever the failure groups claim, one server is one point of failure.
    const sharesServer = holding.some((other) => serverOf(other) === serverOf(disk));
    const worstFirst = [
      !takesNewData(disk),
      disk.pool !== wish.pool.name,
      sharesServer,
      !this.suitsAffinity(disk, holding, wish),
    ];
    return worstFirst.reduce((cost, drawback) => 2 * cost + Number(drawback), 0);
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

function outsideGroupsOf(holding: readonly NsdConfig[], disks: readonly NsdConfig[]): NsdConfig[] {
  const taken = holding.map(failureGroupOf);
  return disks.filter((disk) => !taken.includes(failureGroupOf(disk)));
}

/** The copies that each group should get of one extent: by its size, but never more than one. */
function sharesOf(sizes: ReadonlyMap<string, number>, copies: number): Map<string, number> {
  const shares = new Map<string, number>();
  let restBytes = [...sizes.values()].reduce((sum, size) => sum + size, 0);
  let restCopies = copies;
  for (const [group, size] of [...sizes].sort(([, a], [, b]) => b - a)) {
    const share = Math.min(1, (restCopies * size) / restBytes);
    shares.set(group, share);
    restBytes -= size;
    restCopies -= share;
  }
  return shares;
}

function isGrouped({ block, pool }: Wish): boolean {
  return block !== undefined && pool.blockGroupFactor > 1;
}

/** Between 0 and 1, and the same on all nodes for the blocks of one block group. `undefined` for other data. */
function lotOf(wish: Wish, entrant: string): number | undefined {
  const { block, pool } = wish;
  if (!block || !isGrouped(wish)) return undefined;
  let hash = crc32(`${block.ino}/${Math.floor(block.index / pool.blockGroupFactor)}/${entrant}`);
  // A CRC alone is linear, and would tie the entrants' lots to each other.
  for (let round = 0; round < 2; round++) hash = Math.imul(hash ^ (hash >>> 16), 0x45d9f3b);
  return ((hash >>> 0) + 0.5) / 2 ** 32;
}
