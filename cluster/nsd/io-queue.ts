const MAX_RUNNING_JOBS = 4;
const SPARE_THREADS = 6;

/**
 * Device I/O runs on libuv's threads, which the metadata store needs too, and a stalled call keeps its thread. So each
 * disk is sure of one thread, and borrows any more from this small stock, which all disks of a process share.
 */
export class SpareThreads {
  free: number = SPARE_THREADS;
}

export interface Job {
  /** Makes one device call at a time, calls `progress` between two of them, and never rejects. */
  run(progress: () => void): Promise<void>;
  /** Called instead of `run`. */
  cancel(error: Error): void;
}

/** Runs the jobs of one disk in order, a few at a time, and notices those that hang. */
export class IoQueue {
  private readonly waiting: Job[] = [];
  private readonly running = new Set<{ ageTicks: number }>();
  private held = true;

  /** The queue starts out held: it runs nothing but what `runNow` is given. */
  constructor(
    private readonly spare: SpareThreads,
    private readonly onIdle: () => void,
  ) {}

  get idle(): boolean {
    return this.running.size === 0;
  }

  push(job: Job): void {
    this.waiting.push(job);
    this.dispatch();
  }

  pushFirst(job: Job): void {
    this.waiting.unshift(job);
    this.dispatch();
  }

  /** For an idle queue, held or not. */
  runNow(run: Job['run']): void {
    const entry = { ageTicks: 0 };
    if (!this.idle) this.spare.free--;
    this.running.add(entry);
    const progress = (): void => {
      entry.ageTicks = 0;
    };
    void run(progress).then(() => {
      this.running.delete(entry);
      if (!this.idle) this.spare.free++;
      this.dispatch();
      if (this.idle) this.onIdle();
    });
  }

  release(): void {
    this.held = false;
    this.dispatch();
  }

  /** Cancels the jobs that have not started. */
  hold(error: Error): void {
    this.held = true;
    for (const job of this.waiting.splice(0)) job.cancel(error);
  }

  /** Returns the age of the oldest device call. Ticks, unlike the clock, do not count a pause of the whole process. */
  tick(): number {
    let oldestTicks = 0;
    for (const entry of this.running) oldestTicks = Math.max(oldestTicks, ++entry.ageTicks);
    return oldestTicks;
  }

  private dispatch(): void {
    while (!this.held && (this.idle || (this.running.size < MAX_RUNNING_JOBS && this.spare.free > 0))) {
      const job = this.waiting.shift();
      if (!job) return;
      this.runNow(job.run);
    }
  }
}
