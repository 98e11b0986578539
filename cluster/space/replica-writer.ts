import type { ClusterView } from '../membership/cluster-view.js';
import type { FileSystemConfig } from '../membership/file-system-config.generated.js';
import type { NsdConfig } from '../membership/nsd-config.generated.js';
import { settingsOf } from '../membership/settings.js';
import type { NsdClient } from '../nsd/nsd-client.js';
import { isWhollyInDoubt } from '../nsd/serving.js';
import { hasCode, RpcError } from '../rpc/method.js';
import { messageOf, type Runtime, sleep } from '../runtime/runtime.js';
import type { Holder } from '../session/links.js';
import { type BlockName, DiskChooser, type Wish } from './disk-chooser.js';
import { countGroups, dataDisks, mayTakeData, openDisks, poolWithId } from './pools.js';
import type { DiskRuns, Placement } from './space.generated.js';
import { deviceRanges, overlaps, runOf, UNIT_BYTES, unitsFor, unitsOfDisk } from './space.js';
import type { SpaceClient } from './space-client.js';

const MIN_RETRY_MS = 2;
const MAX_RETRY_MS = 250;
const SETTLE_RETRY_MS = 1000;

export interface ReplicaWriterOptions {
  readonly holder: Holder;
  readonly runtime: Runtime;
  readonly cluster: ClusterView;
  readonly nsds: NsdClient;
  readonly space: SpaceClient;
  fileSystem(): FileSystemConfig;
}

/** Where some data is to go. */
export interface Target {
  readonly placement: Placement;
  readonly block?: BlockName;
  /** A disk to try first. */
  readonly prefer?: number;
  readonly avoid?: ReadonlySet<number>;
}

/** One attempt to give some data its copies. */
interface Round {
  readonly data: Uint8Array;
  readonly wish: Wish;
  /** The disks that have a copy, or are getting one. */
  readonly holding: NsdConfig[];
  readonly candidates: NsdConfig[];
  full: boolean;
}

/** Stripes data over a file system's disks, each copy in another failure group, and goes around disks that fail. */
export class ReplicaWriter {
  private readonly chooser: DiskChooser;
  /** Runs that a failed write may yet land in, by disk. */
  private readonly doubtful = new Map<number, Set<DiskRuns>>();
  /** The configuration under which a write last settled for fewer copies; until it changes, others need not wait. */
  private settledUnderVersion = 0;
  private stopped = false;

  constructor(private readonly options: ReplicaWriterOptions) {
    const freeBytesOf = (disk: NsdConfig): number =>
      options.space.freeBytes.get(disk.id) ?? unitsOfDisk(disk) * UNIT_BYTES;
    this.chooser = new DiskChooser(options.cluster.self, freeBytesOf);
  }

  /**
   * Resolves with durable copies, whose runs the caller releases. The application was told that its write succeeded, so
   * this never gives up. When failure groups are out of reach it settles for two copies at once, and for a single one
   * only after two lease durations, which outlast any fail-over; the file system's strictness can change both. Data that
   * its pool has not taken by then goes to any disk that will.
   */
  async write(data: Uint8Array, target: Target): Promise<DiskRuns[]> {
    const { runtime, cluster, fileSystem } = this.options;
    let copies: DiskRuns[] = [];
    let shortSince = runtime.clock.now();
    let anywhere = false;
    for (let pauseMs = MIN_RETRY_MS; ; pauseMs = Math.min(2 * pauseMs, MAX_RETRY_MS)) {
      const hadNone = copies.length === 0;
      const disks = this.disksFor(target, anywhere);
      const attempt = await this.attempt(data, copies, target, disks);
      copies = attempt.copies;
      const { strictness } = fileSystem();
      const config = cluster.config();
      if (copies.length >= target.placement.copies) return copies;
      const maySettle = copies.length > 0 && strictness !== 'always';
      if (maySettle && (strictness === 'no' || copies.length >= countGroups(disks))) return copies;
      const hopeless = maySettle && countGroups(this.usable(disks)) <= copies.length;
      if (hopeless && (copies.length > 1 || this.settledUnderVersion === config.version)) return copies;
      // Without a lease it is this node that is cut off, not the disks.
      if ((hadNone && copies.length > 0) || cluster.leaseLeftMs() === 0) shortSince = runtime.clock.now();
      const overdue = runtime.clock.now() - shortSince > 2 * settingsOf(config).leaseDurationMs;
      // Even under `always`: making room or emptying a disk takes a commit, which this write would hold up for ever.
      if (overdue && (maySettle || (copies.length > 0 && anywhere && attempt.noRoom))) {
        this.settledUnderVersion = config.version;
        return copies;
      }
      anywhere ||= disks.length === 0 || overdue;
      await sleep(runtime.clock, pauseMs);
    }
  }

  /** One attempt to add the copies that `existing` lacks. Returns the old and the new ones. */
  async complete(data: Uint8Array, existing: readonly DiskRuns[], target: Target): Promise<DiskRuns[]> {
    return (await this.attempt(data, existing, target, this.disksFor(target, false))).copies;
  }

  stop(): void {
    this.stopped = true;
  }

  private disksFor({ placement, avoid }: Target, anywhere: boolean): NsdConfig[] {
    const { cluster, fileSystem } = this.options;
    if (anywhere) return dataDisks(cluster.config(), fileSystem().id).filter(mayTakeData);
    return openDisks(cluster.config(), fileSystem(), placement.pool).filter(({ id }) => !avoid?.has(id));
  }

  private usable(disks: readonly NsdConfig[]): NsdConfig[] {
    return disks.filter((disk) => this.options.nsds.isUsable(disk.id) && !isWhollyInDoubt(disk));
  }

  /** `noRoom`: a disk was full, or no further failure group takes data. */
  private async attempt(
    data: Uint8Array,
    existing: readonly DiskRuns[],
    { placement, block, prefer }: Target,
    disks: readonly NsdConfig[],
  ): Promise<{ copies: DiskRuns[]; noRoom: boolean }> {
    const { cluster, fileSystem, space } = this.options;
    if (this.stopped) throw new RpcError('fenced', 'the session has ended');
    const holding = existing.flatMap(({ disk }) => cluster.config().nsds.find(({ id }) => id === disk) ?? []);
    const missing = Math.max(0, Math.min(placement.copies, countGroups([...disks, ...holding])) - existing.length);
    const wish = { pool: poolWithId(fileSystem(), placement.pool), copies: missing, block, prefer };
    const round: Round = {
      data,
      wish,
      holding,
      candidates: this.chooser.rank(this.usable(disks), holding, wish),
      full: false,
    };
    const added = await Promise.all(Array.from({ length: missing }, () => this.addCopy(round)));
    if (round.full && added.includes(undefined)) await space.reclaim(false).catch(this.note);
    const copies = [...existing, ...added.filter((copy) => copy !== undefined)];
    return { copies, noRoom: round.full || missing === 0 };
  }

  private async addCopy(round: Round): Promise<DiskRuns | undefined> {
    const { candidates, holding, data, wish } = round;
    for (;;) {
      const disk = this.stopped ? undefined : this.chooser.take(candidates, holding, wish);
      if (!disk) return undefined;
      holding.push(disk);
      try {
        const copy = await this.options.space.takeRuns(disk.id, unitsFor(data.length));
        if (copy) return await this.writeCopy(copy, data);
        round.full = true;
      } catch (error) {
        this.note(error);
      }
      holding.splice(holding.indexOf(disk), 1);
    }
  }

  private async writeCopy(copy: DiskRuns, data: Uint8Array): Promise<DiskRuns> {
    let done = 0;
    const ranges = deviceRanges(copy.runs, 0, data.length).map(({ offset, length }) => {
      done += length;
      return { offset, data: data.subarray(done - length, done) };
    });
    try {
      await this.options.nsds.write(copy.disk, this.options.holder, ranges);
      return copy;
    } catch (error) {
      this.options.space.abandon(copy);
      if (!this.doubtful.get(copy.disk)?.add(copy)) void this.clearDoubts(copy);
      throw error;
    }
  }

  private async clearDoubts(first: DiskRuns): Promise<void> {
    const { space, runtime } = this.options;
    const waiting = new Set([first]);
    this.doubtful.set(first.disk, waiting);
    while (waiting.size > 0 && !this.stopped) {
      const safe = await this.settle(first.disk, [...waiting]).catch(() => []);
      for (const copy of safe) {
        waiting.delete(copy);
        space.release(copy);
      }
      if (safe.length === 0) await sleep(runtime.clock, SETTLE_RETRY_MS);
    }
    this.doubtful.delete(first.disk);
  }

  /** Returns the copies in which no write can land any more. */
  private async settle(id: number, copies: DiskRuns[]): Promise<DiskRuns[]> {
    const disk = this.options.cluster.config().nsds.find((nsd) => nsd.id === id);
    if (!disk) return copies;
    const doubts = (await this.options.nsds.settle(id)).map((range) => runOf(disk, range));
    return copies.filter(({ runs }) => !runs.some((run) => doubts.some((doubt) => overlaps(run, doubt))));
  }

  private readonly note = (error: unknown): void => {
    if (!(error instanceof RpcError)) throw error;
    if (hasCode(error, 'fenced')) this.options.cluster.refresh();
    this.options.runtime.log.debug(`could not place a copy: ${messageOf(error)}`);
  };
}
