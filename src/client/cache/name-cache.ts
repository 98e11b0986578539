import type { Ino, Name } from '../../../fuse/file-system.js';

export const ENTRY_WEIGHT = 120;

export interface CachedEntry {
  /** 0 if the name does not exist. */
  readonly ino: Ino;
  readonly type: number;
  /** The last transaction that changed it. */
  readonly dirtyIn: number;
}

export const ABSENT: CachedEntry = { ino: 0, type: 0, dirtyIn: 0 };

/** Every name whose hash lies from `from` up to `to`, in order. Some may have been removed since. */
export interface ListingWindow {
  readonly from: number;
  readonly to: number;
  readonly names: readonly { readonly name: Name; readonly hash: number }[];
}

/** The entries of a directory that this node knows, present or absent. */
export class NameCache {
  private readonly entries = new Map<Name, CachedEntry>();
  private present = 0;
  private cursor: Iterator<CachedEntry> | undefined;
  window: ListingWindow | undefined;
  /** Rises with each name that this node adds. */
  additions = 0;
  /** Lookups that had to ask the manager. */
  misses = 0;
  /** The hash at which the fetching of a large directory goes on. */
  nextPage = 0;
  /** Roughly the bytes of memory that it takes. */
  weight = 0;

  /** `undefined` if unknown. `size` is the directory's number of entries. */
  get(name: Name, size: number): CachedEntry | undefined {
    return this.entries.get(name) ?? (this.isComplete(size) ? ABSENT : undefined);
  }

  isComplete(size: number): boolean {
    return this.present === size;
  }

  /** The inodes among the next so many entries. Each call goes on where the last one stopped, round and round. */
  *nextInodes(entries: number): Generator<Ino> {
    for (let left = Math.min(entries, this.entries.size + 1); left > 0; left--) {
      this.cursor ??= this.entries.values();
      const { done, value } = this.cursor.next();
      if (done) this.cursor = undefined;
      else if (value.ino !== 0) yield value.ino;
    }
  }

  presentNames(): Name[] {
    return [...this.entries].filter(([, { ino }]) => ino !== 0).map(([name]) => name);
  }

  /** Takes what the manager has committed, unless this node knows better. */
  absorb(name: Name, ino: Ino, type: number): void {
    if (!this.entries.has(name)) this.put(name, { ino, type, dirtyIn: 0 });
  }

  change(name: Name, entry: CachedEntry): void {
    this.put(name, entry);
    if (entry.ino === 0) return;
    this.additions++;
    this.window = undefined;
  }

  /** Forgets all but the entries changed after the given transaction. */
  trim(committed: number): void {
    this.window = this.cursor = undefined;
    this.misses = this.nextPage = 0;
    for (const [name, entry] of this.entries) {
      if (entry.dirtyIn > committed) continue;
      this.entries.delete(name);
      this.weight -= ENTRY_WEIGHT + name.length;
      if (entry.ino !== 0) this.present--;
    }
  }

  private put(name: Name, entry: CachedEntry): void {
    const old = this.entries.get(name);
    if (!old) this.weight += ENTRY_WEIGHT + name.length;
    this.present += Number(entry.ino !== 0) - Number(old !== undefined && old.ino !== 0);
    this.entries.set(name, entry);
  }
}
