import type { Result } from '../file-system.js';
import type { Notifier } from '../wire/notifier.js';
import { atMost } from './deadline.js';
import { type InodeRecord, NEVER } from './inode-record.js';

/**
 * A notification can also be held up by requests that the daemon has not seen, or that concern other files: those in
 * the kernel's background queue, and those that block the threads ahead of it.
 */
const MAX_WAIT_MS = 1000;
/** How long the pages of a closed file stay usable. */
const REMEMBER_MS = 60_000;

/** The page cache of one regular file. */
export class CachedPages {
  /** Advances whenever pages go stale. */
  epoch = 0;
  private handles = 0;
  /** Handles that can reach pages. A direct one can too, through a mapping. */
  private readers = 0;
  private closedAt = NEVER;
  /** Whether the kernel has got pages in this epoch. */
  private filled = false;
  /** Unanswered requests that may hold a page's lock. */
  private lockingRequests = 0;
  /** How often the kernel's size has gone stale, and up to which of those times it has been put right. */
  private sizeDoubts = 0;
  private settledSizeDoubts = 0;
  private nextDrop: Promise<void> | undefined;
  private waiters: (() => void)[] = [];

  constructor(
    private readonly file: InodeRecord,
    private readonly notifier: Notifier,
    /** Whether pages of an earlier epoch may be left. */
    public stale: boolean,
  ) {}

  opened(readable: boolean): void {
    this.handles++;
    if (readable) this.readers++;
  }

  released(readable: boolean): void {
    this.handles--;
    if (readable) this.readers--;
    this.closedAt = performance.now();
  }

  /** The kernel has finished dropping all pages, which it began to do in `epoch` or later. */
  droppedIn(epoch: number): void {
    if (epoch === this.epoch) this.stale = false;
  }

  /** Accounts for a READ or WRITE that goes through the page cache. */
  transfer(answer: Result<unknown>): void {
    this.filled = true;
    if (!(answer instanceof Promise)) return;
    this.lockingRequests++;
    for (const wake of this.waiters.splice(0)) wake();
    const answered = (): void => {
      this.lockingRequests--;
      this.filled = true;
    };
    answer.then(answered, answered);
  }

  /**
   * Makes the pages unusable. `read` is kept from them by the gate. A mapping is not, so the result waits until they
   * are gone, unless a request may be holding one of them locked while it waits for the caller.
   */
  invalidate(): Result<void> {
    if (this.filled || this.lockingRequests > 0) {
      this.filled = false;
      this.stale = true;
      this.epoch++;
    }
    if (!this.stale || this.readers === 0) return;
    this.doubtSize();
    const dropped = this.nextDrop ?? this.queueDrop();
    if (this.lockingRequests > 0) return;
    const blocked = new Promise<void>((resolve) => this.waiters.push(resolve));
    return atMost(MAX_WAIT_MS, Promise.race([dropped, blocked]));
  }

  doubtSize(): void {
    this.sizeDoubts++;
  }

  /**
   * The kernel discards a reply to GETATTR that an invalidation has overtaken, and then reads or seeks with the size it
   * had. So before such a reply it is told of growth in another way. It learns of shrinking from the short READ.
   */
  confirmSize(size: number): Promise<void> | undefined {
    const doubts = this.sizeDoubts;
    if (doubts === this.settledSizeDoubts) return undefined;
    // Behind the gate, because a stale last page would show the new bytes as zeros.
    return Promise.resolve(this.file.gate).then(async () => {
      if (size > 0) await this.notifier.raiseSize(this.file.ino, size);
      this.settledSizeDoubts = Math.max(this.settledSizeDoubts, doubts);
    });
  }

  isIdle(now: number): boolean {
    return this.handles === 0 && (this.stale || !this.filled || now - this.closedAt > REMEMBER_MS);
  }

  /** Behind the drop that is running, if any: that one may have passed pages that have gone stale since. */
  private queueDrop(): Promise<void> {
    const dropped = Promise.resolve(this.file.gate).then(async () => {
      this.nextDrop = undefined;
      const epoch = this.epoch;
      await this.notifier.dropPages(this.file.ino);
      this.droppedIn(epoch);
      if (!this.nextDrop) this.waiters = [];
    });
    this.nextDrop = dropped;
    this.file.closeGateUntil(dropped);
    return dropped;
  }
}
