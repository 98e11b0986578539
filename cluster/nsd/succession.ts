/** This node's part in moving disks between their servers: it takes disks over, and confirms that it has let go. */
import type { Edit } from '../membership/administration.js';
import type { ClusterView } from '../membership/cluster-view.js';
import type { ClusterConfig } from '../membership/config.generated.js';
import type { NsdConfig, Tenure } from '../membership/nsd-config.generated.js';
import { type Logger, messageOf } from '../runtime/runtime.js';
import { type DiskFinder, volumeOf } from './disk-finder.js';
import type { ServedDisk } from './served-disk.js';
import { appoint, isActive, releaseTenures, serverOf, serviceOf } from './serving.js';

/** Between two searches for a disk that this node does not see. */
const SEARCH_PAUSE_TICKS = 10;
/** After a disk has failed here: before this node relieves a server where it fails too, and one where it works. */
const RELIEF_PAUSE_TICKS = 10;
const RETURN_PAUSE_TICKS = 600;

export interface ChangeableCluster extends ClusterView {
  change(edit: Edit, timeoutMs?: number): Promise<unknown>;
}

export interface SuccessionOptions {
  readonly cluster: ChangeableCluster;
  readonly finder: DiskFinder;
  readonly log: Logger;
  /** By volume id, until all their I/O has returned. */
  readonly disks: ReadonlyMap<string, Pick<ServedDisk, 'nsd'>>;
}

export class Succession {
  /** By volume id, each for as long as its pause lasts. */
  private readonly failedAtTick = new Map<string, number>();
  private readonly missedAtTick = new Map<string, number>();
  private ticks = 0;
  private changing = false;
  private readonly searching = new Set<string>();
  /** Found here, and waiting to be claimed. */
  private readonly seen = new Set<string>();
  private stopped = false;

  constructor(private readonly options: SuccessionOptions) {}

  noteHealth(volumeId: string, failed: boolean): void {
    if (failed) this.failedAtTick.set(volumeId, this.ticks);
    else this.failedAtTick.delete(volumeId);
  }

  tick(): void {
    this.ticks++;
    for (const [id, tick] of this.failedAtTick)
      if (this.ticks - tick > RETURN_PAUSE_TICKS) this.failedAtTick.delete(id);
    for (const [id, tick] of this.missedAtTick)
      if (this.ticks - tick > SEARCH_PAUSE_TICKS) this.missedAtTick.delete(id);
    this.follow();
  }

  follow(): void {
    if (this.stopped) return;
    const config = this.options.cluster.config();
    for (const disk of config.nsds) if (this.wants(config, disk)) void this.search(disk);
    const owesRelease = (disk: NsdConfig): boolean => serviceOf(disk).former.some((each) => this.isOver(disk, each));
    if (!this.changing && (this.seen.size > 0 || config.nsds.some(owesRelease))) void this.change();
  }

  stop(): void {
    this.stopped = true;
  }

  private wants(config: ClusterConfig, disk: NsdConfig): boolean {
    const { self } = this.options.cluster;
    const server = serverOf(disk);
    if (server === self || disk.stopped || !disk.servers.includes(self) || !isActive(config, self)) return false;
    if (!isActive(config, server) || !disk.servers.includes(server)) return true;
    const failedAtTick = this.failedAtTick.get(disk.volumeId);
    if (disk.failed) return failedAtTick === undefined || this.ticks - failedAtTick > RELIEF_PAUSE_TICKS;
    return failedAtTick === undefined && disk.servers.indexOf(self) < disk.servers.indexOf(server);
  }

  /** A former tenure is never opened again, as configurations only get newer. */
  private isOver({ volumeId }: NsdConfig, { node, serial }: Tenure): boolean {
    const open = this.options.disks.get(volumeId);
    return node === this.options.cluster.self && (!open || serviceOf(open.nsd).current.serial !== serial);
  }

  private async search(disk: NsdConfig): Promise<void> {
    const { volumeId, name } = disk;
    if (this.searching.has(volumeId) || this.seen.has(volumeId) || this.missedAtTick.has(volumeId)) return;
    this.searching.add(volumeId);
    try {
      await this.options.finder.find(volumeOf(disk));
      this.seen.add(volumeId);
    } catch (error) {
      this.missedAtTick.set(volumeId, this.ticks);
      this.options.log.debug(`cannot take over NSD ${name}: ${messageOf(error)}`);
    }
    this.searching.delete(volumeId);
    this.follow();
  }

  /** One change for all disks, since a node that dies leaves many. After a failure, the next tick tries again. */
  private async change(): Promise<void> {
    const { cluster, log } = this.options;
    const claimed = new Set<string>();
    this.changing = true;
    try {
      await cluster.change((config) => {
        for (const volumeId of this.seen) claimed.add(volumeId);
        for (const disk of this.stopped ? [] : config.nsds) {
          releaseTenures(disk, (tenure) => this.isOver(disk, tenure));
          if (claimed.has(disk.volumeId) && this.wants(config, disk)) this.claim(disk);
        }
      });
    } catch (error) {
      log.debug(`cannot change the servers of disks: ${messageOf(error)}`);
      this.seen.clear();
      return;
    } finally {
      this.changing = false;
    }
    for (const volumeId of claimed) this.seen.delete(volumeId);
    this.follow();
  }

  private claim(disk: NsdConfig): void {
    try {
      appoint(disk, this.options.cluster.self);
    } catch (error) {
      this.missedAtTick.set(disk.volumeId, this.ticks);
      this.options.log.warn(messageOf(error));
    }
  }
}
