import './with-resolvers.js';
import type { Clock, Logger, Runtime } from './runtime.js';

export const systemClock: Clock = {
  now: () => performance.now(),
  wallMs: () => Date.now(),
  after(delayMs, callback) {
    if (delayMs <= 0) {
      const immediate = setImmediate(callback);
      return { cancel: () => clearImmediate(immediate) };
    }
    const timeout = setTimeout(callback, delayMs);
    return { cancel: () => clearTimeout(timeout) };
  },
};

export function systemRuntime(log: Logger): Runtime {
  return { clock: systemClock, random: Math.random, log };
}
