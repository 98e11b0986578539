import { UNIT_BYTES, unitsFor } from '../../cluster/space/space.js';

export interface Span {
  readonly offset: number;
  readonly length: number;
}

/** The bytes of the 4 KiB pages that sorted pieces touch: what `st_blocks` and quotas count. */
export function allocatedBytesOf(pieces: readonly Span[]): number {
  let pages = 0;
  let nextPage = 0;
  for (const { offset, length } of pieces) {
    const end = unitsFor(offset + length);
    pages += end - Math.max(nextPage, Math.floor(offset / UNIT_BYTES));
    nextPage = end;
  }
  return pages * UNIT_BYTES;
}

/** Where the last written piece ends, or 0. Reserved ranges do not count: they may lie beyond a file's size. */
export function dataEndOf(pieces: readonly (Span & { readonly extent: number })[]): number {
  return pieces.reduce((end, { offset, length, extent }) => (extent === 0 ? end : offset + length), 0);
}

export function extentsOf(pieces: readonly { readonly extent: number }[]): Set<number> {
  const extents = new Set<number>();
  for (const { extent } of pieces) if (extent !== 0) extents.add(extent);
  return extents;
}
