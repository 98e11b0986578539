/** What Linux tells of its block devices, and of files that stand in for them. */
import type { BigIntStats } from 'node:fs';
import { readdir, readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';

const SYSFS = '/sys/class/block';
/** Floppies, optical drives and memory. */
const NEVER_DISKS = /^(fd|sr|ram|zram)\d/;

/** Empty if it is not there. */
function readAttribute(...parts: string[]): Promise<string> {
  return readFile(join(...parts), 'utf8').then(
    (text) => text.replace(/\n$/, ''),
    () => '',
  );
}

export function listDirectory(directory: string): Promise<string[]> {
  return readdir(directory).then(
    (names) => names.sort().map((name) => join(directory, name)),
    () => [],
  );
}

function sysfsOf({ rdev }: BigIntStats): string {
  const major = ((rdev >> 8n) & 0xfffn) | ((rdev >> 32n) & ~0xfffn);
  const minor = (rdev & 0xffn) | ((rdev >> 12n) & 0xffffff00n);
  return `/sys/dev/block/${major}:${minor}`;
}

function statIfThere(path: string): Promise<BigIntStats | undefined> {
  return stat(path, { bigint: true }).catch(() => undefined);
}

/** A loop device counts as the file behind it. */
export async function identityOf(stats: BigIntStats): Promise<string> {
  const boot = await readAttribute('/proc/sys/kernel/random/boot_id');
  if (stats.isFile()) return `${boot} file ${stats.dev} ${stats.ino} 0`;
  const file = await statIfThere(await readAttribute(sysfsOf(stats), 'loop/backing_file'));
  if (!file?.isFile()) return `${boot} device ${stats.rdev}`;
  return `${boot} file ${file.dev} ${file.ino} ${await readAttribute(sysfsOf(stats), 'loop/offset')}`;
}

/** How the kernel uses a regular file, which `O_EXCL` does not tell. */
export async function useOfFile({ dev, ino }: BigIntStats): Promise<string | undefined> {
  const isThis = async (path: string): Promise<boolean> => {
    const other = await statIfThere(path);
    return other?.dev === dev && other.ino === ino;
  };
  for (const entry of await listDirectory(SYSFS)) {
    if (await isThis(await readAttribute(entry, 'loop/backing_file'))) return `it is attached to ${nodeOf(entry)}`;
  }
  for (const line of (await readAttribute('/proc/swaps')).split('\n').slice(1)) {
    if (await isThis(line.replace(/\s.*/, '').replaceAll('\\040', ' '))) return 'it is swap space';
  }
  return undefined;
}

function nodeOf(sysfsEntry: string): string {
  return join('/dev', sysfsEntry.slice(SYSFS.length).replaceAll('!', '/'));
}

/** The host's disks and partitions, some under several names. */
export async function listBlockDevices(): Promise<string[]> {
  const nodes = (await listDirectory(SYSFS)).filter((entry) => !NEVER_DISKS.test(entry.slice(SYSFS.length + 1)));
  const paths = [...nodes.map(nodeOf), ...(await listDirectory('/dev/disk/by-id'))];
  const byNumber = new Map<bigint, string>();
  for (const path of paths) {
    const stats = await statIfThere(path);
    if (!stats?.isBlockDevice() || byNumber.has(stats.rdev)) continue;
    // The paths under a multipath device and the halves of a mirror show its label too.
    const isPart = (await listDirectory(join(sysfsOf(stats), 'holders'))).length > 0;
    if (!isPart && (await readAttribute(sysfsOf(stats), 'size')) !== '0') byNumber.set(stats.rdev, path);
  }
  return [...byNumber.values()];
}
