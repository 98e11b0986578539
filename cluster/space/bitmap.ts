/** Allocation bitmaps: one bit per unit, least significant first, in regions of `REGION_UNITS`. */
import type { Run } from './space.generated.js';
import { REGION_UNITS } from './space.js';

export function emptyBitmap(): Uint8Array {
  return new Uint8Array(REGION_UNITS / 8);
}

export function isSet(bitmap: Uint8Array, bit: number): boolean {
  return ((bitmap[bit >> 3] as number) & (1 << (bit & 7))) !== 0;
}

/** The region's bitmap with the bits of the runs set. It is copied if that changes it. */
export function withRuns(bitmap: Uint8Array, region: number, runs: readonly Run[]): Uint8Array {
  const base = region * REGION_UNITS;
  let result = bitmap;
  for (const { start, count } of runs) {
    const [from, to] = [Math.max(0, start - base), Math.min(REGION_UNITS, start + count - base)];
    if (from >= to) continue;
    if (result === bitmap) result = Uint8Array.from(bitmap);
    fill(result, from, to, true);
  }
  return result;
}

/** Sets or clears the bits from `from` up to `to`, and returns how many of them changed. */
export function fill(bitmap: Uint8Array, from: number, to: number, value: boolean): number {
  let changed = 0;
  for (let bit = from; bit < to; bit++) {
    if (isSet(bitmap, bit) === value) continue;
    bitmap[bit >> 3] = (bitmap[bit >> 3] as number) ^ (1 << (bit & 7));
    changed++;
  }
  return changed;
}

/** Calls `visit` with each region that a run touches and the bits of the run within it. */
export function forEachRegion({ start, count }: Run, visit: (region: number, from: number, to: number) => void): void {
  for (let region = Math.floor(start / REGION_UNITS); region * REGION_UNITS < start + count; region++) {
    const base = region * REGION_UNITS;
    visit(region, Math.max(0, start - base), Math.min(REGION_UNITS, start + count - base));
  }
}

/** The runs of clear bits below `limit`. */
export function* clearRuns(bitmap: Uint8Array, limit: number): Generator<Run> {
  for (let bit = 0; bit < limit; ) {
    if (bitmap[bit >> 3] === 0xff) bit = (bit | 7) + 1;
    else if (isSet(bitmap, bit)) bit++;
    else {
      const start = bit;
      while (bit < limit && !isSet(bitmap, bit)) bit++;
      yield { start, count: bit - start };
    }
  }
}

/** Sorted, with adjacent runs joined. */
export function joinRuns(runs: readonly Run[]): Run[] {
  const joined: Run[] = [];
  for (const { start, count } of [...runs].sort((a, b) => a.start - b.start)) {
    const last = joined.at(-1);
    if (last && last.start + last.count === start) last.count += count;
    else joined.push({ start, count });
  }
  return joined;
}
