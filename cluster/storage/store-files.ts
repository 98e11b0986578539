/** What stores on disk have in common: a directory each, and a note in it when damage has been found. */
import { writeFileSync } from 'node:fs';
import { mkdir, open, readdir, readFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { messageOf } from '../runtime/runtime.js';
import { StoreDamaged } from './store.js';

/** Left in a store's directory when a read finds damage, since opening a store need not read all of it. */
const DAMAGE_NOTE = 'DAMAGED';

export async function filesIn(path: string): Promise<string[]> {
  try {
    return await readdir(path);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return [];
    throw error;
  }
}

/** The store's files. Rejects if it is known to be damaged. */
export async function filesOfSoundStore(path: string): Promise<string[]> {
  const files = await filesIn(path);
  if (!files.includes(DAMAGE_NOTE)) return files;
  const note = join(path, DAMAGE_NOTE);
  throw new StoreDamaged(`${await readFile(note, 'utf8')} (recorded in ${note})`);
}

export function noteDamage(path: string, reason: string): StoreDamaged {
  const message = `the store in ${path} is damaged: ${reason}`;
  try {
    writeFileSync(join(path, DAMAGE_NOTE), message);
  } catch (error) {
    return new StoreDamaged(`${message}; recording that failed too: ${messageOf(error)}`);
  }
  return new StoreDamaged(message);
}

/** A sector that the disk cannot read is damage. It gets no note, since it may be readable at the next start. */
export function explainReadError(path: string, error: unknown): unknown {
  const isUnreadable = (error as NodeJS.ErrnoException | undefined)?.code === 'EIO';
  return isUnreadable ? new StoreDamaged(`the store in ${path} cannot be read: ${messageOf(error)}`) : error;
}

/** Makes a store's directory and the one that holds all stores, durably, also if a killed process began that. */
export async function makeStoreDirectory(path: string): Promise<void> {
  await mkdir(path, { recursive: true, mode: 0o700 });
  await syncDirectory(dirname(path));
  await syncDirectory(dirname(dirname(path)));
}

export async function syncDirectory(path: string): Promise<void> {
  const handle = await open(path, 'r');
  try {
    await handle.sync();
  } finally {
    await handle.close();
  }
}
