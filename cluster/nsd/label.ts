/**
 * The first mebibyte of an NSD: a copy of the label at 0, another at 256 KiB, and a block for probes at 512 KiB.
 *
 * A copy is 4 KiB: the magic (8 bytes), a CRC-32 of all that follows it (4), the format (4), the body's length (4), the
 * body, zeros. Every format keeps the first three fields, so that damage is never mistaken for a newer format.
 */
import { crc32 } from 'node:zlib';
import { asBuffer } from '../rpc/codec.js';
import type { Device } from './device.js';
import { Label } from './nsd.generated.js';

export type { Label };

/** Nothing but the label lives below this offset. */
export const DATA_START_BYTES = 1 << 20;
/** May be overwritten at any time, to learn whether the disk takes writes. */
export const PROBE_OFFSET_BYTES = 512 << 10;
export const LABEL_BLOCK_BYTES = 4096;

const FORMAT = 1;
const MAGIC = Buffer.from('SHOALNSD');
const COPY_OFFSETS_BYTES = [0, 256 << 10];
const CHECKSUM_AT = 8;
const FORMAT_AT = 12;
const LENGTH_AT = 16;
const BODY_AT = 20;

/** Durable when it resolves. A power cut meanwhile damages one copy at most. */
export async function writeLabel(device: Device, label: Label): Promise<void> {
  if (device.sizeBytes <= DATA_START_BYTES) {
    throw new Error(`a disk of ${device.sizeBytes} bytes is too small: the label alone takes ${DATA_START_BYTES}`);
  }
  const body = Label.encode(label);
  if (BODY_AT + body.length > LABEL_BLOCK_BYTES) throw new Error(`a label of ${body.length} bytes is too long`);
  const block = Buffer.alloc(LABEL_BLOCK_BYTES);
  block.set(MAGIC);
  block.writeUInt32BE(FORMAT, FORMAT_AT);
  block.writeUInt32BE(body.length, LENGTH_AT);
  block.set(body, BODY_AT);
  block.writeUInt32BE(crc32(block.subarray(FORMAT_AT)), CHECKSUM_AT);
  for (const offset of COPY_OFFSETS_BYTES) {
    await device.write(offset, block);
    await device.flush();
  }
}

/** `undefined` if the disk has no intact label. Rejects if an I/O error leaves that in doubt. */
export async function readLabel(device: Device): Promise<Label | undefined> {
  if (device.sizeBytes <= DATA_START_BYTES) return undefined;
  const errors: unknown[] = [];
  for (const offset of COPY_OFFSETS_BYTES) {
    const block = await device.read(offset, LABEL_BLOCK_BYTES).catch((error: unknown) => void errors.push(error));
    const label = block && parseCopy(asBuffer(block));
    if (label) return label;
  }
  if (errors.length > 0) throw errors[0];
  return undefined;
}

function parseCopy(block: Buffer): Label | undefined {
  if (!MAGIC.equals(block.subarray(0, MAGIC.length))) return undefined;
  if (block.readUInt32BE(CHECKSUM_AT) !== crc32(block.subarray(FORMAT_AT))) return undefined;
  const format = block.readUInt32BE(FORMAT_AT);
  if (format > FORMAT) {
    throw new Error(`the disk's label has format ${format}, but this version of Shoal reads only up to ${FORMAT}`);
  }
  return Label.decode(block.subarray(BODY_AT, BODY_AT + block.readUInt32BE(LENGTH_AT)));
}
