/** One thread for each node creates empty files in the same directory. */
import { once } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { secondsOf } from '../measuring.js';

/** Returns the seconds until the last has finished. */
export async function createTogether({ sides, each }: { sides: string[]; each: number }): Promise<number> {
  const threads = sides.map(
    (directory, side) => new Worker(new URL(import.meta.url), { workerData: { directory, side, each } }),
  );
  const allReport = () => Promise.all(threads.map((thread) => once(thread, 'message')));
  await allReport();
  return secondsOf(() => {
    for (const thread of threads) thread.postMessage('go');
    return allReport();
  });
}

if (!isMainThread) {
  const { directory, side, each } = workerData;
  parentPort?.once('message', () => {
    for (let index = 0; index < each; index++) closeSync(openSync(join(directory, `${side}-${index}`), 'w'));
    parentPort?.postMessage('done');
  });
  parentPort?.postMessage('ready');
}
