import { isReal, type Lock, LockError, type RealLock } from './lock.js';
import type { LockKind } from './locks.generated.js';
import { RangeList } from './range-list.js';

/** The part of a lock that was taken through one handle. Parts are kept apart so that a close frees only its own. */
interface Part extends RealLock {
  readonly handle: number;
}

const alike = (a: Part, b: Part): boolean => a.type === b.type && a.handle === b.handle;
const continues = (a: RealLock | undefined, b: RealLock | undefined): boolean =>
  a !== undefined && b !== undefined && a.type === b.type && a.end + 1n === b.start;

/** The locks of one node on one inode, with the semantics of Linux. It knows nothing of waiting or of other nodes. */
export class LockTable {
  private readonly owners: Record<LockKind, Map<bigint, RangeList<Part>>> = { posix: new Map(), flock: new Map() };
  private parts = 0;

  get size(): number {
    return this.parts;
  }

  /** For each other owner that stands in the way of `wanted`, its first such lock. */
  *conflicts(wanted: RealLock): Generator<RealLock, undefined> {
    for (const [owner, list] of this.owners[wanted.kind]) {
      if (owner === wanted.owner) continue;
      const index = list.findIndex(wanted, (part) => wanted.type === 'exclusive' || part.type === 'exclusive');
      if (index >= 0) yield wholeLock(list.items, index);
    }
  }

  conflict(wanted: RealLock): RealLock | undefined {
    return this.conflicts(wanted).next().value;
  }

  /**
   * Takes, converts or frees a range for its owner; the caller has ruled out conflicts. Returns whether the owner gave
   * anything up. Fails with ENOLCK, having changed nothing, if the table would grow by more than `room`.
   */
  apply(lock: Lock, handle: number, room: number): boolean {
    const { kind, type, owner, pid, start, end } = lock;
    const list = this.owners[kind].get(owner) ?? new RangeList(alike);
    const weakens = type !== 'exclusive' && list.findIndex(lock, (part) => part.type !== type) >= 0;
    const part = isReal(lock) ? { kind, type: lock.type, owner, pid, start, end, handle } : undefined;
    const before = list.items.length;
    if (!list.replace(lock, part, room)) throw new LockError('ENOLCK', 'this node holds too many locks');
    this.parts += list.items.length - before;
    if (list.items.length > 0) this.owners[kind].set(owner, list);
    else this.owners[kind].delete(owner);
    return weakens;
  }

  /** Returns whether there was anything to free. */
  releaseOwner(kind: LockKind, owner: bigint): boolean {
    this.parts -= this.owners[kind].get(owner)?.items.length ?? 0;
    return this.owners[kind].delete(owner);
  }

  /** Returns whether there was anything to free. */
  releaseHandle(handle: number): boolean {
    const before = this.parts;
    for (const owners of Object.values(this.owners)) {
      for (const [owner, list] of owners) {
        this.parts -= list.items.length;
        list.removeWhere((part) => part.handle === handle);
        this.parts += list.items.length;
        if (list.items.length === 0) owners.delete(owner);
      }
    }
    return this.parts < before;
  }

  locks(): RealLock[] {
    return this.lists().flatMap((parts) =>
      parts.flatMap((part, index) => (continues(parts[index - 1], part) ? [] : [wholeLock(parts, index)])),
    );
  }

  holders(): [handle: number, pid: number][] {
    return this.lists().flatMap((parts) => parts.map(({ handle, pid }): [number, number] => [handle, pid]));
  }

  private lists(): (readonly Part[])[] {
    return [...this.owners.posix.values(), ...this.owners.flock.values()].map((list) => list.items);
  }
}

/** The lock, as applications see it, to which a part belongs. */
function wholeLock(parts: readonly Part[], index: number): RealLock {
  let first = index;
  let last = index;
  while (continues(parts[first - 1], parts[first])) first--;
  while (continues(parts[last], parts[last + 1])) last++;
  const { kind, type, owner, pid, start } = parts[first] as Part;
  return { kind, type, owner, pid, start, end: (parts[last] as Part).end };
}
