/** Which copies of an extent stay, which go, and how many it needs. It touches nothing. */
import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import type { FileSystemConfig, QosClass } from '../../../cluster/membership/file-system-config.generated.js';
import type { NsdConfig } from '../../../cluster/membership/nsd-config.generated.js';
import { isUp } from '../../../cluster/nsd/serving.js';
import {
  effectivePlacement,
  failureGroupOf,
  openDisks,
  poolWithId,
  samePlacement,
  takesNewData,
} from '../../../cluster/space/pools.js';
import type { DiskRuns, Placement } from '../../../cluster/space/space.generated.js';
import { isShort } from '../../metadata/accounts.js';
import type { ExtentRecord } from '../../metadata/records.generated.js';

export interface Goal {
  /** Copies on these disks are not read, and are replaced. */
  readonly lost?: ReadonlySet<number>;
  /** Copies on these disks are read, and replaced. */
  readonly vacate?: ReadonlySet<number>;
  /** The disk to try first for a new copy. */
  readonly prefer?: number;
  /** Where the extent belongs from now on. */
  readonly placement?: Placement;
  /** A copy that is to be replaced goes even if the failure groups that are left allow no other in its place. */
  readonly mayLoseCopies?: boolean;
  /** One good copy on a disk that takes data is enough. */
  readonly minimal?: boolean;
  /** If the data cannot be read, the lost copies and the damaged ones to be vacated go all the same, even the last. */
  readonly acceptLoss?: boolean;
  /** `maintenance` if absent. */
  readonly qosClass?: QosClass;
}

export function placementOfExtent({ pool, wantedCopies }: ExtentRecord): Placement {
  return { pool, copies: wantedCopies };
}

/** An administrator has given up its last copy. Reading it gives EIO. */
/**
 * Where a file that belongs at `wanted` may have the extent put. One that other blocks name too never loses copies and
 * stays in its pool: `undefined` says that the file needs data of its own.
 */
export function placementFor(extent: ExtentRecord, wanted: Placement): Placement | undefined {
  if (extent.references <= 1 || extent.inline.length > 0) return wanted;
  return extent.pool === wanted.pool ? { ...wanted, copies: Math.max(wanted.copies, extent.wantedCopies) } : undefined;
}

export function isBroken({ copies, inline }: ExtentRecord): boolean {
  return copies.length === 0 && inline.length === 0;
}

/** The disks that are suspended, on their way out, or not for data, which they may have held before. */
export function closedDisks(config: ClusterConfig, fileSystem: FileSystemConfig): Set<number> {
  return new Set(
    config.nsds.flatMap((disk) => (disk.fileSystem === fileSystem.id && !takesNewData(disk) ? disk.id : [])),
  );
}

export function isOnlyOn({ copies }: ExtentRecord, disks: ReadonlySet<number>): boolean {
  return copies.length > 0 && copies.every(({ disk }) => disks.has(disk));
}

/** The copies that are worth trying to read. */
export function copiesInReach(config: ClusterConfig, extent: ExtentRecord, { lost }: Goal): DiskRuns[] {
  return extent.copies.filter((copy) => {
    const disk = config.nsds.find(({ id }) => id === copy.disk);
    return !lost?.has(copy.disk) && (!disk || isUp(config, disk));
  });
}

/** Fewer copies than wanted are no fault while the failure groups allow no more. */
export function lacksPossibleCopy(config: ClusterConfig, fileSystem: FileSystemConfig, extent: ExtentRecord): boolean {
  return isShort(extent) && new CopyPlan(config, fileSystem, extent, {}, extent.copies, []).missing > 0;
}

/** Whether a repair could change anything now, were all the copies in reach good and the disks not full. */
export function needsRepair(
  config: ClusterConfig,
  fileSystem: FileSystemConfig,
  extent: ExtentRecord,
  goal: Goal,
): boolean {
  const good = copiesInReach(config, extent, goal);
  if (good.length === 0) return false;
  const unread = extent.copies.filter((copy) => !good.includes(copy));
  const plan = new CopyPlan(config, fileSystem, extent, goal, good, unread);
  if (goal.placement && !samePlacement(plan.placement, placementOfExtent(extent))) return true;
  return plan.placeable > 0 || plan.outcome([]).to.length < extent.copies.length;
}

export class CopyPlan {
  readonly placement: Placement;
  /** In the right pool, each in a failure group of its own. */
  readonly kept: DiskRuns[] = [];
  /** How many more the failure groups allow. */
  readonly missing: number;
  /** How many of those the disks that are up allow. */
  readonly placeable: number;
  /** Not known to be damaged, but lost, misplaced or surplus. */
  private readonly leaving: DiskRuns[] = [];

  /** `good` copies have passed their checksums; `unread` ones were not or could not be read. All others are given up. */
  constructor(
    private readonly config: ClusterConfig,
    fileSystem: FileSystemConfig,
    extent: ExtentRecord,
    private readonly goal: Goal,
    private readonly good: readonly DiskRuns[],
    unread: readonly DiskRuns[],
  ) {
    this.placement = effectivePlacement(config, fileSystem, goal.placement ?? placementOfExtent(extent));
    const { pool, copies } = this.placement;
    const { name } = poolWithId(fileSystem, pool);
    const mayHold = (disk: number): boolean => !goal.vacate?.has(disk) && !goal.lost?.has(disk);
    for (const copy of [...good, ...unread]) {
      const disk = this.diskOf(copy);
      // A disk that is newer than this configuration is not one that has been deleted.
      if (!disk && copy.disk <= config.lastNsdId) continue;
      const fits = (!disk || disk.pool === name) && mayHold(copy.disk) && this.isApart(copy, this.kept);
      (fits && this.kept.length < copies ? this.kept : this.leaving).push(copy);
    }
    const open = openDisks(config, fileSystem, pool).filter(({ id }) => mayHold(id));
    const isSafe = this.kept.some((copy) => good.includes(copy) && open.some(({ id }) => id === copy.disk));
    const wanted = goal.minimal ? Math.min(copies, this.kept.length + Number(!isSafe)) : copies;
    const addableOn = (disks: readonly NsdConfig[]): number => {
      const groups = new Set([...disks.map(failureGroupOf), ...this.kept.map((copy) => this.groupOf(copy))]);
      return Math.min(wanted, groups.size) - this.kept.length;
    };
    this.missing = addableOn(open);
    this.placeable = addableOn(open.filter((disk) => isUp(config, disk)));
  }

  /** The extent's copies once these are added. A copy leaves only if the data is then as safe as it was, or should be. */
  outcome(added: readonly DiskRuns[]): { to: DiskRuns[]; reached: boolean } {
    const to = [...this.kept, ...added];
    const groupsOf = (copies: readonly DiskRuns[]): number => new Set(copies.map((copy) => this.groupOf(copy))).size;
    const isProven = (copy: DiskRuns): boolean => this.good.includes(copy) || added.includes(copy);
    const limit = this.enoughCopies();
    const wanted = Math.min(limit, groupsOf([...this.kept, ...this.leaving]));
    const wantedProven = Math.min(limit, groupsOf(this.good));
    // Two disks of one failure group are still safer than one.
    const wantedCount = Math.min(limit, this.kept.length + this.leaving.length);
    let reached = added.length >= this.missing;
    for (const copy of this.leaving) {
      const proven = to.filter(isProven);
      const provenNeeded = isProven(copy) && this.isApart(copy, proven) && groupsOf(proven) < wantedProven;
      const groupNeeded = groupsOf(to) < wanted && this.isApart(copy, to);
      if (!provenNeeded && !groupNeeded && to.length >= wantedCount) continue;
      to.push(copy);
      reached = false;
    }
    return { to, reached };
  }

  private enoughCopies(): number {
    if (this.goal.minimal) return 1;
    return this.goal.mayLoseCopies ? Math.max(1, this.kept.length + this.missing) : this.placement.copies;
  }

  private diskOf({ disk }: DiskRuns): NsdConfig | undefined {
    return this.config.nsds.find(({ id }) => id === disk);
  }

  private groupOf(copy: DiskRuns): string {
    const disk = this.diskOf(copy);
    return disk ? failureGroupOf(disk) : `disk ${copy.disk}`;
  }

  private isApart(copy: DiskRuns, others: readonly DiskRuns[]): boolean {
    return others.every((other) => this.groupOf(other) !== this.groupOf(copy));
  }
}
