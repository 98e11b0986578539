/** A directory in which lookups keep missing is fetched whole, because then absent names need no call either. */
import { settingsOf } from '../../../cluster/membership/settings.js';
import type { SessionClient } from '../../../cluster/session/session-client.js';
import type { Name } from '../../../fuse/file-system.js';
import type { EntryQuery } from '../../manager/protocol.generated.js';
import { entriesMethod, MAX_LISTED_ENTRIES } from '../../manager/protocol.js';
import { isFrozen } from '../../metadata/frozen.js';
import { nameHash } from '../../metadata/name-hash.js';
import type { FileSystemContext } from '../../node/context.js';
import type { CachedInode } from './cached-inode.js';
import { ENTRY_WEIGHT } from './name-cache.js';

/** Fetching this many entries costs about as much as one more round trip. */
const ENTRIES_PER_MISS = 128;
/** A large directory comes a page for so many misses. */
const MISSES_PER_PAGE = 8;
/** A large directory that keeps changing hands does not get that far. */
const MISSES_BEFORE_PAGES = 256;
const POOL_SHARE = 1 / 8;

/** The caller keeps the directory's token, and its cache from being trimmed. */
export async function fetchName(
  context: FileSystemContext,
  link: SessionClient,
  { ino, names, record }: CachedInode,
  name: Name,
): Promise<void> {
  const fetch = async (query: Omit<EntryQuery, 'directory'>): Promise<number | undefined> => {
    const { entries, until } = await link.call(entriesMethod, { ...query, directory: ino });
    for (const found of entries) names.absorb(found.name, found.entry.ino, found.entry.type);
    return until;
  };
  // A snapshot's listing may stop anywhere.
  const misses = isFrozen(ino) ? 0 : ++names.misses;
  if (misses > 0 && record.size <= Math.min(MAX_LISTED_ENTRIES / 2, misses * ENTRIES_PER_MISS)) {
    names.misses = 0;
    if ((await fetch({ hash: 0, limit: MAX_LISTED_ENTRIES })) === undefined) names.absorb(name, 0, 0);
    return;
  }
  await fetch({ hash: nameHash(context.fileSystem().nameSeed, name), name, limit: 1 });
  names.absorb(name, 0, 0);
  if (misses < MISSES_BEFORE_PAGES || misses % MISSES_PER_PAGE !== 0) return;
  if (record.size * (ENTRY_WEIGHT + name.length) > settingsOf(context.cluster.config()).pagepoolBytes * POOL_SHARE)
    return;
  names.nextPage = (await fetch({ hash: names.nextPage, limit: MISSES_PER_PAGE * ENTRIES_PER_MISS })) ?? 0;
}
