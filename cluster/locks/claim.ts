import type { LockKind, LockRange, LockType } from './locks.generated.js';
import { RangeList, type Span } from './range-list.js';

/** The locks that a node may take on one inode without asking. */
export class Claim {
  /** What may be locked exclusively is in the `shared` list too. */
  private readonly lists: Partial<Record<`${LockKind} ${LockType}`, RangeList<Span>>> = {};

  constructor(ranges: readonly LockRange[] = []) {
    for (const range of ranges) this.add(range);
  }

  add({ kind, type, start, end }: LockRange): void {
    const span = { start, end };
    for (const key of new Set([`${kind} shared`, `${kind} ${type}`] as const)) {
      this.lists[key] ??= new RangeList(() => true);
      this.lists[key].replace(span, span);
    }
  }

  covers(range: LockRange): boolean {
    const list = this.lists[`${range.kind} ${range.type}`];
    return (
      list !== undefined && list.findIndex(range, ({ start, end }) => start <= range.start && end >= range.end) >= 0
    );
  }
}
