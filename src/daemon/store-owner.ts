/** The stores belong to one node of one cluster, which a file among them names. No other may ever open them. */
import { existsSync } from 'node:fs';
import { mkdir, readdir, readFile, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { syncDirectory } from '../../cluster/storage/store-files.js';
import { replaceFile } from './durable-file.js';
import { HOME_FILES } from './home.js';
import type { Member } from './local-state.js';

const OWNER_FILE = 'owner';

/** Keeps the stores if they are this member's own, as when only `state.json` was lost. */
export async function claimStores(home: string, { self, config }: Member): Promise<void> {
  const path = join(home, HOME_FILES.stores, OWNER_FILE);
  const owner = `node ${self} of cluster ${config.id}\n`;
  if (existsSync(path) && (await readFile(path, 'utf8')) === owner) return;
  await setStoresAside(home);
  await replaceFile(path, owner);
}

/** Leaves an empty directory. Nothing is deleted, since the stores may hold the last copy of some metadata. */
export async function setStoresAside(home: string): Promise<void> {
  const stores = join(home, HOME_FILES.stores);
  if (existsSync(stores) && (await readdir(stores)).length > 0) {
    let number = 1;
    while (existsSync(`${stores}.old${number}`)) number++;
    await rename(stores, `${stores}.old${number}`);
  }
  await mkdir(stores, { recursive: true, mode: 0o700 });
  await syncDirectory(home);
}
