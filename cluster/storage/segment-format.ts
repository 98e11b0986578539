/**
 * The records of a segment file, one per write to the store. Numbers are little-endian. Zeros follow the last record.
 *
 *   record   mark:8  format:1  sequence:6  length:4  change...  crc:4     (`length` is that of the changes)
 *   change   key length:2  value length:4 (all ones deletes)  key  value
 *
 * The mark is random for each segment and is part of its file's name, so no stored value can pass for a record.
 */
import { crc32 } from 'node:zlib';
import type { Changes, Key } from './store.js';

export const FORMAT_VERSION = 1;
export const MARK_BYTES = 8;
const HEADER_BYTES = MARK_BYTES + 11;
const CHANGE_HEADER_BYTES = 6;
const CRC_BYTES = 4;
const DELETED = 0xffffffff;

export interface SegmentRecord {
  readonly format: number;
  readonly sequence: number;
  readonly start: number;
  readonly end: number;
}

export function encodeRecord(mark: Buffer, sequence: number, changes: Changes): Buffer {
  let length = 0;
  for (const [key, value] of changes) length += CHANGE_HEADER_BYTES + key.length + (value?.length ?? 0);
  const bytes = Buffer.allocUnsafe(HEADER_BYTES + length + CRC_BYTES);
  bytes.set(mark);
  bytes[MARK_BYTES] = FORMAT_VERSION;
  let at = bytes.writeUInt32LE(length, bytes.writeUIntLE(sequence, MARK_BYTES + 1, 6));
  for (const [key, value] of changes) {
    at = bytes.writeUInt32LE(value?.length ?? DELETED, bytes.writeUInt16LE(key.length, at));
    at += bytes.write(key, at, 'latin1');
    if (value) bytes.set(value, at);
    at += value?.length ?? 0;
  }
  bytes.writeUInt32LE(crc32(bytes.subarray(0, at)), at);
  return bytes;
}

/** Every whole record, also those beyond a damaged one. */
export function* recordsIn(bytes: Buffer, mark: Buffer): Generator<SegmentRecord> {
  for (let start = bytes.indexOf(mark); start >= 0 && start + HEADER_BYTES <= bytes.length; ) {
    const crcAt = start + HEADER_BYTES + bytes.readUInt32LE(start + HEADER_BYTES - 4);
    const end = crcAt + CRC_BYTES;
    const whole = end <= bytes.length && bytes.readUInt32LE(crcAt) === crc32(bytes.subarray(start, crcAt));
    if (whole) {
      yield {
        format: bytes.readUInt8(start + MARK_BYTES),
        sequence: bytes.readUIntLE(start + MARK_BYTES + 1, 6),
        start,
        end,
      };
    }
    start = bytes.indexOf(mark, whole ? end : start + 1);
  }
}

/** Visits the changes of the record between two offsets. `length` is -1 for a deletion. */
export function forEachChange(
  bytes: Buffer,
  start: number,
  end: number,
  visit: (key: Key, offset: number, length: number) => void,
): void {
  for (let at = start + HEADER_BYTES; at < end - CRC_BYTES; ) {
    const offset = at + CHANGE_HEADER_BYTES + bytes.readUInt16LE(at);
    const length = bytes.readInt32LE(at + 2);
    visit(bytes.toString('latin1', at + CHANGE_HEADER_BYTES, offset), offset, length);
    at = offset + Math.max(0, length);
  }
}
