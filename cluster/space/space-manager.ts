import type { ClusterView } from '../membership/cluster-view.js';
import type { FileSystemConfig } from '../membership/file-system-config.generated.js';
import type { NsdConfig } from '../membership/nsd-config.generated.js';
import type { NsdClient } from '../nsd/nsd-client.js';
import { isWhollyInDoubt } from '../nsd/serving.js';
import { RpcError } from '../rpc/method.js';
import type { Runtime } from '../runtime/runtime.js';
import type { Holder, HolderLink } from '../session/links.js';
import { clearRuns, emptyBitmap, fill, forEachRegion, joinRuns, withRuns } from './bitmap.js';
import { Capacity, type CapacityLedger, freeBytesOf, leaseShareAmong } from './capacity.js';
import { DiskFences } from './disk-fences.js';
import { dataDisks, mayTakeData } from './pools.js';
import type { Run, SpaceGrant, SpaceHoldings, SpaceRequest } from './space.generated.js';
import {
  leaseSpaceMethod,
  REGION_UNITS,
  recallMethod,
  reclaimMethod,
  UNIT_BYTES,
  unitsIn,
  unitsOfDisk,
} from './space.js';

const MAX_LEASE_UNITS = (32 << 20) / UNIT_BYTES;
/** Shorter runs are left to grow until nothing else remains. */
const GOOD_RUN_UNITS = 16;
/** Unless it takes more to hold what is needed. */
const MAX_LEASE_RUNS = 512;
const MAX_SCANNED_REGIONS = 16_384;

/** What is committed. */
export interface SpaceLedger extends CapacityLedger {
  bitmap(disk: number, region: number): Uint8Array | undefined;
  /** The configuration version that disk servers must have seen before a dead session's runs are leased again. */
  fenceVersion(): number;
  /** Resolves when the deletions in progress are done. */
  deletionsDone(): Promise<void>;
}

export interface SpaceManagerOptions {
  readonly link: HolderLink;
  readonly runtime: Runtime;
  readonly cluster: ClusterView;
  readonly nsds: NsdClient;
  readonly ledger: SpaceLedger;
  fileSystem(): FileSystemConfig;
}

/** Leases credit and runs during one term. What is free is what is neither committed nor leased. */
export class SpaceManager {
  private readonly leases = new Map<Holder, SpaceHoldings>();
  private readonly nextRegion = new Map<number, number>();
  private readonly fences: DiskFences;

  constructor(private readonly options: SpaceManagerOptions) {
    const { link, runtime, nsds, ledger } = options;
    this.fences = new DiskFences(nsds, runtime, () => ledger.fenceVersion());
    link.serve(leaseSpaceMethod, (request, holder) => this.lease(holder, request));
    link.serve(reclaimMethod, ({ thorough }) => this.reclaim(thorough).then(() => ({})));
  }

  /** Has every session return the runs that it does not use; if `thorough`, after a commit, and its credit too. */
  async reclaim(thorough: boolean): Promise<void> {
    const { link, ledger } = this.options;
    await Promise.all([...this.leases.keys()].map((holder) => link.call(holder, recallMethod, { thorough })));
    if (thorough) await ledger.deletionsDone();
  }

  /** Whether a session may yet commit a copy on the disk. Only sessions that have declared are known. */
  isLeased(disk: number): boolean {
    return [...this.leases.values()].some(({ disks }) =>
      disks.some((held) => held.disk === disk && held.runs.length > 0),
    );
  }

  declare(holder: Holder, held: SpaceHoldings): void {
    this.leases.set(holder, held);
  }

  drop(holder: Holder): void {
    this.leases.delete(holder);
  }

  /** Freed space is used before fresh space, which keeps sparse disk images small. */
  noteFreed(disk: number, region: number): void {
    this.nextRegion.set(disk, Math.min(region, this.nextRegion.get(disk) ?? 0));
  }

  /** In bytes of file data. */
  usage(): { totalBytes: number; freeBytes: number } {
    return this.capacity().usage();
  }

  freeBytesOf(disk: NsdConfig): number {
    return freeBytesOf(disk, this.options.ledger);
  }

  private capacity(): Capacity {
    const { cluster, fileSystem, ledger } = this.options;
    const doubtfulUnits = (disk: NsdConfig): number =>
      isWhollyInDoubt(disk) ? 0 : unitsIn(this.fences.doubtsOn(disk));
    return new Capacity(cluster.config(), fileSystem(), ledger, doubtfulUnits);
  }

  private async lease(holder: Holder, request: SpaceRequest): Promise<SpaceGrant> {
    const { held } = request;
    this.leases.set(holder, held);
    const disksNow = (): NsdConfig[] => dataDisks(this.options.cluster.config(), this.options.fileSystem().id);
    for (const each of disksNow()) this.fences.review(each);
    const wanted = disksNow().find(({ id }) => id === request.disk);
    if (wanted && request.units > 0 && !this.fences.holds(wanted)) {
      await this.fences.raise(wanted);
      if (this.leases.get(holder) !== held) throw new RpcError('superseded', 'a later request has come');
      if (!this.fences.holds(wanted)) throw new RpcError('unfenced', "the disk's server has not confirmed the fence");
    }
    const disks = disksNow();
    const disk = wanted && disks.find(({ id }) => id === wanted.id);
    const runs = disk && mayTakeData(disk) && request.units > 0 ? this.findRuns(disk, request.units) : [];
    held.disks.push({ disk: request.disk, runs });
    const free = disks.map((each) => ({ disk: each.id, bytes: this.freeBytesOf(each) }));
    if (!request.credit) return { creditBytes: 0, runs, free };
    const leased = [...this.leases.values()].flatMap(({ credits }) => credits);
    const creditBytes = this.capacity().grant(
      request.credit,
      request.replacing,
      leased,
      leaseShareAmong(this.leases.size),
    );
    held.credits.push({ placement: request.credit.placement, bytes: creditBytes });
    return { creditBytes, runs, free };
  }

  private findRuns(disk: NsdConfig, neededUnits: number): Run[] {
    const share = Math.floor((this.freeBytesOf(disk) / UNIT_BYTES) * leaseShareAmong(this.leases.size));
    const wantedUnits = Math.max(neededUnits, Math.min(MAX_LEASE_UNITS, share));
    for (const minRunUnits of [GOOD_RUN_UNITS, 1]) {
      const { runs, units } = this.scan(disk, neededUnits, wantedUnits, minRunUnits);
      if (units >= neededUnits) return joinRuns(runs);
    }
    return [];
  }

  private scan(
    disk: NsdConfig,
    neededUnits: number,
    wantedUnits: number,
    minRunUnits: number,
  ): { runs: Run[]; units: number } {
    const diskUnits = unitsOfDisk(disk);
    const regions = Math.ceil(diskUnits / REGION_UNITS);
    const leased = this.leasedBitmaps(disk.id);
    const doubts = this.fences.doubtsOn(disk);
    const first = this.nextRegion.get(disk.id) ?? 0;
    const runs: Run[] = [];
    let units = 0;
    for (let step = 0; step < Math.min(regions, MAX_SCANNED_REGIONS); step++) {
      const region = (first + step) % regions;
      const base = region * REGION_UNITS;
      const bitmap = leased.get(region) ?? this.options.ledger.bitmap(disk.id, region) ?? emptyBitmap();
      this.nextRegion.set(disk.id, region);
      for (const run of clearRuns(withRuns(bitmap, region, doubts), Math.min(REGION_UNITS, diskUnits - base))) {
        if (run.count < minRunUnits) continue;
        const count = Math.min(run.count, wantedUnits - units);
        runs.push({ start: base + run.start, count });
        units += count;
        if (units === wantedUnits || (runs.length >= MAX_LEASE_RUNS && units >= neededUnits)) return { runs, units };
      }
    }
    return { runs, units };
  }

  /** For each region with leases in it, the committed and the leased units together. */
  private leasedBitmaps(disk: number): Map<number, Uint8Array> {
    const bitmaps = new Map<number, Uint8Array>();
    const held = [...this.leases.values()].flatMap(({ disks, abandoned }) => [...disks, ...abandoned]);
    for (const run of held.flatMap((each) => (each.disk === disk ? each.runs : []))) {
      forEachRegion(run, (region, from, to) => {
        const bitmap =
          bitmaps.get(region) ?? Uint8Array.from(this.options.ledger.bitmap(disk, region) ?? emptyBitmap());
        fill(bitmap, from, to, true);
        bitmaps.set(region, bitmap);
      });
    }
    return bitmaps;
  }
}
