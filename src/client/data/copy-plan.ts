/** Which copies of an extent stay, which go, and how many it needs. It touches nothing. */
import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import type { FileSystemConfig } from '../../../cluster/membership/file-system-config.generated.js';
import { effectivePlacement, failureGroupOf, openDisks, poolWithId } from '../../../cluster/space/pools.js';
import type { DiskRuns, Placement } from '../../../cluster/space/space.generated.js';
import { isShort } from '../../metadata/accounts.js';
import type { ExtentRecord } from '../../metadata/records.generated.js';

export interface Goal {
  /** Copies on these disks count as missing, and are not read. */
  readonly lost?: ReadonlySet<number>;
  /** Copies on these disks are read, and replaced. */
  readonly vacate?: ReadonlySet<number>;
  /** The disk to try first for a new copy. */
  readonly prefer?: number;
  /** Where the extent belongs from now on. */
  readonly placement?: Placement;
  /** Vacate even if the failure groups that are left allow fewer copies than it has. */
  readonly mayLoseCopies?: boolean;
}

export function placementOfExtent({ pool, wantedCopies }: ExtentRecord): Placement {
  return { pool, copies: wantedCopies };
}

/** Fewer copies than wanted are no fault while the failure groups allow no more. */
export function lacksPossibleCopy(config: ClusterConfig, fileSystem: FileSystemConfig, extent: ExtentRecord): boolean {
  if (!isShort(extent)) return false;
  return new CopyPlan(config, fileSystem, extent, {}, extent.copies, []).missing > 0;
}

export class CopyPlan {
  readonly placement: Placement;
  /** In the right pool, each in a failure group of its own. */
  readonly kept: DiskRuns[] = [];
  /** How many more the failure groups allow. */
  readonly missing: number;
  /** Usable, but misplaced or surplus. */
  private readonly leaving: DiskRuns[] = [];
  /** Of the disks that the cluster has. */
  private readonly groups = new Map<number, string>();

  /** `good` copies have passed their checksums; `silent` ones could not be read. All others are given up. */
  constructor(
    config: ClusterConfig,
    fileSystem: FileSystemConfig,
    extent: ExtentRecord,
    private readonly goal: Goal,
    private readonly good: readonly DiskRuns[],
    silent: readonly DiskRuns[],
  ) {
    this.placement = effectivePlacement(config, fileSystem, goal.placement ?? placementOfExtent(extent));
    const { pool, copies } = this.placement;
    const { name } = poolWithId(fileSystem, pool);
    for (const disk of config.nsds) this.groups.set(disk.id, failureGroupOf(disk));
    for (const copy of [...good, ...silent]) {
      const disk = config.nsds.find(({ id }) => id === copy.disk);
      // A disk that is newer than this configuration is not one that has been deleted.
      if (!disk && copy.disk <= config.lastNsdId) continue;
      const fits = (!disk || disk.pool === name) && !goal.vacate?.has(copy.disk) && this.isApart(copy, this.kept);
      (fits && this.kept.length < copies ? this.kept : this.leaving).push(copy);
    }
    const open = openDisks(config, fileSystem, pool).filter(({ id }) => !goal.vacate?.has(id) && !goal.lost?.has(id));
    const possible = new Set([...open.map(failureGroupOf), ...this.kept.map((copy) => this.groupOf(copy))]).size;
    this.missing = Math.min(copies, possible) - this.kept.length;
  }

  /** The extent's copies once these are added. A copy leaves only if the data is then as safe as it was, or should be. */
  outcome(added: readonly DiskRuns[]): { to: DiskRuns[]; reached: boolean } {
    const to = [...this.kept, ...added];
    const groupsOf = (copies: readonly DiskRuns[]): number => new Set(copies.map((copy) => this.groupOf(copy))).size;
    const isProven = (copy: DiskRuns): boolean => this.good.includes(copy) || added.includes(copy);
    const limit = this.goal.mayLoseCopies ? Math.max(1, this.kept.length + this.missing) : this.placement.copies;
    const wanted = Math.min(limit, groupsOf([...this.kept, ...this.leaving]));
    const wantedProven = Math.min(limit, groupsOf(this.good));
    let reached = added.length === this.missing;
    for (const copy of this.leaving) {
      const provenNeeded = isProven(copy) && groupsOf(to.filter(isProven)) < wantedProven;
      if (!provenNeeded && (groupsOf(to) >= wanted || !this.isApart(copy, to))) continue;
      to.push(copy);
      reached = false;
    }
    return { to, reached };
  }

  private groupOf({ disk }: DiskRuns): string {
    return this.groups.get(disk) ?? `disk ${disk}`;
  }

  private isApart(copy: DiskRuns, others: readonly DiskRuns[]): boolean {
    return others.every((other) => this.groupOf(other) !== this.groupOf(copy));
  }
}
