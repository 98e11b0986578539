import type { Clock, Timer } from '../../../cluster/runtime/runtime.js';

/** What is not used is saved for this long. */
const BURST_MS = 100;

/**
 * Lets I/O start at a steady rate, first come first served. A request starts as soon as the earlier ones are paid for,
 * however large it is. The queue holds one entry for each caller that waits.
 */
export class Pacer {
  private readonly queue = new Set<{ readonly ios: number; start(): void }>();
  /** Below 0 while I/O that has started is not yet paid for. */
  private allowance = 0;
  private countedAt: number;
  private timer: Timer | undefined;

  constructor(
    private readonly clock: Clock,
    private iops: number,
  ) {
    this.countedAt = clock.now();
  }

  get hasWaiters(): boolean {
    return this.queue.size > 0;
  }

  isPaidUp(): boolean {
    this.earn();
    return this.queue.size === 0 && this.allowance >= 0;
  }

  admit(ios: number): Promise<void> | undefined {
    if (this.isPaidUp()) {
      this.allowance -= ios;
      return undefined;
    }
    return new Promise((start) => {
      if (this.queue.add({ ios, start }).size === 1) this.serve();
    });
  }

  /** Also for those that wait already. */
  setRate(iops: number): void {
    this.earn();
    this.iops = iops;
    this.serve();
  }

  releaseAll(): void {
    this.timer?.cancel();
    for (const { start } of this.queue) start();
    this.queue.clear();
  }

  private earn(): void {
    const now = this.clock.now();
    const earned = ((now - this.countedAt) * this.iops) / 1000;
    this.allowance = Math.min((BURST_MS * this.iops) / 1000, this.allowance + earned);
    this.countedAt = now;
  }

  private serve(): void {
    this.timer?.cancel();
    this.earn();
    for (const waiter of this.queue) {
      if (this.allowance < 0) {
        this.timer = this.clock.after(Math.ceil((-this.allowance * 1000) / this.iops), () => this.serve());
        return;
      }
      this.allowance -= waiter.ios;
      this.queue.delete(waiter);
      waiter.start();
    }
  }
}
