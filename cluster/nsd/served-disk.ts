import type { NsdConfig } from '../membership/nsd-config.generated.js';
import { RpcError } from '../rpc/method.js';
import { type Logger, messageOf } from '../runtime/runtime.js';
import '../runtime/with-resolvers.js';
import type { Device, DeviceProvider } from './device.js';
import { IoQueue, type SpareThreads } from './io-queue.js';
import { LABEL_BLOCK_BYTES, PROBE_OFFSET_BYTES, readLabel } from './label.js';
import type { WriteRange } from './nsd-methods.js';

export const TICK_MS = 1000;
const STALL_TICKS = 10;
const REOPEN_TICKS = 2;
const MAX_PENDING_REQUESTS = 8192;
const MAX_PENDING_BYTES = 512 << 20;
const PROBE_RANGE: WriteRange = { offset: PROBE_OFFSET_BYTES, data: new Uint8Array(LABEL_BLOCK_BYTES) };

export interface ServedDiskOptions {
  readonly nsd: NsdConfig;
  readonly clusterId: string;
  readonly devices: DeviceProvider;
  readonly spare: SpareThreads;
  readonly log: Logger;
  /** The state has become `ready` or `failed`. */
  onChange(): void;
}

interface Pending<T> extends PromiseWithResolvers<T> {
  readonly bytes: number;
  readonly isWrite: boolean;
}

/**
 * One NSD at its server: its requests, its flushes and its health.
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
  private refusal: RpcError | undefined;
  private pendingBytes = 0;
  private writesAtDevice = 0;
  /** Written, and waiting for a flush that has not started. */
  private unflushed: Pending<void>[] = [];
  private flushing = false;
  private checkingLabel = false;
  private idleTicks = 0;

  constructor(private readonly options: ServedDiskOptions) {
    this.nsd = options.nsd;
    this.queue = new IoQueue(options.spare, () => this.closeIfDue());
    this.queue.runNow((progress) => this.open(progress));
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
  write(ranges: readonly WriteRange[], veto: () => RpcError | undefined): Promise<void> {
    const bytes = ranges.reduce((sum, range) => sum + range.data.length, 0);
    const request = this.admit<void>(bytes, true);
    const run = async (progress: () => void): Promise<void> => {
      this.writesAtDevice++;
      try {
        for (const { offset, data } of ranges) {
          const refusal = this.refusal ?? veto();
          if (refusal) return request.reject(refusal);
          await (this.device as Device).write(offset, data);
          progress();
        }
        if (this.refusal) return;
        this.unflushed.push(request);
        this.flushSoon();
      } catch (error) {
        this.fail(`a write failed: ${messageOf(error)}`);
      } finally {
        this.writesAtDevice--;
      }
    };
    this.queue.push({ run, cancel: request.reject });
    return request.promise;
  }

  probe(): Promise<void> {
    return this.write([PROBE_RANGE], () => undefined);
  }

  /** Resolves once no write admitted so far can still land. A failed disk can say so too, unless a write hangs in it. */
  async drain(): Promise<void> {
    await Promise.allSettled([...this.pending].filter(({ isWrite }) => isWrite).map(({ promise }) => promise));
    if (this.refusal && this.writesAtDevice > 0) throw this.refusal;
  }

  tick(): void {
    if (this.queue.tick() > STALL_TICKS) this.fail(`it has not answered for ${(STALL_TICKS * TICK_MS) / 1000} s`);
    if (this.state !== 'failed' || !this.queue.idle || ++this.idleTicks < REOPEN_TICKS) return;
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
      await this.checkLabel(this.device as Device).catch((error) => this.fail(`reads fail: ${messageOf(error)}`));
      this.checkingLabel = false;
    };
    this.queue.push({ run, cancel });
  }

  private async checkLabel(device: Device): Promise<void> {
    const { clusterId, nsd } = this.options;
    const label = await readLabel(device);
    if (!label) throw new Error(`${nsd.path} has no label`);
    if (label.clusterId !== clusterId) throw new Error(`${nsd.path} belongs to the cluster with id ${label.clusterId}`);
    if (label.volumeId !== nsd.volumeId) {
      throw new Error(`${nsd.path} holds volume ${label.volumeId} (${label.name}), not ${nsd.volumeId}`);
    }
  }

  private async open(progress: () => void): Promise<void> {
    const { devices, log, nsd } = this.options;
    try {
      await this.closeDevice();
      const device = await devices.open(nsd.path);
      this.device = device;
      await this.checkLabel(device);
      if (device.sizeBytes < nsd.sizeBytes) {
        throw new Error(`${nsd.path} has shrunk from ${nsd.sizeBytes} to ${device.sizeBytes} bytes`);
      }
      progress();
      await device.write(PROBE_RANGE.offset, PROBE_RANGE.data);
      await device.flush();
    } catch (error) {
      return this.fail(messageOf(error));
    }
    if (this.state === 'closed') return;
    log.info(`NSD ${nsd.name} is ${this.state === 'failed' ? 'back in service' : 'served'} from ${nsd.path}`);
    this.state = 'ready';
    this.refusal = undefined;
    this.queue.release();
    this.options.onChange();
  }

  private fail(reason: string): void {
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
    this.queue.hold(refusal);
    for (const request of this.pending) request.reject(refusal);
  }

  private closeIfDue(): void {
    if (this.state === 'closed') void this.closeDevice().then(this.closed.resolve);
  }

  private async closeDevice(): Promise<void> {
    const { device } = this;
    this.device = undefined;
    try {
      await device?.close();
    } catch (error) {
      this.options.log.warn(`cannot close ${this.nsd.path}: ${messageOf(error)}`);
    }
  }
}
