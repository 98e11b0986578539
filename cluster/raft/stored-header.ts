/** Each of a replica's stores has one header, whose first byte is the format version of the whole store. */
import type { Codec } from '../rpc/codec.js';
import { messageOf } from '../runtime/runtime.js';
import { type Key, LAST_KEY, type Store, StoreDamaged } from '../storage/store.js';

const FORMAT_VERSION = 1;

export const FIRST_RESERVED_KEY: Key = '\xff\xff';
export const HEADER_KEY: Key = `${FIRST_RESERVED_KEY}header`;

export function encodeHeader<T>(codec: Codec<T>, header: T): Uint8Array {
  return Buffer.concat([Uint8Array.of(FORMAT_VERSION), codec.encode(header)]);
}

/** `undefined` for an empty store. */
export async function readHeader<T>(store: Store, name: string, codec: Codec<T>): Promise<T | undefined> {
  const bytes = store.get(HEADER_KEY);
  if (!bytes) {
    if ((await store.scan('', LAST_KEY, 1)).length > 0) throw new StoreDamaged(`store ${name} has lost its header`);
    return undefined;
  }
  const version = bytes[0] ?? 0;
  if (version > FORMAT_VERSION) {
    throw new Error(`store ${name} has format ${version}, which needs a newer version of Shoal`);
  }
  return decodeStored(codec, bytes.subarray(1), `the header of store ${name}`);
}

export function decodeStored<T>(codec: Codec<T>, bytes: Uint8Array, what: string): T {
  try {
    return codec.decode(bytes);
  } catch (error) {
    throw new StoreDamaged(`${what} is malformed: ${messageOf(error)}`);
  }
}
