/** Serves the NSDs whose current server is this node, and refuses the writes of incarnations that have ended. */
import { hasEnded, type Incarnation } from '../membership/cluster-view.js';
import type { NsdConfig } from '../membership/nsd-config.generated.js';
import { RpcError } from '../rpc/method.js';
import type { Empty } from '../rpc/rpc.generated.js';
import type { Rpc } from '../rpc/rpc.js';
import { messageOf, type Runtime, type Timer } from '../runtime/runtime.js';
import { Signal } from '../runtime/signal.js';
import { type DeviceProvider, DIRECT_IO_BYTES } from './device.js';
import { DiskFinder } from './disk-finder.js';
import { SpareThreads } from './io-queue.js';
import { DATA_START_BYTES } from './label.js';
import { serveLabelling } from './labelling.js';
import type { DiskRequest, FenceReply, FenceRequest, ReadReply, ReadRequest, WriteRequest } from './nsd.generated.js';
import { CATCH_UP, FENCE, MAX_TRANSFER_BYTES, PROBE, READ, SETTLE, WRITE, type WriteRange } from './nsd-methods.js';
import { ServedDisk, TICK_MS } from './served-disk.js';
import { isShared, serverOf, serviceOf } from './serving.js';
import { type ChangeableCluster, Succession } from './succession.js';
import { doubtfulRanges } from './zones.js';

const REPORT_TICKS = 3;
const REFRESH_MS = 500;
const MAX_REFRESHES = 6;
const CLOSE_TIMEOUT_MS = 5000;
const CONFIRM_TIMEOUT_MS = 3000;

export interface NsdServerOptions {
  readonly rpc: Rpc;
  readonly runtime: Runtime;
  readonly cluster: ChangeableCluster;
  readonly devices: DeviceProvider;
  /** Called when a disk's health differs from the configuration's `failed`, and every few seconds while it does. */
  onHealth(nsdId: number, failed: boolean): void;
}

export class NsdServer {
  private readonly cluster: ChangeableCluster;
  /** By volume id, which outlasts an NSD's ids and tenures. */
  private readonly disks = new Map<string, ServedDisk>();
  private readonly finder: DiskFinder;
  private readonly succession: Succession;
  private readonly spare = new SpareThreads();
  private readonly changed: Signal;
  private readonly subscriptions: (() => void)[];
  private timer: Timer;
  private ticks = 0;
  /** Before this process has joined, its configuration may predate a fence that an earlier process confirmed. */
  private hasJoined = false;
  private stopped = false;

  constructor(private readonly options: NsdServerOptions) {
    const { rpc, runtime, cluster, devices } = options;
    const finder = new DiskFinder(devices, runtime.clock, cluster.config().id);
    this.cluster = cluster;
    this.changed = new Signal(runtime.clock);
    this.finder = finder;
    this.succession = new Succession({ cluster, finder, log: runtime.log, disks: this.disks });
    const whenClosed = (volumeId: string, version: number): Promise<void> => this.whenClosed(volumeId, version);
    this.subscriptions = [
      rpc.serve(READ, (request) => this.read(request)),
      rpc.serve(WRITE, (request) => this.write(request).then(empty)),
      rpc.serve(SETTLE, (request) => this.settle(request)),
      rpc.serve(PROBE, (request) => this.diskInTenure(request).probe().then(empty)),
      rpc.serve(FENCE, (request) => this.fence(request)),
      rpc.serve(CATCH_UP, ({ configVersion }) => this.catchUp(configVersion).then(empty)),
      ...serveLabelling({ rpc, devices, finder, whenClosed }),
      cluster.watch(() => this.follow()),
    ];
    this.timer = runtime.clock.after(TICK_MS, () => this.tick());
    this.follow();
  }

  /** Closes the disks. One that is stalled is left to close when its I/O returns. */
  async stop(): Promise<void> {
    this.stopped = true;
    this.timer.cancel();
    this.succession.stop();
    for (const unsubscribe of this.subscriptions) unsubscribe();
    this.follow();
    await this.changed.until(() => this.disks.size === 0, CLOSE_TIMEOUT_MS);
  }

  /** For this node's own reads. */
  readAtOnce(nsd: number, offset: number, length: number): Uint8Array | undefined {
    return this.findDisk(nsd)?.readAtOnce(offset, length);
  }

  private read({ nsd, offset, length }: ReadRequest): ReadReply | Promise<ReadReply> {
    const disk = this.diskOf(nsd);
    if (length > MAX_TRANSFER_BYTES) throw new RpcError('too-large', `a read of ${length} bytes is too large`);
    checkRange(disk.nsd, offset, length, 0);
    const cached = disk.readAtOnce(offset, length);
    return cached ? { payload: cached } : disk.read(offset, length).then((payload) => ({ payload }));
  }

  private write({ nsd, tenure, incarnation, ranges, payload }: WriteRequest): Promise<void> {
    const disk = this.diskInTenure({ nsd, tenure });
    const alignment = isShared(disk.nsd) ? DIRECT_IO_BYTES : 1;
    const refusal = this.refusalOf(incarnation);
    if (refusal) throw refusal;
    let position = 0;
    const pieces = ranges.map(({ offset, length }): WriteRange => {
      checkRange(disk.nsd, offset, length, DATA_START_BYTES);
      if (offset % alignment !== 0) throw new RpcError('bad-range', `${offset} is not aligned`);
      position += length;
      return { offset, data: payload.subarray(position - length, position) };
    });
    if (position !== payload.length) {
      throw new RpcError('malformed', `a write names ${position} bytes and carries ${payload.length}`);
    }
    return disk.write(pieces, () => this.refusalOf(incarnation));
  }

  private refusalOf(writer: Incarnation): RpcError | undefined {
    // `hasEnded` would take 0 for the incarnation of any node that is down.
    if (writer > 0 && !hasEnded(this.cluster.config(), writer)) return undefined;
    return new RpcError('fenced', `incarnation ${writer} is not in the cluster and may not write`);
  }

  private async fence(request: FenceRequest): Promise<FenceReply> {
    if (this.cluster.config().version < request.configVersion) await this.catchUp(request.configVersion);
    return this.settle(request);
  }

  private async settle(request: DiskRequest): Promise<FenceReply> {
    const disk = this.diskInTenure(request);
    // Once the tenure is over, the list of its predecessors no longer fits it.
    const nsd = this.cluster.config().nsds.find((each) => isSameDisk(each, disk.nsd));
    if (!nsd) throw new RpcError('not-serving', `NSD ${disk.nsd.name} is being closed`);
    await disk.drain();
    return { doubtful: await doubtfulRanges(nsd, (offset, length) => disk.read(offset, length)) };
  }

  private async whenClosed(volumeId: string, configVersion: number): Promise<void> {
    await this.catchUp(configVersion);
    if (!(await this.changed.until(() => !this.disks.has(volumeId), CLOSE_TIMEOUT_MS))) {
      throw new Error('the disk is still open, as its I/O hangs');
    }
  }

  private async catchUp(configVersion: number): Promise<void> {
    const isFresh = (): boolean => this.cluster.config().version >= configVersion;
    for (let refreshes = 0; !isFresh() && !this.stopped; refreshes++) {
      if (refreshes === MAX_REFRESHES) {
        throw new RpcError('stale-config', `node ${this.cluster.self} cannot fetch configuration ${configVersion}`);
      }
      this.cluster.refresh();
      await this.changed.until(() => isFresh() || this.stopped, REFRESH_MS);
    }
    if (this.stopped) throw new RpcError('not-serving', `node ${this.cluster.self} is shutting down`);
  }

  private diskInTenure({ nsd, tenure }: DiskRequest): ServedDisk {
    const disk = this.diskOf(nsd);
    if (serviceOf(disk.nsd).current.serial === tenure) return disk;
    throw new RpcError('not-serving', `the server of NSD ${disk.nsd.name} has changed`);
  }

  private findDisk(id: number): ServedDisk | undefined {
    for (const disk of this.disks.values()) if (disk.nsd.id === id) return disk;
    return undefined;
  }

  private diskOf(id: number): ServedDisk {
    const disk = this.findDisk(id);
    if (disk) return disk;
    if (id > this.cluster.config().lastNsdId) this.cluster.refresh();
    const reason = this.hasJoined ? `does not serve NSD ${id}` : 'has not joined the cluster yet';
    throw new RpcError('not-serving', `node ${this.cluster.self} ${reason}`);
  }

  private follow(): void {
    this.hasJoined ||= this.cluster.incarnation() > 0;
    const config = this.cluster.config();
    const serving = this.hasJoined && !this.stopped;
    const wanted = serving ? config.nsds.filter((nsd) => serverOf(nsd) === this.cluster.self && !nsd.stopped) : [];
    for (const disk of this.disks.values()) {
      if (disk.state !== 'closed' && !wanted.some((nsd) => isSameDisk(nsd, disk.nsd))) void this.retire(disk);
    }
    for (const nsd of wanted) if (!this.disks.has(nsd.volumeId)) this.disks.set(nsd.volumeId, this.serve(nsd));
    if (serving) this.succession.follow();
    this.changed.notify();
  }

  private serve(nsd: NsdConfig): ServedDisk {
    const { cluster, finder, spare } = this;
    const { devices, runtime } = this.options;
    const confirmTenure = async (): Promise<void> => {
      try {
        // An edit judges by a configuration that a majority has vouched for since the call.
        await cluster.change(({ nsds }) => {
          if (!nsds.some((each) => isSameDisk(each, nsd))) throw new Error('its server has changed');
        }, CONFIRM_TIMEOUT_MS);
      } catch (error) {
        throw new RpcError('not-serving', `node ${cluster.self} may not write to NSD ${nsd.name}: ${messageOf(error)}`);
      }
    };
    const onChange = (): void => this.report(nsd.volumeId);
    const { id: clusterId, version } = cluster.config();
    return new ServedDisk({
      nsd,
      clusterId,
      configVersion: version,
      devices,
      finder,
      spare,
      log: runtime.log,
      confirmTenure,
      onChange,
    });
  }

  /** The disk keeps its place until its I/O has returned, so that no successor confirms a fence ahead of it. */
  private async retire(disk: ServedDisk): Promise<void> {
    await disk.close();
    this.disks.delete(disk.nsd.volumeId);
    this.follow();
  }

  private tick(): void {
    this.timer = this.options.runtime.clock.after(TICK_MS, () => this.tick());
    const reportIsDue = ++this.ticks % REPORT_TICKS === 0;
    for (const [volumeId, disk] of this.disks) {
      disk.tick();
      if (reportIsDue) this.report(volumeId);
    }
    if (this.hasJoined) this.succession.tick();
  }

  private report(volumeId: string): void {
    const failed = this.disks.get(volumeId)?.hasFailed;
    if (failed === undefined) return;
    this.succession.noteHealth(volumeId, failed);
    const nsd = this.cluster.config().nsds.find((each) => each.volumeId === volumeId);
    if (nsd && serverOf(nsd) === this.cluster.self && nsd.failed !== failed) this.options.onHealth(nsd.id, failed);
  }
}

function empty(): Empty {
  return {};
}

function isSameDisk(a: NsdConfig, b: NsdConfig): boolean {
  const isServedAlike = serviceOf(a).current.serial === serviceOf(b).current.serial && isShared(a) === isShared(b);
  return (
    isServedAlike && a.id === b.id && a.path === b.path && a.volumeId === b.volumeId && a.sizeBytes === b.sizeBytes
  );
}

function checkRange(nsd: NsdConfig, offset: number, length: number, lowest: number): void {
  if (offset >= lowest && offset + length <= nsd.sizeBytes) return;
  const allowed = `bytes ${lowest} to ${nsd.sizeBytes} of NSD ${nsd.name}`;
  throw new RpcError('bad-range', `${length} bytes at ${offset} lie outside ${allowed}`);
}
