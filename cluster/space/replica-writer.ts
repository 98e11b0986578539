import type { ClusterView } from '../membership/cluster-view.js';
import type { FileSystemConfig, NsdConfig } from '../membership/config.generated.js';
import { settingsOf } from '../membership/settings.js';
import type { NsdClient } from '../nsd/nsd-client.js';
import { hasCode, RpcError } from '../rpc/method.js';
import { messageOf, type Runtime, sleep } from '../runtime/runtime.js';
import type { Holder } from '../session/links.js';
import type { DiskRuns } from './space.generated.js';
import { dataDisks, deviceRanges, UNIT_BYTES, unitsFor, unitsOfDisk } from './space.js';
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

/** One attempt to give some data its copies. */
interface Round {
  readonly data: Uint8Array;
  /** Failure groups that have a copy, or are getting one. */
  readonly groups: Set<string>;
  readonly candidates: NsdConfig[];
  full: boolean;
}

/** Stripes data over a file system's disks, each copy in another failure group, and goes around disks that fail. */
export class ReplicaWriter {
  private readonly turns = new Map<number, number>();
  /** Runs that a failed write may yet land in, by disk. */
  private readonly doubtful = new Map<number, DiskRuns[]>();
  /** The configuration under which a write last settled for fewer copies; until it changes, others need not wait. */
  private settledUnderVersion = 0;
  private stopped = false;

  constructor(private readonly options: ReplicaWriterOptions) {}

  /** How many copies the file system's failure groups allow. */
  wantedCopies(): number {
    const groups = new Set(this.disks().map((disk) => disk.failureGroup));
    return Math.max(1, Math.min(this.options.fileSystem().dataCopies, groups.size));
  }

  /**
   * Resolves with durable copies, whose runs the caller releases. The application was told that its write succeeded, so
   * this never gives up. When failure groups are out of reach it settles for two copies at once, and for a single one
   * only after two lease durations, which outlast any fail-over.
   */
  async write(data: Uint8Array): Promise<DiskRuns[]> {
    const { runtime, cluster } = this.options;
    let copies: DiskRuns[] = [];
    let shortSince = runtime.clock.now();
    for (let pauseMs = MIN_RETRY_MS; ; pauseMs = Math.min(2 * pauseMs, MAX_RETRY_MS)) {
      const hadNone = copies.length === 0;
      copies = await this.complete(data, copies);
      if (copies.length >= this.wantedCopies()) return copies;
      const config = cluster.config();
      const hopeless = copies.length > 0 && this.usableGroups() <= copies.length;
      if (hopeless && (copies.length > 1 || this.settledUnderVersion === config.version)) return copies;
      // Without a lease it is this node that is cut off, not the disks.
      if (hadNone || cluster.leaseLeftMs() === 0) shortSince = runtime.clock.now();
      if (runtime.clock.now() - shortSince > 2 * settingsOf(config).leaseDurationMs) {
        this.settledUnderVersion = config.version;
        return copies;
      }
      await sleep(runtime.clock, pauseMs);
    }
  }

  /** One attempt to add the copies that `existing` lacks. Returns the old and the new ones. */
  async complete(data: Uint8Array, existing: readonly DiskRuns[]): Promise<DiskRuns[]> {
    if (this.stopped) throw new RpcError('fenced', 'the session has ended');
    const disks = this.disks();
    const holding = disks.filter(({ id }) => existing.some(({ disk }) => disk === id));
    const groups = new Set(holding.map((disk) => disk.failureGroup));
    const round: Round = { data, groups, candidates: this.rank(disks), full: false };
    const missing = Math.max(0, this.wantedCopies() - existing.length);
    const added = await Promise.all(Array.from({ length: missing }, () => this.addCopy(round)));
    if (round.full && added.includes(undefined)) await this.options.space.reclaim(false).catch(this.note);
    return [...existing, ...added.filter((copy) => copy !== undefined)];
  }

  stop(): void {
    this.stopped = true;
  }

  private disks(): NsdConfig[] {
    return dataDisks(this.options.cluster.config(), this.options.fileSystem().id);
  }

  private usableGroups(): number {
    const usable = this.disks().filter(({ id }) => this.options.nsds.isUsable(id));
    return new Set(usable.map((disk) => disk.failureGroup)).size;
  }

  /** Weighted round-robin: disks get data in proportion to their free space, so they fill up together. */
  private rank(disks: readonly NsdConfig[]): NsdConfig[] {
    const usable = disks.filter(({ id }) => this.options.nsds.isUsable(id));
    const free = usable.map(
      (disk) => 1 + (this.options.space.freeBytes.get(disk.id) ?? unitsOfDisk(disk) * UNIT_BYTES),
    );
    const total = free.reduce((sum, bytes) => sum + bytes, 0);
    const copies = this.wantedCopies();
    usable.forEach(({ id }, index) => {
      this.turns.set(
        id,
        Math.min(usable.length, (this.turns.get(id) ?? 0) + (copies * (free[index] as number)) / total),
      );
    });
    return usable.sort((a, b) => (this.turns.get(b.id) as number) - (this.turns.get(a.id) as number));
  }

  private async addCopy(round: Round): Promise<DiskRuns | undefined> {
    const { candidates, groups, data } = round;
    for (;;) {
      const index = candidates.findIndex(({ failureGroup }) => !groups.has(failureGroup));
      if (index < 0 || this.stopped) return undefined;
      const disk = candidates.splice(index, 1)[0] as NsdConfig;
      groups.add(disk.failureGroup);
      this.turns.set(disk.id, Math.max(-candidates.length - 2, (this.turns.get(disk.id) ?? 0) - 1));
      try {
        const copy = await this.options.space.takeRuns(disk.id, unitsFor(data.length));
        if (copy) return await this.writeCopy(copy, data);
        round.full = true;
      } catch (error) {
        this.note(error);
      }
      groups.delete(disk.failureGroup);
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
      if (!this.doubtful.get(copy.disk)?.push(copy)) void this.clearDoubts(copy);
      throw error;
    }
  }

  private async clearDoubts(first: DiskRuns): Promise<void> {
    const { nsds, space, runtime } = this.options;
    const waiting = [first];
    this.doubtful.set(first.disk, waiting);
    while (waiting.length > 0 && !this.stopped) {
      const count = waiting.length;
      try {
        await nsds.settle(first.disk);
        for (const copy of waiting.splice(0, count)) space.release(copy);
      } catch {
        await sleep(runtime.clock, SETTLE_RETRY_MS);
      }
    }
    this.doubtful.delete(first.disk);
  }

  private readonly note = (error: unknown): void => {
    if (!(error instanceof RpcError)) throw error;
    if (hasCode(error, 'fenced')) this.options.cluster.refresh();
    this.options.runtime.log.debug(`could not place a copy: ${messageOf(error)}`);
  };
}
