/**
 * The first mebibyte of an NSD: a copy of the label at 0, another at 256 KiB, a block for probes at 512 KiB, and from
 * 768 KiB a slot for each server's zones.
 *
 * A label or a slot is a sealed block of 4 KiB: a magic (8 bytes), a CRC-32 of all that follows it (4), the format (4),
 * the body's length (4), the body, zeros. Every format keeps the first three fields, so that damage is never mistaken
 * for a newer format.
 */
import { crc32 } from 'node:zlib';
import { asBuffer } from '../rpc/codec.js';
import type { Device } from './device.js';
import { Label } from './nsd.generated.js';

export type { Label };

/** No file data lives below this offset. */
export const DATA_START_BYTES = 1 << 20;
/** May be overwritten at any time, to learn whether the disk takes writes. */
export const PROBE_OFFSET_BYTES = 512 << 10;
export const SLOTS_OFFSET_BYTES = 768 << 10;
export const LABEL_BLOCK_BYTES = 4096;
export const MIN_DISK_BYTES = 16 << 20;

const FORMAT = 1;
const MAGIC = 'SHOALNSD';
const COPY_OFFSETS_BYTES = [0, 256 << 10];
const CHECKSUM_AT = 8;
const FORMAT_AT = 12;
const LENGTH_AT = 16;
const BODY_AT = 20;

export function seal(magic: string, body: Uint8Array): Buffer {
  if (BODY_AT + body.length > LABEL_BLOCK_BYTES) throw new Error(`a label of ${body.length} bytes is too long`);
  const block = Buffer.alloc(LABEL_BLOCK_BYTES);
  block.write(magic, 'latin1');
  block.writeUInt32BE(FORMAT, FORMAT_AT);
  block.writeUInt32BE(body.length, LENGTH_AT);
  block.set(body, BODY_AT);
  block.writeUInt32BE(crc32(block.subarray(FORMAT_AT)), CHECKSUM_AT);
  return block;
}

/** The body of an intact block. */
export function unseal(magic: string, bytes: Uint8Array): Uint8Array | undefined {
  const block = asBuffer(bytes);
  if (block.toString('latin1', 0, CHECKSUM_AT) !== magic) return undefined;
  if (block.readUInt32BE(CHECKSUM_AT) !== crc32(block.subarray(FORMAT_AT))) return undefined;
  const format = block.readUInt32BE(FORMAT_AT);
  if (format > FORMAT) {
    throw new Error(`the disk's label has format ${format}, but this version of Shoal reads only up to ${FORMAT}`);
  }
  return block.subarray(BODY_AT, BODY_AT + block.readUInt32BE(LENGTH_AT));
}

/** Durable when it resolves. A power cut meanwhile damages one copy at most. */
export async function writeLabel(device: Device, label: Label): Promise<void> {
  if (device.sizeBytes <= DATA_START_BYTES) {
    throw new Error(`a disk of ${device.sizeBytes} bytes is too small: the label alone takes ${DATA_START_BYTES}`);
  }
  for (const offset of COPY_OFFSETS_BYTES) await writeCopy(device, offset, Label.encode(label));
}

/** `undefined` if the disk has no intact label. Rejects if an I/O error leaves that in doubt. */
export async function readLabel(device: Device): Promise<Label | undefined> {
  if (device.sizeBytes <= DATA_START_BYTES) return undefined;
  const errors: unknown[] = [];
  for (const offset of COPY_OFFSETS_BYTES) {
    const body = await readCopy(device, offset, errors);
    if (body) return Label.decode(body);
  }
  if (errors.length > 0) throw errors[0];
  return undefined;
}

/** Rewrites a damaged or unreadable copy from the other. Resolves with whether it did. */
export async function mendLabel(device: Device): Promise<boolean> {
  const bodies: (Uint8Array | undefined)[] = [];
  for (const offset of COPY_OFFSETS_BYTES) bodies.push(await readCopy(device, offset, []));
  const intact = bodies.find((body) => body !== undefined);
  const damaged = COPY_OFFSETS_BYTES[bodies.indexOf(undefined)];
  if (!intact || damaged === undefined) return false;
  await writeCopy(device, damaged, intact);
  return true;
}

/** Zeroes the copies that are intact, and so no byte that another program has written. */
export async function eraseLabel(device: Device): Promise<void> {
  for (const offset of COPY_OFFSETS_BYTES) {
    if (await readCopy(device, offset, [])) await device.write(offset, new Uint8Array(LABEL_BLOCK_BYTES));
  }
  await device.flush();
}

/** Why a disk with this label is not that volume, to follow its name in a sentence. */
export function mismatchOf(label: Label | undefined, clusterId: string, volumeId: string): string | undefined {
  if (!label) return 'has no label';
  if (label.clusterId !== clusterId) return `belongs to the cluster with id ${label.clusterId}`;
  return label.volumeId === volumeId ? undefined : `holds volume ${label.volumeId} (${label.name}), not ${volumeId}`;
}

async function readCopy(device: Device, offset: number, errors: unknown[]): Promise<Uint8Array | undefined> {
  const block = await device.read(offset, LABEL_BLOCK_BYTES).catch((error: unknown) => void errors.push(error));
  return block && unseal(MAGIC, block);
}

async function writeCopy(device: Device, offset: number, body: Uint8Array): Promise<void> {
  await device.write(offset, seal(MAGIC, body));
  await device.flush();
}
