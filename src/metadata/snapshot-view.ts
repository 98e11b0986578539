import type { Entry, Key, StoreReader } from '../../cluster/storage/store.js';
import type { SnapshotRecord } from './catalog.generated.js';
import { historyKey, isVersioned, keyAfter, keyOfHistoryKey } from './keys.js';
import { versionIn } from './versions.js';

const MIN_STRETCH_KEYS = 512;

export interface Stretch {
  readonly entries: Entry[];
  /** Where to go on, unless the range is exhausted. */
  readonly next: Key | undefined;
}

/** The metadata as a snapshot sees it. It stays the same while the state below moves on. Extents are not versioned. */
export class SnapshotView implements StoreReader {
  constructor(
    private readonly state: StoreReader,
    readonly snapshot: SnapshotRecord,
  ) {}

  get(key: Key): Uint8Array | undefined {
    return isVersioned(key) ? versionIn(this.state, this.snapshot, key) : this.state.get(key);
  }

  /** For a range of inodes, entries or blocks. */
  async scan(from: Key, to: Key, limit: number): Promise<Entry[]> {
    const found: Entry[] = [];
    for (let next: Key | undefined = from; next !== undefined && found.length < limit; ) {
      const stretch: Stretch = await this.scanStretch(next, to, limit - found.length);
      found.push(...stretch.entries);
      next = stretch.next;
    }
    return found;
  }

  /** A scan in bounded time. It may find little or nothing where many records have been added since the snapshot. */
  async scanStretch(from: Key, to: Key, limit: number): Promise<Stretch> {
    const count = Math.max(limit, MIN_STRETCH_KEYS);
    // Both scans are of one moment, at which each of the snapshot's keys is in one of them.
    const [live, changed] = await Promise.all([
      this.state.scan(from, to, count),
      this.state.scan(historyKey(from), historyKey(to), count),
    ]);
    const lists = [live.map(([key]) => key), changed.map(([key]) => keyOfHistoryKey(key))];
    const last = lists.flatMap((keys) => keys[count - 1] ?? []).sort()[0];
    const entries: Entry[] = [];
    for (const key of [...new Set(lists.flat())].sort()) {
      if (last !== undefined && key > last) break;
      const value = this.get(key);
      if (value && entries.length === limit) return { entries, next: key };
      if (value) entries.push([key, value]);
    }
    return { entries, next: last === undefined ? undefined : keyAfter(last) };
  }
}
