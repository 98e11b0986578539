import { messageOf } from '../../../cluster/runtime/runtime.js';
import { covers, READ } from '../../../cluster/tokens/token.js';
import type { Ino } from '../../../fuse/file-system.js';
import { isDirectory } from '../../metadata/inode.js';
import { FIRST_HASH } from '../../metadata/name-hash.js';
import type { CachedInode } from '../cache/cached-inode.js';
import { Need, type Operations } from '../operation.js';
import { cachedWindow, entriesOf, fetchWindow } from './listing-window.js';

const MIN_LISTINGS = 3;
const MAX_GAP_MS = 100;
/** In one go, directories included. */
const FETCHED_INODES = 256;
const SEARCHED_ENTRIES = 256;

/** The directories that a walk comes to after this one, as far as they are cached. */
export function laterSiblings(ops: Operations, { ino, record }: CachedInode): CachedInode[] {
  const cached = (id: Ino): CachedInode | undefined => (covers(ops.held(id), READ) ? ops.cache.get(id) : undefined);
  const parent = record.parent === ino ? undefined : cached(record.parent);
  const hash = record.backlinks[0]?.hash;
  if (!parent?.names.window || hash === undefined) return [];
  const later = entriesOf(ops, parent, parent.names.window, hash + 1, SEARCHED_ENTRIES);
  return later.flatMap((entry) => (isDirectory(entry.type) && cached(entry.ino)) || []);
}

/** Notices `find`, `du` or `cp -r` in a tree that is not cached, and fetches many small directories at a time. */
export class TreeWalk {
  private listings = 0;
  private lastAt = 0;

  /** At the start of a listing. */
  anticipate(ops: Operations, directory: CachedInode): void {
    if (!isWorthFetching(ops, directory)) return;
    const { clock, log } = ops.context.runtime;
    if (clock.now() - this.lastAt >= MAX_GAP_MS) this.listings = 0;
    this.lastAt = clock.now();
    if (++this.listings < MIN_LISTINGS) return;
    const inos: Ino[] = [];
    let room = FETCHED_INODES;
    const later = laterSiblings(ops, directory).filter((sibling) => isWorthFetching(ops, sibling));
    for (const { ino, record } of [directory, ...later]) {
      room -= 1 + record.size;
      if (room < 0) break;
      inos.push(ino);
    }
    if (inos.length < 2) return;
    throw new Need(async () => {
      // What fails here fails again when the walk comes to it.
      const [own = [], ...ahead] = await Promise.all(inos.map((ino) => inodesIn(ops, ino).catch(() => [])));
      // This listing does not wait for the nodes that work in other directories.
      for (const some of [own, ahead.flat().slice(0, FETCHED_INODES)]) {
        ops.cache.tokens.prefetch(some).catch((error) => log.error(`prefetching tokens: ${messageOf(error)}`));
      }
    }, 0);
  }
}

/** Listing a changed directory would wait for a commit. */
function isWorthFetching(ops: Operations, directory: CachedInode): boolean {
  return !directory.names.isComplete(directory.record.size) && directory.fetches === 0 && ops.cache.isClean(directory);
}

/** Caches the names of a small directory, unless its token has gone meanwhile. */
async function inodesIn(ops: Operations, ino: Ino): Promise<Ino[]> {
  let asked = false;
  return ops.run(() => {
    if (!covers(ops.held(ino), READ)) return [];
    const directory = ops.directory(ino, READ);
    const window = cachedWindow(ops, directory);
    if (window) return entriesOf(ops, directory, window, FIRST_HASH, FETCHED_INODES).map((entry) => entry.ino);
    if (asked || !isWorthFetching(ops, directory)) return [];
    asked = true;
    throw ops.fetch(directory, async () => void (await fetchWindow(ops, directory, FIRST_HASH)));
  });
}
