/** A directory's names in listing order, a stretch at a time. */
import type { DirectoryEntry } from '../../../fuse/file-system.js';
import { entriesMethod, MAX_LISTED_ENTRIES } from '../../manager/protocol.js';
import { nameHash } from '../../metadata/name-hash.js';
import type { CachedInode } from '../cache/cached-inode.js';
import type { ListingWindow } from '../cache/name-cache.js';
import type { Operations } from '../operation.js';

const PAGE_ENTRIES = 1024;
export const END: number = Number.POSITIVE_INFINITY;

export function cachedWindow(ops: Operations, { names, record }: CachedInode): ListingWindow | undefined {
  if (!names.window && names.isComplete(record.size) && record.size <= MAX_LISTED_ENTRIES) {
    const { nameSeed } = ops.context.fileSystem();
    const hashed = names.presentNames().map((name) => ({ name, hash: nameHash(nameSeed, name) }));
    hashed.sort((a, b) => a.hash - b.hash || (a.name < b.name ? -1 : 1));
    names.window = { from: 0, to: END, names: hashed };
  }
  return names.window;
}

export async function fetchWindow(ops: Operations, directory: CachedInode, from: number): Promise<ListingWindow> {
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

export function entriesOf(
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
