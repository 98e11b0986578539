/** Bounded waits in real time, for the daemon's shell and the commands. */
import { setTimeout as sleep } from 'node:timers/promises';

const POLL_MS = 20;

/** The first truthy result of `probe`, or `undefined` if there is none in time. */
export async function poll<T>(
  timeoutMs: number,
  probe: () => T | undefined | false | Promise<T | undefined | false>,
): Promise<T | undefined> {
  for (const deadline = performance.now() + timeoutMs; ; await sleep(POLL_MS)) {
    const result = await probe();
    if (result) return result;
    if (performance.now() >= deadline) return undefined;
  }
}

/** Stops waiting for `work`, which goes on. */
export function inTime<T>(timeoutMs: number, complaint: string, work: T | Promise<T>): Promise<T> {
  let timer: NodeJS.Timeout;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error(complaint)), timeoutMs);
  });
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}

/** Like `Promise.all`, but leaves nothing running behind a failure. */
export async function allFinished<T>(work: readonly Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(work);
  return Promise.all(work);
}
