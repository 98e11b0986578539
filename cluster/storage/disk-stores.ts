import { rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { LevelStore } from './level-store.js';
import { SegmentStore } from './segment-store.js';
import type { StoreProvider } from './store.js';
import { filesIn, syncDirectory } from './store-files.js';

/** A daemon's stores, one directory each: segment files for Raft's logs, and LevelDB for the rest. */
export function diskStores(directory: string): StoreProvider {
  return {
    open: (name) => (name.endsWith('-log') ? SegmentStore : LevelStore).open(join(directory, name)),
    async discard(name) {
      const path = join(directory, name);
      if ((await filesIn(path)).length === 0) return;
      await rm(`${path}.discarded`, { recursive: true, force: true });
      await rename(path, `${path}.discarded`);
      await syncDirectory(directory);
    },
  };
}
