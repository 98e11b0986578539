/** What the benchmarks share. */
import * as fs from 'node:fs';

export function withFile(path: string, flags: string, work: (fd: number) => void): void {
  const fd = fs.openSync(path, flags);
  try {
    work(fd);
  } finally {
    fs.closeSync(fd);
  }
}

export function perSecond(count: number, work: () => void): number {
  const start = performance.now();
  work();
  return (1000 * count) / (performance.now() - start);
}

export const medianOf = (samples: number[]): number => samples.toSorted((a, b) => a - b)[samples.length >> 1];
export const whole = (figure: number): string => Math.round(figure).toLocaleString('en-US');

/** Returns a function that throws once a signal has come, so that the caller can clean up. */
export function watchSignals(): () => void {
  let interrupted = false;
  for (const signal of ['SIGINT', 'SIGTERM']) {
    process.on(signal, () => {
      interrupted = true;
    });
  }
  return () => {
    if (interrupted) throw new Error('interrupted');
  };
}
