import { rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { LevelStore } from './level-store.js';
import { SegmentStore } from './segment-store.js';
import type { StoreProvider } from './store.js';
import { filesIn, syncDirectory } from './store-files.js';

/** A daemon's stores, one directory each: segment files for Raft's logs, and LevelDB for the rest. */
export function diskStores(directory: string): StoreProvider {
  const asideOf = (name: string): string => join(directory, `${name}.discarded`);
  const dropAside = (name: string): Promise<void> => rm(asideOf(name), { recursive: true, force: true });
  const discard = async (name: string): Promise<void> => {
    const path = join(directory, name);
    if ((await filesIn(path)).length === 0) return rm(path, { recursive: true, force: true });
    await dropAside(name);
    await rename(path, asideOf(name));
    await syncDirectory(directory);
  };
  return {
    open: (name) => (name.endsWith('-log') ? SegmentStore : LevelStore).open(join(directory, name)),
    discard,
    async remove(name) {
      // By way of a rename, so that a crash never leaves a store with some of its files.
      await discard(name);
      await dropAside(name);
    },
  };
}
