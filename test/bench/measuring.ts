import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';

export const MIB = 1 << 20;
export const CHUNK = randomBytes(MIB);
export const SMALL = CHUNK.subarray(0, 4096);

export function withFile(path: string, flags: string, work: (fd: number) => void): void {
  const fd = fs.openSync(path, flags);
  try {
    work(fd);
  } finally {
    fs.closeSync(fd);
  }
}

export function writeLarge(path: string, flags: string, mib: number): void {
  withFile(path, flags, (fd) => {
    for (let count = 0; count < mib; count++) fs.writeFileSync(fd, CHUNK);
    fs.fsyncSync(fd);
  });
}

export function perSecond(count: number, work: () => void): number {
  const start = performance.now();
  work();
  return (1000 * count) / (performance.now() - start);
}

export async function secondsOf(work: () => unknown): Promise<number> {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

export function medianOf(samples: readonly number[]): number {
  const sorted = samples.toSorted((a, b) => a - b);
  const [low, high] = [sorted[(sorted.length - 1) >> 1], sorted[sorted.length >> 1]];
  if (low === undefined || high === undefined) throw new Error('there are no samples');
  return (low + high) / 2;
}

/** Takes the rounds of each side, and gives each workload with its median on each side. */
export function mediansByWorkload(sides: readonly Record<string, number>[][]): [string, number[]][] {
  return Object.keys(sides[0][0]).map((workload) => [
    workload,
    sides.map((rounds) => medianOf(rounds.map((figures) => figures[workload]))),
  ]);
}

/** The order for a round, such that nobody always goes first. */
export function inTurn<T>(all: readonly T[], round: number): T[] {
  const first = round % all.length;
  return [...all.slice(first), ...all.slice(0, first)];
}
