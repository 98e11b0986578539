import type { NsdConfig } from '../membership/nsd-config.generated.js';
import { RpcError } from '../rpc/method.js';
import { messageOf } from '../runtime/runtime.js';
import '../runtime/with-resolvers.js';
import type { Device, DeviceProvider } from './device.js';
import { type DiskFinder, volumeOf } from './disk-finder.js';
import { IoQueue, type SpareThreads } from './io-queue.js';
import type { WriteRange } from './nsd-methods.js';
import { checkLabel, type Expectation, PROBE_RANGE, prepareDisk } from './prepare-disk.js';
import { isShared, serviceOf } from './serving.js';
import { ZoneGuard } from './zone-guard.js';
import { splitByZone, writeSlot } from './zones.js';

export const TICK_MS = 1000;
const STALL_TICKS = 10;
const REOPEN_TICKS = 2;
/** Most attempts to open a failed disk look only where it was. */
const OPENINGS_PER_SEARCH = 3;
/** A predecessor on the same host may still be closing the device. */
const BUSY_OPENINGS = 4;
const MAX_PENDING_REQUESTS = 8192;
const MAX_PENDING_BYTES = 512 << 20;

export interface ServedDiskOptions extends Expectation {
  readonly devices: DeviceProvider;
  readonly finder: DiskFinder;
  readonly spare: SpareThreads;
  /** Resolves only if, at some moment after the call, the tenure was still the disk's current one. */
  confirmTenure(): Promise<void>;
  /** The state has become `ready` or `failed`. */
  onChange(): void;
}

type Veto = () => RpcError | undefined;

interface Pending<T> extends PromiseWithResolvers<T> {
  readonly bytes: number;
  readonly isWrite: boolean;
}

/**
 * One NSD at its server, for one tenure: its requests, its flushes and its health.
 *
 * A failure rejects every unanswered request, and the disk is opened again only once all of its I/O has returned. As
 * only one flush runs at a time, no write is acknowledged by a flush that follows one which swallowed its error.
 */
export class ServedDisk {
  readonly nsd: NsdConfig;
  /** Requests queue up during the first `opening`. */
  state: 'opening' | 'ready' | 'failed' | 'closed' = 'opening';
  private readonly queue: IoQueue;
  private readonly pending = new Set<Pick<Pending<unknown>, 'promise' | 'reject' | 'bytes' | 'isWrite'>>();
  private readonly closed = Promise.withResolvers<void>();
  private device: Device | undefined;
  /** For a disk with several servers. */
  private guard: ZoneGuard | undefined;
  private refusal: RpcError | undefined;
  private failedOpenings = 0;
  private pendingBytes = 0;
  private writesAtDevice = 0;
  /** Written, and waiting for a flush that has not started. */
  private unflushed: Pending<void>[] = [];
  private flushing = false;
  private checkingLabel = false;
  private idleTicks = 0;
  private closingTicks = 0;
  /** The device is open, is this NSD, and has zones in the slot. */
  private mayClearSlot = false;

  constructor(private readonly options: ServedDiskOptions) {
    this.nsd = options.nsd;
    this.queue = new IoQueue(options.spare, () => this.closeIfDue());
    this.guard = this.newGuard();
    this.queue.runNow((progress) => this.open(progress));
  }

  /** `undefined` until that is known. I/O that hangs in a closed disk keeps this node from opening it again. */
  get hasFailed(): boolean | undefined {
    if (this.state === 'failed' || this.closingTicks > STALL_TICKS) return true;
    return this.state === 'ready' ? false : undefined;
  }

  /** Passes the queue, which orders nothing for readers: bytes are read only after their write was acknowledged. */
  readAtOnce(offset: number, length: number): Uint8Array | undefined {
    return this.state === 'ready' ? this.device?.readAtOnce?.(offset, length) : undefined;
  }

  read(offset: number, length: number): Promise<Uint8Array> {
    const request = this.admit<Uint8Array>(length, false);
    const run = async (): Promise<void> => {
      try {
        request.resolve(await (this.device as Device).read(offset, length));
      } catch (error) {
        const what = `cannot read ${length} bytes at ${offset} of NSD ${this.nsd.name}`;
        request.reject(new RpcError('io-error', `${what}: ${messageOf(error)}`));
        this.checkLabelSoon();
      }
    };
    this.queue.push({ run, cancel: request.reject });
    return request.promise;
  }

  /** Durable when it resolves. `veto` is asked in the same synchronous step in which each device write starts. */
  write(ranges: readonly WriteRange[], veto: Veto): Promise<void> {
    const bytes = ranges.reduce((sum, range) => sum + range.data.length, 0);
    const request = this.admit<void>(bytes, true);
    if (this.guard) this.writeGuarded(this.guard, request, ranges, veto).catch(request.reject);
    else this.writeRanges(ranges, veto).then(() => this.flushFor(request), request.reject);
    return request.promise;
  }

  probe(): Promise<void> {
    const request = this.admit<void>(0, true);
    this.writeRanges([PROBE_RANGE], () => undefined).then(() => this.flushFor(request), request.reject);
    return request.promise;
  }

  /** Resolves once no write admitted so far can still land. A failed disk can say so too, unless a write hangs in it. */
  async drain(): Promise<void> {
    await Promise.allSettled([...this.pending].filter(({ isWrite }) => isWrite).map(({ promise }) => promise));
    if (this.refusal && this.writesAtDevice > 0) throw this.refusal;
  }

  tick(): void {
    if (this.state === 'closed') this.closingTicks++;
    if (this.queue.tick() > STALL_TICKS) this.fail(`it has not answered for ${(STALL_TICKS * TICK_MS) / 1000} s`);
    if (this.state === 'ready' || this.state === 'closed' || !this.queue.idle) return;
    if (this.state === 'failed' && ++this.idleTicks < REOPEN_TICKS) return;
    this.idleTicks = 0;
    this.queue.runNow((progress) => this.open(progress));
  }

  /** Resolves once all I/O has returned and the device is closed, which for a stalled disk may be never. */
  close(): Promise<void> {
    if (this.state !== 'closed') {
      this.state = 'closed';
      this.refuse(new RpcError('not-serving', `NSD ${this.nsd.name} is being closed`));
      if (this.queue.idle) this.closeIfDue();
    }
    return this.closed.promise;
  }

  private admit<T>(bytes: number, isWrite: boolean): Pending<T> {
    if (this.refusal) throw this.refusal;
    if (this.pending.size >= MAX_PENDING_REQUESTS || this.pendingBytes + bytes > MAX_PENDING_BYTES) {
      throw new RpcError('busy', `too much I/O is queued for NSD ${this.nsd.name}`);
    }
    const request = { ...Promise.withResolvers<T>(), bytes, isWrite };
    this.pending.add(request);
    this.pendingBytes += bytes;
    const forget = (): void => {
      this.pending.delete(request);
      this.pendingBytes -= bytes;
    };
    request.promise.then(forget, forget);
    return request;
  }

  /** Zone by zone, since one write may touch more zones than a server can hold. */
  private async writeGuarded(
    guard: ZoneGuard,
    request: Pending<void>,
    ranges: readonly WriteRange[],
    veto: Veto,
  ): Promise<void> {
    for (const [zone, pieces] of splitByZone(this.nsd, ranges)) {
      await guard.inZone(zone, () => this.writeRanges(pieces, veto));
    }
    this.flushFor(request);
  }

  private writeRanges(ranges: readonly WriteRange[], veto: Veto): Promise<void> {
    return this.change(async (device, progress) => {
      for (const { offset, data } of ranges) {
        const refusal = this.refusal ?? veto();
        if (refusal) throw refusal;
        await device.write(offset, data);
        progress();
      }
    });
  }

  /** Queues work that writes. Any error of the device fails the disk. */
  private change(work: (device: Device, progress: () => void) => Promise<void>): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.refusal) throw this.refusal;
      const run = async (progress: () => void): Promise<void> => {
        this.writesAtDevice++;
        try {
          await work(this.device as Device, progress);
          resolve();
        } catch (error) {
          if (!(error instanceof RpcError)) this.fail(`a write failed: ${messageOf(error)}`);
          reject(this.refusal ?? error);
        }
        this.writesAtDevice--;
      };
      this.queue.push({ run, cancel: reject });
    });
  }

  private newGuard(): ZoneGuard | undefined {
    const { nsd, confirmTenure } = this.options;
    if (serviceOf(nsd).current.slot === 0) return undefined;
    return new ZoneGuard(async (zones) => {
      await this.change((device) => {
        this.mayClearSlot = true;
        return writeSlot(device, nsd, zones);
      });
      await confirmTenure();
    });
  }

  private flushFor(request: Pending<void>): void {
    if (this.refusal) return;
    this.unflushed.push(request);
    this.flushSoon();
  }

  private flushSoon(): void {
    if (this.flushing || this.unflushed.length === 0) return;
    this.flushing = true;
    const run = async (): Promise<void> => {
      const covered = this.unflushed;
      this.unflushed = [];
      try {
        await (this.device as Device).flush();
        for (const request of covered) request.resolve();
      } catch (error) {
        this.fail(`a flush failed: ${messageOf(error)}`);
      }
      this.flushing = false;
      this.flushSoon();
    };
    const cancel = (): void => {
      this.flushing = false;
    };
    this.queue.pushFirst({ run, cancel });
  }

  /** Tells a bad sector, which concerns only its reader, from a disk that is gone. */
  private checkLabelSoon(): void {
    if (this.checkingLabel || this.refusal) return;
    this.checkingLabel = true;
    const cancel = (): void => {
      this.checkingLabel = false;
    };
    const run = async (): Promise<void> => {
      await checkLabel(this.device as Device, this.options).catch((error) =>
        this.fail(`reads fail: ${messageOf(error)}`),
      );
      this.checkingLabel = false;
    };
    this.queue.push({ run, cancel });
  }

  private async open(progress: () => void): Promise<void> {
    const { devices, finder, log, nsd } = this.options;
    let path: string;
    try {
      await this.closeDevice();
      const search = this.failedOpenings++ % OPENINGS_PER_SEARCH === 0;
      ({ path } = await finder.find(volumeOf(nsd), search, progress));
      if (this.isClosed()) return;
      const device = await devices.open(path, isShared(nsd) ? 'share' : 'serve');
      this.device = device;
      await prepareDisk(device, path, this.options, progress);
    } catch (error) {
      const isBusy = (error as NodeJS.ErrnoException).code === 'EBUSY' && this.failedOpenings <= BUSY_OPENINGS;
      return isBusy ? undefined : this.fail(messageOf(error));
    }
    if (this.isClosed()) return;
    log.info(`NSD ${nsd.name} is ${this.state === 'failed' ? 'back in service' : 'served'} from ${path}`);
    if (this.state === 'failed') this.guard = this.newGuard();
    this.failedOpenings = 0;
    this.state = 'ready';
    this.refusal = undefined;
    this.queue.release();
    this.options.onChange();
  }

  private isClosed(): boolean {
    return this.state === 'closed';
  }

  private fail(reason: string): void {
    this.mayClearSlot = false;
    if (this.state === 'closed') return;
    const refusal = new RpcError('disk-failed', `NSD ${this.nsd.name} has failed: ${reason}`);
    this.refuse(refusal);
    if (this.state === 'failed') return;
    this.state = 'failed';
    this.options.log.warn(refusal.message);
    this.options.onChange();
  }

  private refuse(refusal: RpcError): void {
    this.refusal = refusal;
    this.unflushed = [];
    this.guard?.close(refusal);
    this.queue.hold(refusal);
    for (const request of this.pending) request.reject(refusal);
  }

  private closeIfDue(): void {
    if (this.state === 'closed') void this.letGo().then(this.closed.resolve);
  }

  private async letGo(): Promise<void> {
    try {
      // A node that shuts down cannot confirm the end of its tenure, but this frees its zones all the same.
      if (this.mayClearSlot) await writeSlot(this.device as Device, this.nsd, []);
    } catch (error) {
      this.options.log.warn(`cannot clear this node's slot on NSD ${this.nsd.name}: ${messageOf(error)}`);
    }
    await this.closeDevice();
  }

  private async closeDevice(): Promise<void> {
    const { device } = this;
    this.device = undefined;
    this.mayClearSlot = false;
    try {
      await device?.close();
    } catch (error) {
      this.options.log.warn(`cannot close NSD ${this.nsd.name}: ${messageOf(error)}`);
    }
  }
}
