/** Damage to the files of a node. */
import { type FileHandle, open, readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { DATA_START_BYTES } from '../../cluster/nsd/label.js';

const CHUNK_BYTES = 1 << 20;
const STRIDE_BYTES = 64 << 10;
const SPOT_BYTES = 64;
const ZEROS = Buffer.alloc(SPOT_BYTES);

/** Spoils a spot in every 64 KiB that has been written, the label apart. */
export async function corruptImage(path: string, random: () => number): Promise<void> {
  const file = await open(path, 'r+');
  try {
    const chunk = Buffer.alloc(CHUNK_BYTES);
    const { size } = await file.stat();
    let spots = 0;
    for (let start = DATA_START_BYTES; start < size; start += CHUNK_BYTES) {
      await file.read(chunk, 0, CHUNK_BYTES, start);
      for (let stride = 0; stride < CHUNK_BYTES; stride += STRIDE_BYTES) {
        const at = stride + Math.floor(random() * (STRIDE_BYTES - SPOT_BYTES));
        if (ZEROS.equals(chunk.subarray(at, at + SPOT_BYTES))) continue;
        await spoil(file, start + at, random);
        spots++;
      }
    }
    if (spots === 0) throw new Error(`${path} holds no data to corrupt`);
    await file.sync();
  } finally {
    await file.close();
  }
}

/** Spoils a spot in every table and write-ahead log. */
export async function damageStores(directory: string, random: () => number): Promise<void> {
  let spots = 0;
  for (const name of (await readdir(directory, { recursive: true })).sort()) {
    const path = join(directory, name);
    const { size } = await stat(path);
    if (!/\.(ldb|log)$/.test(name) || size < SPOT_BYTES) continue;
    const file = await open(path, 'r+');
    await spoil(file, Math.floor(random() * (size - SPOT_BYTES)), random).finally(() => file.close());
    spots++;
  }
  if (spots === 0) throw new Error(`${directory} holds no store to damage`);
}

async function spoil(file: FileHandle, offset: number, random: () => number): Promise<void> {
  const garbage = Uint8Array.from({ length: SPOT_BYTES }, () => random() * 256);
  await file.write(garbage, 0, SPOT_BYTES, offset);
}
