/**
 * An ordered key-value store: LevelDB in a daemon, memory in the simulator.
 *
 * Keys are binary strings, one character per byte, so they sort as their bytes do and serve as `Map` keys. Values are
 * never changed in place, by the store or by its callers.
 */
export type Key = string;
export type Entry = readonly [Key, Uint8Array];
/** New values by key; `undefined` deletes. */
export type Changes = ReadonlyMap<Key, Uint8Array | undefined>;

export interface StoreReader {
  get(key: Key): Uint8Array | undefined;
  /** The first `limit` entries with `from <= key < to`, in order, as they were when the call was made. */
  scan(from: Key, to: Key, limit: number): Promise<Entry[]>;
}

/** The store as it was at one moment. */
export interface StoreSnapshot extends StoreReader {
  close(): Promise<void>;
}

export interface Store extends StoreReader {
  /**
   * Atomic, and durable when it resolves; reads may see the changes at any time from the call on. Callers do not
   * overlap writes. After a rejection the store is unusable.
   */
  write(changes: Changes): Promise<void>;
  snapshot(): StoreSnapshot;
  close(): Promise<void>;
}

/** A node's stores, by name. */
export interface StoreProvider {
  /** Creates the store if it is absent. Rejects with `StoreDamaged` if it cannot be read. */
  open(name: string): Promise<Store>;
  /** Gets rid of a closed store, so that the next `open` finds it empty. */
  discard(name: string): Promise<void>;
  /** Like `discard`, which may keep the store aside for inspection, but keeps nothing. The store need not exist. */
  remove(name: string): Promise<void>;
}

export class StoreDamaged extends Error {}

/** Sorts after every key in use. */
export const LAST_KEY: Key = '\xff\xff\xff\xff';
