import type { Name } from '../../fuse/file-system.js';

/** Cursors below this are those of `.` and `..`. */
export const FIRST_HASH = 2;

function scramble(value: number): number {
  const x = Math.imul(value ^ (value >>> 16), 0x7feb352d);
  const y = Math.imul(x ^ (x >>> 15), 0x846ca68b);
  return (y ^ (y >>> 16)) >>> 0;
}

/**
 * A name's place in its directory: 52 bits, so that it can serve as a listing's cursor whatever else is created or
 * deleted. It is part of the stored format.
 */
export function nameHash(seed: number, name: Name): number {
  let low = seed;
  let high = scramble(seed ^ name.length);
  for (let index = 0; index < name.length; index++) {
    low = Math.imul(low ^ name.charCodeAt(index), 0x01000193);
    high = Math.imul(high + low, 0x9e3779b1) ^ (high >>> 15);
  }
  return FIRST_HASH + (scramble(high) >>> 12) * 2 ** 32 + scramble(low ^ (high >>> 7));
}
