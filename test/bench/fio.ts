/** Jobs for fio. Every 4 KiB that they write carries its own offset and checksum. */
import { MIB } from './measuring.js';
import type { Packages } from './packages.js';
import { ProgramFailed } from './programs.js';
import type { Workspace } from './workspace.js';

export const FIO_PACKAGES: Packages = { fio: 'fio' };

export type Job = Readonly<Record<string, string | number>> & { readonly filename: string };

interface Totals {
  readonly io_bytes: number;
  readonly total_ios: number;
  /** In milliseconds. */
  readonly runtime: number;
}

const EVERY_JOB = {
  ioengine: 'psync',
  thread: 1,
  group_reporting: 1,
  // Otherwise fio lays files out, drops their pages and advises the kernel, which an ordinary program does not.
  create_on_open: 1,
  fallocate: 'none',
  invalidate: 0,
  fadvise_hint: 0,
  verify_state_save: 0,
};
/** Without `verify_fatal`, a bad checksum fails the job only in the last 4 KiB of a read. */
const CHECKSUMS = { verify: 'crc32c', verify_interval: '4k', verify_fatal: 1 };
const WRITING = { ...CHECKSUMS, do_verify: 0, end_fsync: 1 };

const fileOf = (path: string, mib: number) => ({ filename: path.replaceAll(':', '\\:'), size: mib * MIB });

export const streamingWrite = (path: string, mib: number): Job => ({
  ...fileOf(path, mib),
  ...WRITING,
  rw: 'write',
  bs: '1m',
});
export const streamingRead = (path: string, mib: number): Job => ({ ...fileOf(path, mib), rw: 'read', bs: '1m' });
export const randomReads = (path: string, mib: number): Job => ({
  ...fileOf(path, mib),
  ...CHECKSUMS,
  rw: 'randread',
  bs: '4k',
  direct: 1,
});
export const randomWrites = (path: string, mib: number): Job => ({
  ...fileOf(path, mib),
  ...WRITING,
  rw: 'randwrite',
  bs: '4k',
  norandommap: 1,
});

/** Runs the jobs at once, and returns their rates together. */
export async function runFio(workspace: Workspace, ...jobs: Job[]): Promise<{ mibPerSecond: number; iops: number }> {
  const flagsOf = (options: object): string[] => Object.entries(options).map(([name, value]) => `--${name}=${value}`);
  const flags = jobs.flatMap((job, index) => flagsOf({ name: `job${index}`, ...EVERY_JOB, ...job }));
  const output = `${await workspace.run('fio', '--output-format=json', ...flags)}`;
  // Notes may come before the report.
  const { read, write }: Record<'read' | 'write', Totals> = JSON.parse(output.slice(output.indexOf('{'))).jobs[0];
  const totals = write.total_ios > 0 ? write : read;
  if (totals.total_ios === 0) throw new Error(`fio did nothing with ${jobs[0]?.filename}`);
  const seconds = Math.max(1, totals.runtime) / 1000;
  return { mibPerSecond: totals.io_bytes / MIB / seconds, iops: totals.total_ios / seconds };
}

/** What is wrong with a file that these jobs wrote, if anything. It reads through the caches, as an earlier reader did. */
export async function faultIn(workspace: Workspace, path: string, mib: number): Promise<string | undefined> {
  const bytes = Number(await workspace.run('stat', '--format=%s', path));
  if (bytes !== mib * MIB) return `the file had ${bytes} bytes instead of ${mib * MIB}`;
  try {
    await runFio(workspace, { ...streamingRead(path, mib), ...CHECKSUMS });
    return undefined;
  } catch (error) {
    const complaint = error instanceof ProgramFailed && /(verify|crc32c): .*/.exec(error.message)?.[0];
    if (!complaint) throw error;
    return complaint;
  }
}
