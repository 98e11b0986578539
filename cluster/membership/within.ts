import type { Clock } from '../runtime/runtime.js';

/** Settles as `work` does, or resolves with `undefined` after the time-out. The work goes on either way. */
export function within<T>(clock: Clock, timeoutMs: number, work: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const timer = clock.after(timeoutMs, () => resolve(undefined));
    void work.then(resolve, reject).then(() => timer.cancel());
  });
}
