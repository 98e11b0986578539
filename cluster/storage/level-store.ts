/**
 * A store on LevelDB.
 *
 * classic-level turns on neither `paranoid_checks` nor `verify_checksums`. So LevelDB serves uncompressed table blocks
 * unchecked, and skips damaged records of its write-ahead log without a word. Two guards make up for that:
 *
 *   KEY                  value, then the CRC-32 of key and value
 *   LAST_KEY             the format version
 *   LAST_KEY + number    Each write adds its own mark and deletes the one before. A skipped write leaves two marks.
 */
import { crc32 } from 'node:zlib';
import { Level } from 'level';
import { NO_BYTES } from '../rpc/codec.js';
import { messageOf } from '../runtime/runtime.js';
import { type Changes, type Entry, type Key, LAST_KEY, type Store, StoreDamaged, type StoreSnapshot } from './store.js';
import { filesOfSoundStore, makeStoreDirectory, noteDamage, syncDirectory } from './store-files.js';

const FORMAT_VERSION = 1;
const CRC_BYTES = 4;

type Database = Level<Buffer, Buffer>;
type ReadOptions = { snapshot: ReturnType<Database['snapshot']> } | undefined;

const bytesOf = (key: Key): Buffer => Buffer.from(key, 'latin1');
const markKey = (writeNumber: number): Key => LAST_KEY + writeNumber.toString(16).padStart(14, '0');
const codeOf = (error: unknown): unknown => (error as { code?: unknown } | undefined)?.code;

export class LevelStore implements Store {
  private writeNumber = 0;

  private constructor(private readonly db: Database) {}

  static async open(path: string): Promise<Store> {
    const files = await filesOfSoundStore(path);
    // LevelDB would start afresh here, and delete the tables.
    if (!files.includes('CURRENT') && files.some((file) => /\.(ldb|log)$/.test(file))) {
      throw new StoreDamaged(`the store in ${path} has lost its file CURRENT`);
    }
    await makeStoreDirectory(path);
    const db: Database = new Level(path, {
      keyEncoding: 'buffer',
      valueEncoding: 'buffer',
      cacheSize: 8 << 20,
      writeBufferSize: 4 << 20,
      maxOpenFiles: 200,
    });
    try {
      await db.open();
    } catch (error) {
      throw explainOpenFailure(path, (error as Error).cause ?? error);
    }
    const store = new LevelStore(db);
    try {
      await store.checkHistory();
      // LevelDB renames CURRENT at each open without syncing the directory.
      await syncDirectory(path);
    } catch (error) {
      await db.close();
      throw error;
    }
    return store;
  }

  get(key: Key, options?: ReadOptions): Uint8Array | undefined {
    const keyBytes = bytesOf(key);
    let stored: Buffer | undefined;
    try {
      stored = options ? this.db.getSync<Buffer, Buffer>(keyBytes, options) : this.db.getSync(keyBytes);
    } catch (error) {
      throw this.explain(error);
    }
    return stored && this.unseal(keyBytes, stored);
  }

  scan(from: Key, to: Key, limit: number, options?: ReadOptions): Promise<Entry[]> {
    return this.readRange(from, to < LAST_KEY ? to : LAST_KEY, limit, options);
  }

  async write(changes: Changes): Promise<void> {
    const batch = this.db.batch();
    const put = (key: Key, value: Uint8Array): void => {
      const keyBytes = bytesOf(key);
      batch.put(keyBytes, seal(keyBytes, value));
    };
    for (const [key, value] of changes) {
      if (value === undefined) batch.del(bytesOf(key));
      else put(key, value);
    }
    if (this.writeNumber === 0) put(LAST_KEY, Uint8Array.of(FORMAT_VERSION));
    else batch.del(bytesOf(markKey(this.writeNumber)));
    put(markKey(++this.writeNumber), NO_BYTES);
    try {
      await batch.write({ sync: true });
    } catch (error) {
      throw this.explain(error);
    }
  }

  snapshot(): StoreSnapshot {
    const options = { snapshot: this.db.snapshot() };
    return {
      get: (key) => this.get(key, options),
      scan: (from, to, limit) => this.scan(from, to, limit, options),
      close: () => options.snapshot.close(),
    };
  }

  close(): Promise<void> {
    return this.db.close();
  }

  private async checkHistory(): Promise<void> {
    const version = this.get(LAST_KEY)?.[0];
    if (version !== undefined && version > FORMAT_VERSION) {
      throw new Error(`the store in ${this.db.location} has format ${version}, which needs a newer version of Shoal`);
    }
    const end = `${LAST_KEY}\xff`;
    if (version === undefined && (await this.readRange('', end, 1)).length === 0) return;
    const [mark, another] = await this.readRange(markKey(0), end, 2);
    if (version === undefined || !mark || another) throw this.damaged('some of its writes are missing');
    this.writeNumber = Number.parseInt(mark[0].slice(LAST_KEY.length), 16);
  }

  private async readRange(from: Key, to: Key, limit: number, options?: ReadOptions): Promise<Entry[]> {
    if (limit <= 0 || from >= to) return [];
    let found: [Buffer, Buffer][];
    try {
      // The binding reads the limit as a 32-bit integer.
      const range = { gte: bytesOf(from), lt: bytesOf(to), limit: Math.min(limit, 2 ** 31 - 1) };
      found = await this.db.iterator({ ...range, ...options, highWaterMarkBytes: 1 << 20 }).all();
    } catch (error) {
      throw this.explain(error);
    }
    return found.map(([key, stored]) => [key.toString('latin1'), this.unseal(key, stored)]);
  }

  private unseal(key: Buffer, stored: Buffer): Uint8Array {
    const length = stored.length - CRC_BYTES;
    const value = stored.subarray(0, length);
    if (length >= 0 && stored.readUInt32LE(length) === checksum(key, value)) return value;
    throw this.damaged(`the value of key ${key.toString('hex')} fails its checksum`);
  }

  private explain(error: unknown): unknown {
    return meansDamage(error) ? this.damaged(messageOf(error)) : error;
  }

  private damaged(reason: string): StoreDamaged {
    return noteDamage(this.db.location, reason);
  }
}

function checksum(key: Buffer, value: Uint8Array): number {
  // zlib answers 0, whatever the seed, for an empty buffer that has no memory behind it.
  return value.length === 0 ? crc32(key) : crc32(value, crc32(key));
}

function seal(key: Buffer, value: Uint8Array): Buffer {
  const stored = Buffer.allocUnsafe(value.length + CRC_BYTES);
  stored.set(value);
  stored.writeUInt32LE(checksum(key, value), value.length);
  return stored;
}

/**
 * A full disk or a lack of permission is no reason to give a store up. A missing file is, and so is a table whose
 * garbled index points outside it, which LevelDB reports as an I/O error.
 */
function meansDamage(error: unknown): boolean {
  return (
    codeOf(error) === 'LEVEL_CORRUPTION' || /No such file|^NotFound|\.ldb: Invalid argument/.test(messageOf(error))
  );
}

function explainOpenFailure(path: string, cause: unknown): Error {
  const reason = messageOf(cause);
  if (codeOf(cause) === 'LEVEL_LOCKED') return new Error(`another process uses the store in ${path}`, { cause });
  if (meansDamage(cause)) {
    return new StoreDamaged(`the store in ${path} is damaged: ${reason}`, { cause });
  }
  return new Error(`cannot open the store in ${path}: ${reason}`, { cause });
}
