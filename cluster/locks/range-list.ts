export interface Span {
  readonly start: bigint;
  /** Inclusive. */
  readonly end: bigint;
}

/** Disjoint spans of bytes, in order. Neighbours that are `alike` are merged. */
export class RangeList<T extends Span> {
  private readonly list: T[] = [];

  constructor(private readonly alike: (a: T, b: T) => boolean) {}

  get items(): readonly T[] {
    return this.list;
  }

  /** The index of the first item that overlaps `span` and passes the test, or -1. */
  findIndex(span: Span, test: (item: T) => boolean): number {
    for (let index = this.firstReaching(span.start); index < this.list.length; index++) {
      const item = this.list[index] as T;
      if (item.start > span.end) break;
      if (test(item)) return index;
    }
    return -1;
  }

  /**
   * Makes `span` hold `item`, which has the same bounds, or nothing. Returns false and changes nothing if the list
   * would grow by more than `room` items.
   */
  replace(span: Span, item: T | undefined, room: number = Number.POSITIVE_INFINITY): boolean {
    // The items that overlap or touch the span give way to what is left of the outer two, and the new one.
    const from = this.firstReaching(span.start - 1n);
    let to = from;
    while (to < this.list.length && (this.list[to] as T).start <= span.end + 1n) to++;
    const first = to > from ? this.list[from] : undefined;
    const last = to > from ? this.list[to - 1] : undefined;
    const before = first && first.start < span.start ? { ...first, end: span.start - 1n } : undefined;
    const after = last && last.end > span.end ? { ...last, start: span.end + 1n } : undefined;
    const pieces: T[] = [];
    for (const piece of [before, item, after]) {
      if (!piece) continue;
      const previous = pieces.at(-1);
      if (item && previous && this.alike(previous, piece)) {
        pieces[pieces.length - 1] = { ...previous, end: piece.end };
      } else {
        pieces.push(piece);
      }
    }
    if (pieces.length - (to - from) > room) return false;
    this.list.splice(from, to - from, ...pieces);
    return true;
  }

  removeWhere(test: (item: T) => boolean): void {
    let kept = 0;
    for (const item of this.list) if (!test(item)) this.list[kept++] = item;
    this.list.length = kept;
  }

  private firstReaching(position: bigint): number {
    let low = 0;
    let high = this.list.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.list[middle] as T).end < position) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
