import type { Clock } from './runtime.js';

/** A condition variable whose waits all have a bound. */
export class Signal {
  private readonly waiters = new Set<() => void>();

  constructor(private readonly clock: Clock) {}

  /** Resolves at the next `notify`, or after the time-out. The caller checks its condition again either way. */
  wait(timeoutMs: number): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        timer.cancel();
        this.waiters.delete(wake);
        resolve();
      };
      const timer = this.clock.after(timeoutMs, wake);
      this.waiters.add(wake);
    });
  }

  /** Resolves with whether the condition came true in time. */
  async until(condition: () => boolean, timeoutMs: number): Promise<boolean> {
    const deadline = this.clock.now() + timeoutMs;
    while (!condition()) {
      const leftMs = deadline - this.clock.now();
      if (leftMs <= 0) return false;
      await this.wait(leftMs);
    }
    return true;
  }

  notify(): void {
    if (this.waiters.size > 0) for (const wake of [...this.waiters]) wake();
  }
}
