import type { Runtime } from '../../cluster/runtime/runtime.js';
import { type Scheduler, seededRandom } from './scheduler.js';

/**
 * One run of one daemon. Timers, frames and I/O all reach it through `schedule`, so that a killed process never runs
 * again and a paused one meets all its overdue events when it resumes. `SIM_LOG=1` prints what it logs.
 */
export class SimProcess {
  readonly runtime: Runtime;
  alive = true;
  private held: (() => void)[] | undefined;

  /** `rate` is the speed of this process's clock; `wallOffsetMs` is how wrong its date is. */
  constructor(
    readonly scheduler: Scheduler,
    readonly name: string,
    seed: number,
    { rate = 1, wallOffsetMs = 0 } = {},
    /** Gets what is logged at the level `error`. */
    readonly errors: string[] = [],
  ) {
    const started = scheduler.now;
    const print = (message) => {
      if (process.env.SIM_LOG && this.alive) console.log(`${scheduler.now.toFixed(2).padStart(10)} ${name} ${message}`);
    };
    const error = (message) => {
      this.errors.push(message);
      print(`ERROR ${message}`);
    };
    this.runtime = {
      random: seededRandom(seed),
      log: { debug: print, info: print, warn: print, error },
      clock: {
        now: () => (scheduler.now - started) * rate,
        wallMs: () => Math.floor(1_800_000_000_000 + wallOffsetMs + scheduler.now),
        // The extra microsecond keeps rounding from firing a timer just before its deadline, for ever.
        after: (delayMs, callback) => this.schedule(delayMs / rate + 0.001, callback),
      },
    };
  }

  get paused(): boolean {
    return this.held !== undefined;
  }

  schedule(delayMs: number, callback: () => void) {
    let cancelled = false;
    const run = () => {
      if (cancelled || !this.alive) return;
      if (this.held) this.held.push(run);
      else callback();
    };
    const event = this.scheduler.after(delayMs, run);
    return {
      cancel: () => {
        cancelled = true;
        event.cancel();
      },
    };
  }

  pause(): void {
    this.held ??= [];
  }

  resume(): void {
    const held = this.held ?? [];
    this.held = undefined;
    for (const run of held) this.scheduler.after(0, run);
  }

  kill(): void {
    this.alive = false;
  }
}
