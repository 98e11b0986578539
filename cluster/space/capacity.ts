/** How much file data a pool has room for, and how much credit it can give. */
import type { ClusterConfig } from '../membership/config.generated.js';
import type { FileSystemConfig } from '../membership/file-system-config.generated.js';
import type { NsdConfig } from '../membership/nsd-config.generated.js';
import { isUp, isWhollyInDoubt } from '../nsd/serving.js';
import { RpcError } from '../rpc/method.js';
import {
  countGroups,
  dataDisks,
  dataPools,
  defaultPlacement,
  failureGroupOf,
  MAX_COPIES,
  openDisks,
  poolWithId,
} from './pools.js';
import type { Credit, Placement } from './space.generated.js';
import { UNIT_BYTES, unitsOfDisk } from './space.js';

const MAX_CREDIT_BYTES = 128 << 20;
/** A lease takes at most this share of what is left, so that others still find some. */
export const LEASE_SHARE = 1 / 16;

/** One lease for each session must fit with room to spare, or they would take turns at recalling each other's. */
export function leaseShareAmong(sessions: number): number {
  return Math.min(LEASE_SHARE, 1 / (2 * sessions));
}

/** What is committed. */
export interface CapacityLedger {
  usedUnits(disk: number): number;
  /** Data kept with the metadata. It counts against the default pool. */
  inlineBytes(): number;
  reservedBytes(placement: Placement): number;
}

/** How many bytes of data fit if each copy needs another failure group. With too few groups, each gets one copy. */
export function capacityBytes(
  disks: readonly NsdConfig[],
  copies: number,
  bytesOf: (disk: NsdConfig) => number,
): number {
  const groups = new Map<string, number>();
  for (const disk of disks) groups.set(failureGroupOf(disk), (groups.get(failureGroupOf(disk)) ?? 0) + bytesOf(disk));
  const sizes = [...groups.values()].sort((a, b) => b - a);
  let rest = sizes.reduce((sum, size) => sum + size, 0);
  let left = Math.min(copies, sizes.length);
  // A group larger than an even share takes one copy of everything, and no more.
  for (const size of sizes) {
    if (left === 1 || size <= rest / left) return Math.floor(rest / left);
    rest -= size;
    left--;
  }
  return 0;
}

function sizeOf(disk: NsdConfig): number {
  return unitsOfDisk(disk) * UNIT_BYTES;
}

export function freeBytesOf(disk: NsdConfig, ledger: CapacityLedger): number {
  return (unitsOfDisk(disk) - ledger.usedUnits(disk.id)) * UNIT_BYTES;
}

/** The room in a file system at one moment. */
export class Capacity {
  constructor(
    private readonly config: ClusterConfig,
    private readonly fileSystem: FileSystemConfig,
    private readonly ledger: CapacityLedger,
    /** In the zones of a disk's former servers, be they free or not. */
    private readonly doubtfulUnits: (disk: NsdConfig) => number,
  ) {}

  /** Of all pools, in bytes of file data with the default number of copies. */
  usage(): { totalBytes: number; freeBytes: number } {
    const sum = { totalBytes: 0, freeBytes: 0 };
    for (const pool of dataPools(this.config, this.fileSystem)) {
      const placement = { pool, copies: this.fileSystem.dataCopies };
      const { name } = poolWithId(this.fileSystem, pool);
      const disks = dataDisks(this.config, this.fileSystem.id).filter(
        (disk) => disk.pool === name && disk.status !== 'emptied',
      );
      const headroom = this.headroom(placement);
      sum.totalBytes += Math.max(0, capacityBytes(disks, placement.copies, sizeOf) - headroom);
      sum.freeBytes += Math.max(0, this.unpromised(placement, this.open(pool), []) - headroom);
    }
    return sum;
  }

  /** At least the wanted bytes or none, and more while space is plentiful. `leased` is all credit that is out. */
  grant({ placement, bytes }: Credit, replacing: boolean, leased: readonly Credit[], share = LEASE_SHARE): number {
    const { strictness } = this.fileSystem;
    const open = this.open(placement.pool);
    const working = open.filter((disk) => isUp(this.config, disk) && !isWhollyInDoubt(disk));
    const neededGroups = strictness === 'always' ? placement.copies : 1;
    if (countGroups(open) < neededGroups) return 0;
    if (countGroups(working) < neededGroups) throw new RpcError('busy', 'too few disks of the pool are up');
    const needed = strictness === 'no' ? { ...placement, copies: 1 } : placement;
    const headroom = this.headroom(needed);
    const left = Math.min(this.unpromised(needed, working, leased), this.unpromised(needed, open, leased)) - headroom;
    // Data that needs only one copy still takes all that it can get.
    const weight = strictness === 'no' ? Math.min(placement.copies, countGroups(open)) : 1;
    if (left + (replacing ? headroom / 2 : 0) < weight * bytes) return 0;
    return Math.max(bytes, Math.floor(Math.min(MAX_CREDIT_BYTES, (left / weight) * share)));
  }

  private open(pool: number): NsdConfig[] {
    return openDisks(this.config, this.fileSystem, pool);
  }

  /** It absorbs uneven placement, and lets a full pool overwrite and compact. */
  private headroom({ pool, copies }: Placement): number {
    const total = capacityBytes(this.open(pool), copies, sizeOf);
    return Math.floor(Math.min(total / 8, Math.max(total / 50, 16 << 20)));
  }

  private unpromised({ pool, copies }: Placement, disks: readonly NsdConfig[], leased: readonly Credit[]): number {
    const { config, fileSystem, ledger } = this;
    const groups = Math.max(1, countGroups(disks));
    // At worst, a byte promised with more copies takes the room of so many bytes with these.
    const weightOf = (other: number): number => Math.ceil(Math.min(other, groups) / Math.min(copies, groups));
    const roomOf = (disk: NsdConfig): number => freeBytesOf(disk, ledger) - this.doubtfulUnits(disk) * UNIT_BYTES;
    let left = capacityBytes(disks, copies, (disk) => Math.max(0, roomOf(disk)));
    if (pool === defaultPlacement(config, fileSystem).pool) left -= ledger.inlineBytes();
    for (let other = 1; other <= MAX_COPIES; other++) {
      left -= weightOf(other) * ledger.reservedBytes({ pool, copies: other });
    }
    for (const { placement, bytes } of leased) if (placement.pool === pool) left -= weightOf(placement.copies) * bytes;
    return left;
  }
}
