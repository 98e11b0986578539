/** The nodes in turn lock one file, read the number of the last turn, and write their own. */
import { readSync, writeFileSync, writeSync } from 'node:fs';
import { withFile } from '../measuring.js';

const LOCK_EX = 2;
const DIGITS = 8;

const textOf = (turn: number): string => `${turn}`.padStart(DIGITS, '0');

export async function takeTurns({ sides, seconds }: { sides: string[]; seconds: number }) {
  const { default: koffi } = await import('koffi');
  const flock = koffi.load('libc.so.6').func('int flock(int fd, int operation)');
  const buffer = Buffer.alloc(DIGITS);
  let [turns, staleTurns] = [0, 0];
  writeFileSync(sides[0], textOf(0));
  const start = performance.now();
  while (performance.now() - start < 1000 * seconds) {
    turns++;
    withFile(sides[turns % sides.length], 'r+', (fd) => {
      if (flock(fd, LOCK_EX) !== 0) throw new Error(`flock failed with errno ${koffi.errno()}`);
      if (buffer.toString('latin1', 0, readSync(fd, buffer, 0, DIGITS, 0)) !== textOf(turns - 1)) staleTurns++;
      writeSync(fd, textOf(turns), 0);
    });
  }
  return { turns, staleTurns, perSecond: (1000 * turns) / (performance.now() - start) };
}
