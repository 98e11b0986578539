import type { Codec } from '../../cluster/rpc/codec.js';
import type { Entry, Key, StoreReader } from '../../cluster/storage/store.js';
import { type KeyRange, keyAfter, superblockKey } from './keys.js';
import { Superblock } from './records.generated.js';

/** The version of the keys, records and commands. */
export const METADATA_FORMAT = 1;

const SCAN_PAGE = 512;

export type RecordSource = Pick<StoreReader, 'get'>;

export function readRecord<T>(state: RecordSource, key: Key, codec: Codec<T>): T | undefined {
  const bytes = state.get(key);
  return bytes && codec.decode(bytes);
}

/** `undefined` for bytes that are absent or do not decode. */
export function decodeIfSound<T>(bytes: Uint8Array | undefined, codec: Codec<T>): T | undefined {
  try {
    return bytes && codec.decode(bytes);
  } catch {
    return undefined;
  }
}

export function sameBytes(a: Uint8Array | undefined, b: Uint8Array | undefined): boolean {
  return a && b ? Buffer.compare(a, b) === 0 : a === b;
}

/** `undefined` until the file system has been formatted. */
export function readSuperblock(state: RecordSource): Superblock | undefined {
  const superblock = readRecord(state, superblockKey, Superblock);
  if (superblock && superblock.format > METADATA_FORMAT) {
    throw new Error(
      `the file system has format ${superblock.format} and this Shoal reads up to ${METADATA_FORMAT}: upgrade Shoal`,
    );
  }
  return superblock;
}

/** Reads a range of any size, a page at a time. */
export async function* scanAll(state: StoreReader, range: KeyRange): AsyncGenerator<Entry> {
  for (let { from } = range; ; ) {
    const page = await state.scan(from, range.to, SCAN_PAGE);
    yield* page;
    if (page.length < SCAN_PAGE) return;
    from = keyAfter((page.at(-1) as Entry)[0]);
  }
}
