import type { Clock } from '../../cluster/runtime/runtime.js';

export const GUESS_WINDOW_MS = 10_000;
export const MAX_GUESSES = 5;
const MAX_HOSTS = 1024;

/** Bounds the rate of wrong secrets. It counts by host, so that one host's mistakes keep no other from joining. */
export class GuessLimit {
  private readonly wrong = new Map<string, number>();
  private windowEndsMs = Number.NEGATIVE_INFINITY;

  constructor(private readonly clock: Pick<Clock, 'now'>) {}

  allows(host: string): boolean {
    if (this.clock.now() >= this.windowEndsMs) this.wrong.clear();
    return this.wrong.size < MAX_HOSTS && (this.wrong.get(host) ?? 0) < MAX_GUESSES;
  }

  countWrong(host: string): void {
    if (this.wrong.size === 0) this.windowEndsMs = this.clock.now() + GUESS_WINDOW_MS;
    this.wrong.set(host, (this.wrong.get(host) ?? 0) + 1);
  }
}
