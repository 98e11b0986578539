import { covers, READ } from '../../../cluster/tokens/token.js';
import type { DirectoryEntry, Ino } from '../../../fuse/file-system.js';
import { entriesMethod, MAX_LISTED_ENTRIES } from '../../manager/protocol.js';
import { isFrozen } from '../../metadata/frozen.js';
import { DIRECTORY } from '../../metadata/inode.js';
import { FIRST_HASH, nameHash } from '../../metadata/name-hash.js';
import type { CachedInode } from '../cache/cached-inode.js';
import type { ListingWindow } from '../cache/name-cache.js';
import { Need, type Operations } from '../operation.js';

const PAGE_ENTRIES = 1024;
const PREFETCHED_INODES = 128;
const END = Number.POSITIVE_INFINITY;
/** Beyond every hash: the snapshot directory comes last. */
const LAST_CURSOR = FIRST_HASH + 2 ** 52 + 1;

/** Returns the operation, which remembers between its runs what it has fetched. */
export function listing(
  ops: Operations,
  ino: Ino,
  cursor: number,
  limit: number,
  withAttributes: boolean,
  noAtime: boolean,
): () => DirectoryEntry[] {
  let fetched: { window: ListingWindow; directory: CachedInode } | undefined;
  let prefetched = !withAttributes;
  let from = Math.max(cursor, FIRST_HASH);
  const isCached = (entry: DirectoryEntry): boolean => covers(ops.held(entry.ino), READ);

  return () => {
    ops.leaveToRead();
    const directory = ops.directory(ino, READ);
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

function cachedWindow(ops: Operations, { names, record }: CachedInode): ListingWindow | undefined {
  if (!names.window && names.isComplete(record.size) && record.size <= MAX_LISTED_ENTRIES) {
    const { nameSeed } = ops.context.fileSystem();
    const hashed = names.presentNames().map((name) => ({ name, hash: nameHash(nameSeed, name) }));
    hashed.sort((a, b) => a.hash - b.hash || (a.name < b.name ? -1 : 1));
    names.window = { from: 0, to: END, names: hashed };
  }
  return names.window;
}

async function fetchWindow(ops: Operations, directory: CachedInode, from: number): Promise<ListingWindow> {
  const { names, ino } = directory;
  const { additions } = names;
  await ops.journal.commit(directory.dirtyIn);
  const { entries, until } = await ops.link.call(entriesMethod, { directory: ino, hash: from, limit: PAGE_ENTRIES });
  const { nameSeed } = ops.context.fileSystem();
  for (const { name, entry } of entries) names.absorb(name, entry.ino, entry.type);
  const hashed = entries.map(({ name }) => ({ name, hash: nameHash(nameSeed, name) }));
  // A page may end amid names of one hash, so those belong to the next window.
  const to = until === undefined ? END : Math.max(from + 1, until);
  const window = { from, to, names: hashed.filter(({ hash }) => hash < to) };
  // A name added meanwhile may be left out of this listing, but not of a later one.
  if (names.additions === additions) names.window = window;
  return window;
}

function entriesOf(
  ops: Operations,
  directory: CachedInode,
  { names }: ListingWindow,
  from: number,
  limit: number,
): DirectoryEntry[] {
  let low = 0;
  for (let high = names.length; low < high; ) {
    const middle = (low + high) >> 1;
    if ((names[middle]?.hash as number) < from) low = middle + 1;
    else high = middle;
  }
  const entries: DirectoryEntry[] = [];
  for (let index = low; index < names.length && entries.length < limit; index++) {
    const { name, hash } = names[index] as ListingWindow['names'][number];
    const { ino, type } = ops.entry(directory, name);
    // Names of one hash share a cursor: a listing that stops between them repeats one rather than skip one.
    if (ino !== 0) entries.push({ name, ino, type, cursor: names[index + 1]?.hash === hash ? hash : hash + 1 });
  }
  return entries;
}
