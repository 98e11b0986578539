/** Serves the NSDs whose first server is this node, and refuses the writes of incarnations that have ended. */
import { type ClusterView, hasEnded, type Incarnation } from '../membership/cluster-view.js';
import type { NsdConfig } from '../membership/nsd-config.generated.js';
import { RpcError } from '../rpc/method.js';
import type { Empty } from '../rpc/rpc.generated.js';
import type { Rpc } from '../rpc/rpc.js';
import type { Runtime, Timer } from '../runtime/runtime.js';
import { Signal } from '../runtime/signal.js';
import type { DeviceProvider } from './device.js';
import { SpareThreads } from './io-queue.js';
import { DATA_START_BYTES } from './label.js';
import type { FenceRequest, ReadReply, ReadRequest, WriteRequest } from './nsd.generated.js';
import { FENCE, MAX_TRANSFER_BYTES, PROBE, READ, SETTLE, WRITE, type WriteRange } from './nsd-methods.js';
import { ServedDisk, TICK_MS } from './served-disk.js';

const REPORT_TICKS = 3;
const REFRESH_MS = 500;
const MAX_REFRESHES = 6;
const STOP_TIMEOUT_MS = 5000;

export interface NsdServerOptions {
  readonly rpc: Rpc;
  readonly runtime: Runtime;
  readonly cluster: ClusterView;
  readonly devices: DeviceProvider;
  /** Called when a disk's health differs from the configuration's `failed`, and every few seconds while it does. */
  onHealth(nsdId: number, failed: boolean): void;
}

export class NsdServer {
  private readonly cluster: ClusterView;
  private readonly disks = new Map<number, ServedDisk>();
  private readonly spare = new SpareThreads();
  private readonly changed: Signal;
  private readonly subscriptions: (() => void)[];
  private timer: Timer;
  private ticks = 0;
  /** Before this process has joined, its configuration may predate a fence that an earlier process confirmed. */
  private hasJoined = false;
  private stopped = false;

  constructor(private readonly options: NsdServerOptions) {
    const { rpc, runtime, cluster } = options;
    this.cluster = cluster;
    this.changed = new Signal(runtime.clock);
    this.subscriptions = [
      rpc.serve(READ, (request) => this.read(request)),
      rpc.serve(WRITE, (request) => this.write(request).then(empty)),
      rpc.serve(SETTLE, ({ nsd }) => this.diskOf(nsd).drain().then(empty)),
      rpc.serve(PROBE, ({ nsd }) => this.diskOf(nsd).probe().then(empty)),
      rpc.serve(FENCE, (request) => this.fence(request).then(empty)),
      cluster.watch(() => this.follow()),
    ];
    this.timer = runtime.clock.after(TICK_MS, () => this.tick());
    this.follow();
  }

  /** Closes the disks. One that is stalled is left to close when its I/O returns. */
  async stop(): Promise<void> {
    this.stopped = true;
    this.timer.cancel();
    for (const unsubscribe of this.subscriptions) unsubscribe();
    this.follow();
    await this.changed.until(() => this.disks.size === 0, STOP_TIMEOUT_MS);
  }

  private async read({ nsd, offset, length }: ReadRequest): Promise<ReadReply> {
    const disk = this.diskOf(nsd);
    if (length > MAX_TRANSFER_BYTES) throw new RpcError('too-large', `a read of ${length} bytes is too large`);
    checkRange(disk.nsd, offset, length, 0);
    return { payload: await disk.read(offset, length) };
  }

  private write({ nsd, incarnation, ranges, payload }: WriteRequest): Promise<void> {
    const disk = this.diskOf(nsd);
    const refusal = this.refusalOf(incarnation);
    if (refusal) throw refusal;
    let position = 0;
    const pieces = ranges.map(({ offset, length }): WriteRange => {
      checkRange(disk.nsd, offset, length, DATA_START_BYTES);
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

  private async fence({ nsd, configVersion }: FenceRequest): Promise<void> {
    const isFresh = (): boolean => this.cluster.config().version >= configVersion;
    for (let refreshes = 0; !isFresh() && !this.stopped; refreshes++) {
      if (refreshes === MAX_REFRESHES) {
        throw new RpcError('stale-config', `node ${this.cluster.self} cannot fetch configuration ${configVersion}`);
      }
      this.cluster.refresh();
      await this.changed.until(() => isFresh() || this.stopped, REFRESH_MS);
    }
    if (this.stopped) throw new RpcError('not-serving', `node ${this.cluster.self} is shutting down`);
    await this.diskOf(nsd).drain();
  }

  private diskOf(id: number): ServedDisk {
    const disk = this.disks.get(id);
    if (disk) return disk;
    if (id > this.cluster.config().lastNsdId) this.cluster.refresh();
    const reason = this.hasJoined ? `does not serve NSD ${id}` : 'has not joined the cluster yet';
    throw new RpcError('not-serving', `node ${this.cluster.self} ${reason}`);
  }

  private follow(): void {
    this.hasJoined ||= this.cluster.incarnation() > 0;
    const config = this.cluster.config();
    const serving = this.hasJoined && !this.stopped;
    const wanted = serving ? config.nsds.filter((nsd) => nsd.servers[0] === this.cluster.self) : [];
    for (const disk of this.disks.values()) {
      if (disk.state !== 'closed' && !wanted.some((nsd) => isSameDisk(nsd, disk.nsd))) void this.retire(disk);
    }
    const { devices, runtime } = this.options;
    for (const nsd of wanted) {
      if (this.disks.has(nsd.id)) continue;
      const onChange = (): void => this.report(nsd.id);
      const options = { nsd, clusterId: config.id, devices, spare: this.spare, log: runtime.log, onChange };
      this.disks.set(nsd.id, new ServedDisk(options));
    }
    this.changed.notify();
  }

  /** The disk keeps its place until its I/O has returned, so that no successor confirms a fence ahead of it. */
  private async retire(disk: ServedDisk): Promise<void> {
    await disk.close();
    this.disks.delete(disk.nsd.id);
    this.follow();
  }

  private tick(): void {
    this.timer = this.options.runtime.clock.after(TICK_MS, () => this.tick());
    const reportIsDue = ++this.ticks % REPORT_TICKS === 0;
    for (const [id, disk] of this.disks) {
      disk.tick();
      if (reportIsDue) this.report(id);
    }
  }

  private report(id: number): void {
    const state = this.disks.get(id)?.state;
    if (state !== 'ready' && state !== 'failed') return;
    const failed = state === 'failed';
    if (this.cluster.config().nsds.some((nsd) => nsd.id === id && nsd.failed !== failed)) {
      this.options.onHealth(id, failed);
    }
  }
}

function empty(): Empty {
  return {};
}

function isSameDisk(a: NsdConfig, b: NsdConfig): boolean {
  return a.id === b.id && a.path === b.path && a.volumeId === b.volumeId && a.sizeBytes === b.sizeBytes;
}

function checkRange(nsd: NsdConfig, offset: number, length: number, lowest: number): void {
  if (offset >= lowest && offset + length <= nsd.sizeBytes) return;
  const allowed = `bytes ${lowest} to ${nsd.sizeBytes} of NSD ${nsd.name}`;
  throw new RpcError('bad-range', `${length} bytes at ${offset} lie outside ${allowed}`);
}
