import type { Device } from '../../cluster/nsd/device.js';
import type { SimProcess } from './process.js';

const PAGE_BYTES = 4096;
const SECTOR_BYTES = 512;
const QUICK_MS = 0.05;

type Mode = 'ok' | 'failing' | 'stalled';

/** Copies the bytes that two ranges of the disk have in common. */
function copyOverlap(source: Uint8Array, sourceOffset: number, target: Uint8Array, targetOffset: number): void {
  const start = Math.max(sourceOffset, targetOffset);
  const end = Math.min(sourceOffset + source.length, targetOffset + target.length);
  if (start < end) target.set(source.subarray(start - sourceOffset, end - sourceOffset), start - targetOffset);
}

/** A sparse disk with a volatile write cache. The disk and its cache both outlive the processes that open it. */
export class SimDevice {
  /** Calls that have completed without an error. */
  readonly counts = { reads: 0, writes: 0, flushes: 0 };
  /** Each call takes from one to five times this. */
  latencyMs = QUICK_MS;
  onRead: ((length: number) => void) | undefined;
  private readonly pages = new Map<number, Uint8Array>();
  private unflushed: { offset: number; data: Uint8Array; serial: number }[] = [];
  private currentMode: Mode = 'ok';
  private readonly stalled: (() => void)[] = [];

  constructor(
    readonly sizeBytes: number,
    private readonly random: () => number,
  ) {}

  get mode(): Mode {
    return this.currentMode;
  }

  /** Stalled I/O completes, or fails, when the mode changes again. */
  set mode(mode: Mode) {
    this.currentMode = mode;
    if (mode !== 'stalled') for (const resume of this.stalled.splice(0)) resume();
  }

  open(process: SimProcess): Device {
    let closed = false;
    const perform = <T>(offset: number, length: number, effect: () => T): Promise<T> =>
      new Promise((resolve, reject) => {
        if (closed) throw new Error('EBADF: the device is closed');
        if (offset < 0 || offset + length > this.sizeBytes) throw new Error(`EINVAL: ${length} bytes at ${offset}`);
        const start = () => process.schedule(this.latencyMs * (1 + 4 * this.random()), complete);
        const complete = () => {
          if (this.mode === 'stalled') this.stalled.push(start);
          else if (this.mode === 'failing') reject(new Error('EIO: i/o error'));
          else resolve(effect());
        };
        start();
      });
    return {
      sizeBytes: this.sizeBytes,
      read: (offset, length) => perform(offset, length, () => this.load(offset, length)),
      // The host has every other page cached, unless a test has made the disk slow.
      readAtOnce: (offset, length) => {
        const isCached = this.latencyMs <= QUICK_MS && offset % (2 * PAGE_BYTES) === 0;
        const works = !closed && this.mode === 'ok' && offset + length <= this.sizeBytes;
        return isCached && works ? this.load(offset, length) : undefined;
      },
      write: (offset, data) =>
        perform(offset, data.length, () => {
          this.unflushed.push({ offset, data: new Uint8Array(data), serial: ++this.counts.writes });
        }),
      flush: () => {
        // Only writes that completed before the flush began are promised.
        const lastSerial = this.counts.writes;
        return perform(0, 0, () => this.flushUpTo(lastSerial));
      },
      close: async () => {
        closed = true;
      },
    };
  }

  /** Each unflushed write is kept, dropped, or torn at sectors. The caller kills the processes. */
  powerCut(): void {
    for (const { offset, data } of this.unflushed.splice(0)) {
      const keepChance = [0, 0.5, 1][Math.floor(this.random() * 3)];
      for (let done = 0; done < data.length; ) {
        const length = SECTOR_BYTES - ((offset + done) % SECTOR_BYTES);
        if (this.random() < keepChance) this.store(offset + done, data.subarray(done, done + length));
        done += length;
      }
    }
  }

  /** Flips the lowest bit of the byte at `offset`. */
  flipBit(offset: number): void {
    this.pageAt(offset - (offset % PAGE_BYTES))[offset % PAGE_BYTES] ^= 1;
    for (const write of this.unflushed) {
      if (offset >= write.offset && offset < write.offset + write.data.length) write.data[offset - write.offset] ^= 1;
    }
  }

  private flushUpTo(lastSerial: number): void {
    this.counts.flushes++;
    for (const { offset, data, serial } of this.unflushed) if (serial <= lastSerial) this.store(offset, data);
    this.unflushed = this.unflushed.filter(({ serial }) => serial > lastSerial);
  }

  private load(offset: number, length: number): Uint8Array {
    this.counts.reads++;
    this.onRead?.(length);
    const result = Buffer.alloc(length);
    for (let start = offset - (offset % PAGE_BYTES); start < offset + length; start += PAGE_BYTES) {
      const page = this.pages.get(start);
      if (page) copyOverlap(page, start, result, offset);
    }
    for (const write of this.unflushed) copyOverlap(write.data, write.offset, result, offset);
    return result;
  }

  private store(offset: number, data: Uint8Array): void {
    for (let start = offset - (offset % PAGE_BYTES); start < offset + data.length; start += PAGE_BYTES) {
      copyOverlap(data, offset, this.pageAt(start), start);
    }
  }

  private pageAt(start: number): Uint8Array {
    if (!this.pages.has(start)) this.pages.set(start, new Uint8Array(PAGE_BYTES));
    return this.pages.get(start);
  }
}
