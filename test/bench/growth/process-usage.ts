import { readFileSync } from 'node:fs';

/** `USER_HZ`, which is the same on every architecture that Node.js runs on. */
const TICKS_PER_SECOND = 100;

export function peakMemoryMib(pid: number): number {
  return Number(/^VmHWM:\s*(\d+) kB/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) / 1024;
}

/** Of all threads, in the process and in the kernel. */
export function cpuSeconds(pid: number): number {
  const line = readFileSync(`/proc/${pid}/stat`, 'utf8');
  const afterName = line.slice(line.lastIndexOf(')') + 2).split(' ');
  return (Number(afterName[11]) + Number(afterName[12])) / TICKS_PER_SECOND;
}
