/** Where a mount may go, and who goes first. */
import { constants } from 'node:fs';
import { mkdir, open, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { libc } from '../libc.js';
import { isWithin, MOUNT_TYPE, readMountTable } from './mount-table.js';

const LOCK_EX = 2;
const LOCK_NB = 4;
const TURN_MS = 10_000;
const RETRY_MS = 10;

/** Refuses, without touching it, a path at which the daemon could come to wait for itself. */
export function checkSurroundings(path: string): void {
  const table = readMountTable();
  for (const other of table.filter((entry) => entry.type === MOUNT_TYPE && entry.path !== path)) {
    if (isWithin(path, other.path)) throw new Error(`${path} lies in the Shoal mount on ${other.path}`);
    if (isWithin(other.path, path)) throw new Error(`a mount on ${path} would hide the Shoal mount on ${other.path}`);
  }
  if (table.findLast((entry) => entry.path === path)?.type === 'autofs') {
    throw new Error(`${path} belongs to an automounter, which would make the daemon wait for its own mount`);
  }
}

export async function checkDirectory(path: string): Promise<void> {
  const found = await stat(path).catch((error) => unusable(path, error));
  if (!found.isDirectory()) throw new Error(`the mount point ${path} is not a directory`);
}

/** With its parents. Whatever is there already stays. */
export async function makeDirectory(path: string): Promise<void> {
  await mkdir(path, { recursive: true }).catch((error) => error.code === 'EEXIST' || unusable(path, error));
}

/**
 * Keeps two daemons of one host from both finding a mount point free. Any user can hold the lock, which is on the
 * parent directory, so `work` runs without it if it is not to be had.
 */
export async function inTurnAt<T>(path: string, work: () => Promise<T>): Promise<T> {
  const parent = await open(dirname(path), constants.O_DIRECTORY).catch(() => undefined);
  try {
    const deadline = performance.now() + TURN_MS;
    while (parent && libc.flock(parent.fd, LOCK_EX | LOCK_NB) < 0 && performance.now() < deadline) {
      await sleep(RETRY_MS);
    }
    return await work();
  } finally {
    await parent?.close();
  }
}

function unusable(path: string, { code }: NodeJS.ErrnoException): never {
  throw new Error(`the mount point ${path} ${code === 'ENOENT' ? 'does not exist' : `is not usable: ${code}`}`);
}
