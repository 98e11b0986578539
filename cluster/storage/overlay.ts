import type { Changes, Entry, Key, StoreReader } from './store.js';

/** With more new keys than this, sorting afresh beats inserting them one by one. */
const MAX_INSERTIONS = 64;

/** Changes held in memory in front of a store. Reads see both. */
export class Overlay implements StoreReader {
  private readonly values: Map<Key, Uint8Array | undefined>;
  /** Keys are put in order only when a scan needs it. */
  private sortedKeys: Key[] = [];
  private newKeys: Key[];

  constructor(
    private readonly below: StoreReader,
    changes: Changes = new Map(),
  ) {
    this.values = new Map(changes);
    this.newKeys = [...changes.keys()];
  }

  /** `undefined` deletes. */
  set(key: Key, value: Uint8Array | undefined): void {
    if (!this.values.has(key)) this.newKeys.push(key);
    this.values.set(key, value);
  }

  get(key: Key): Uint8Array | undefined {
    return this.values.get(key) ?? (this.values.has(key) ? undefined : this.below.get(key));
  }

  async scan(from: Key, to: Key, limit: number): Promise<Entry[]> {
    // Both layers are read before the first `await`, so they are of the same moment.
    this.sortKeys();
    const own: Entry[] = [];
    const hidden = new Set<Key>();
    for (let position = this.positionOf(from); own.length < limit; position++) {
      const key = this.sortedKeys[position];
      if (key === undefined || key >= to) break;
      const value = this.values.get(key);
      hidden.add(key);
      if (value !== undefined) own.push([key, value]);
    }
    const stored = await this.below.scan(from, to, limit + hidden.size - own.length);
    if (hidden.size === 0) return stored;
    const merged = own.concat(stored.filter(([key]) => !hidden.has(key)));
    return merged.sort(([a], [b]) => (a < b ? -1 : 1)).slice(0, limit);
  }

  /** The changes so far, in front of another store. */
  copyOnto(below: StoreReader): Overlay {
    return new Overlay(below, this.values);
  }

  private sortKeys(): void {
    if (this.newKeys.length > MAX_INSERTIONS) this.sortedKeys = this.sortedKeys.concat(this.newKeys).sort();
    else for (const key of this.newKeys) this.sortedKeys.splice(this.positionOf(key), 0, key);
    this.newKeys = [];
  }

  private positionOf(key: Key): number {
    let low = 0;
    for (let high = this.sortedKeys.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if ((this.sortedKeys[middle] as Key) < key) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
