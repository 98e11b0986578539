import { covers, READ } from '../../../cluster/tokens/token.js';
import type { DirectoryEntry, Ino } from '../../../fuse/file-system.js';
import { isFrozen } from '../../metadata/frozen.js';
import { DIRECTORY } from '../../metadata/inode.js';
import { FIRST_HASH } from '../../metadata/name-hash.js';
import type { CachedInode } from '../cache/cached-inode.js';
import type { ListingWindow } from '../cache/name-cache.js';
import { Need, type Operations } from '../operation.js';
import { cachedWindow, END, entriesOf, fetchWindow } from './listing-window.js';
import type { TreeWalk } from './tree-walk.js';

const PREFETCHED_INODES = 128;
/** Beyond every hash: the snapshot directory comes last. */
const LAST_CURSOR = FIRST_HASH + 2 ** 52 + 1;

/** Returns the operation, which remembers between its runs what it has fetched. */
export function listing(
  ops: Operations,
  walk: TreeWalk,
  ino: Ino,
  cursor: number,
  limit: number,
  withAttributes: boolean,
  noAtime: boolean,
): () => DirectoryEntry[] {
  let fetched: { window: ListingWindow; directory: CachedInode } | undefined;
  let prefetched = !withAttributes;
  let anticipated = cursor > FIRST_HASH || !withAttributes;
  let from = Math.max(cursor, FIRST_HASH);
  const isCached = (entry: DirectoryEntry): boolean => covers(ops.held(entry.ino), READ);

  return () => {
    ops.leaveToRead();
    const directory = ops.directory(ino, READ);
    if (!anticipated) {
      anticipated = true;
      walk.anticipate(ops, directory);
    }
    let entries: DirectoryEntry[] = [];
    while (entries.length === 0 && from !== END) {
      const window = [fetched?.directory === directory ? fetched.window : undefined, cachedWindow(ops, directory)].find(
        (candidate) => candidate && candidate.from <= from && from < candidate.to,
      );
      if (!window) {
        throw ops.fetch(directory, async () => {
          fetched = { window: await fetchWindow(ops, directory, from), directory };
        });
      }
      entries = entriesOf(ops, directory, window, from, Math.max(limit, prefetched ? 0 : PREFETCHED_INODES));
      if (entries.length === 0) from = window.to;
    }
    if (entries.length === 0 && cursor < LAST_CURSOR) entries = snapshotDirectoryIn(ops, directory);
    if (!prefetched && !entries.slice(0, limit).every(isCached)) {
      prefetched = true;
      throw new Need(() => ops.cache.tokens.prefetch(entries.map((entry) => entry.ino)), 0);
    }
    if (cursor === 0 && !noAtime) ops.noteAccess(directory);
    const dots = [
      { name: '.', ino, type: DIRECTORY, cursor: 1 },
      { name: '..', ino: directory.record.parent, type: DIRECTORY, cursor: FIRST_HASH },
    ].slice(cursor);
    const attach = (entry: DirectoryEntry): DirectoryEntry =>
      withAttributes && isCached(entry) ? { ...entry, attributes: ops.cache.get(entry.ino).attributes() } : entry;
    return [...dots, ...entries.slice(0, limit).map(attach)].slice(0, limit);
  };
}

/** Only the root of an independent fileset lists it, and only while it is not empty. */
function snapshotDirectoryIn(ops: Operations, directory: CachedInode): DirectoryEntry[] {
  const { catalog } = ops;
  const { fileset } = directory.record;
  if (!catalog.isTop(directory.ino, fileset) || catalog.snapshotsShownIn(fileset).length === 0) return [];
  const { ino, type } = ops.entry(directory, catalog.directoryName);
  return isFrozen(ino) ? [{ name: catalog.directoryName, ino, type, cursor: LAST_CURSOR }] : [];
}
