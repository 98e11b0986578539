import { crc32 } from 'node:zlib';
import { asBuffer } from '../../../cluster/rpc/codec.js';
import { UNIT_BYTES, unitsFor } from '../../../cluster/space/space.js';

/** The seed makes a page fail its check anywhere but in its own place, so reused space never validates. */
function checksum(extent: number, page: number, bytes: Uint8Array): number {
  return crc32(bytes, ((extent >>> 0) ^ Math.imul(page + Math.floor(extent / 2 ** 32) * 4099, 0x9e3779b1)) >>> 0);
}

export function checksumsOf(extent: number, data: Uint8Array): Uint8Array {
  const pages = unitsFor(data.length);
  const checksums = Buffer.allocUnsafeSlow(4 * pages);
  for (let page = 0; page < pages; page++) {
    checksums.writeUInt32LE(
      checksum(extent, page, data.subarray(page * UNIT_BYTES, (page + 1) * UNIT_BYTES)),
      4 * page,
    );
  }
  return checksums;
}

/** The pages of `data`, counted from its start, that are wrong. `data` begins at the extent's `firstPage`. */
export function badPages(extent: number, checksums: Uint8Array, firstPage: number, data: Uint8Array): number[] {
  const expected = asBuffer(checksums);
  const bad: number[] = [];
  for (let page = 0; page * UNIT_BYTES < data.length; page++) {
    const actual = checksum(extent, firstPage + page, data.subarray(page * UNIT_BYTES, (page + 1) * UNIT_BYTES));
    if (actual !== expected.readUInt32LE(4 * (firstPage + page))) bad.push(page);
  }
  return bad;
}
