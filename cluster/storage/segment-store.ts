/**
 * A store for Raft's log, whose keys die roughly in the order of their birth. Writes are appended to files that were
 * filled with zeros beforehand, so that making one durable changes no metadata of the host's file system. That is about
 * twice as quick as a synced LevelDB write, and every `fsync` on a mount waits for one. Keys are indexed in memory.
 */
import { randomBytes } from 'node:crypto';
import { readSync, write } from 'node:fs';
import { constants, type FileHandle, open, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { SegmentFloor } from './segment-floor.js';
import { encodeRecord, FORMAT_VERSION, forEachChange, MARK_BYTES, recordsIn } from './segment-format.js';
import type { Changes, Entry, Key, Store, StoreSnapshot } from './store.js';
import { explainReadError, filesOfSoundStore, makeStoreDirectory, noteDamage, syncDirectory } from './store-files.js';

/** Segments double from the first size to the last, so an idle log stays small. A write may run past the end. */
const FIRST_SEGMENT_BYTES = 64 << 10;
const LAST_SEGMENT_BYTES = 4 << 20;
const FILE_NAME = /^([0-9a-f]{12})-([0-9a-f]{16})\.log$/;

interface Segment {
  readonly path: string;
  readonly file: FileHandle;
  readonly mark: Buffer;
  /** Zero-filled, and not yet written. */
  roomBytes: number;
  position: number;
  liveKeys: number;
}

interface Place {
  readonly segment: Segment;
  readonly offset: number;
  readonly length: number;
  readonly crc: number;
}

export class SegmentStore implements Store {
  private readonly index = new Map<Key, Place>();
  /** Oldest first. Writes go to the last, unless it is from an earlier run and may end in a torn record. */
  private readonly segments: Segment[] = [];
  private spare: Promise<Segment> | undefined;
  private nextSegmentBytes = FIRST_SEGMENT_BYTES;
  private lastNumber = 0;
  /** Of the last write that is durable. */
  private sequence = 0;
  private readonly snapshots = new Set<object>();

  private constructor(
    private readonly path: string,
    private readonly floor: SegmentFloor,
  ) {}

  static async open(path: string): Promise<Store> {
    const files = await filesOfSoundStore(path);
    await makeStoreDirectory(path);
    // A killed process may have removed a segment without syncing. It must not return once a later one is gone too.
    await syncDirectory(path);
    const store = new SegmentStore(path, await SegmentFloor.among(path, files));
    try {
      for (const name of files.filter((file) => FILE_NAME.test(file)).sort()) await store.replay(name);
      await store.finishReplay();
    } catch (error) {
      await store.close();
      throw explainReadError(path, error);
    }
    return store;
  }

  get(key: Key, index: ReadonlyMap<Key, Place> = this.index): Uint8Array | undefined {
    const place = index.get(key);
    if (!place) return undefined;
    const value = Buffer.allocUnsafe(place.length);
    try {
      const length = place.length && readSync(place.segment.file.fd, value, 0, place.length, place.offset);
      if (length === place.length && crc32(value) === place.crc) return value;
    } catch (error) {
      throw explainReadError(this.path, error);
    }
    throw noteDamage(this.path, `a value in ${place.segment.path} fails its checksum`);
  }

  async scan(from: Key, to: Key, limit: number, index: ReadonlyMap<Key, Place> = this.index): Promise<Entry[]> {
    const keys = [...index.keys()].filter((key) => from <= key && key < to).sort();
    return keys.slice(0, limit).map((key) => [key, this.get(key, index) as Uint8Array]);
  }

  async write(changes: Changes): Promise<void> {
    let segment = this.segments.at(-1);
    if (!segment || segment.roomBytes <= 0) {
      // What kept the spare from being made, such as a full disk, may have passed.
      segment = await (this.spare?.catch(() => this.createSegment()) ?? this.createSegment());
      this.segments.push(segment);
      this.spare = this.createSegment();
      this.spare.catch(() => {}); // The write that needs it tries again.
    }
    const record = encodeRecord(segment.mark, this.sequence + 1, changes);
    for (let done = 0; done < record.length; ) done += await writeAt(segment, record, done);
    this.sequence++;
    if (segment.position === 0) await this.floor.raise(this.sequence);
    this.absorb(segment, record, 0, record.length, segment.position);
    segment.position += record.length;
    segment.roomBytes -= record.length;
    // Oldest first and durably, or a deletion could vanish before the value that it hides.
    while (this.snapshots.size === 0 && this.segments[0] !== segment && this.segments[0]?.liveKeys === 0) {
      await remove(this.segments.shift() as Segment);
      await syncDirectory(this.path);
    }
  }

  snapshot(): StoreSnapshot {
    const index = new Map(this.index);
    this.snapshots.add(index);
    return {
      get: (key) => this.get(key, index),
      scan: (from, to, limit) => this.scan(from, to, limit, index),
      close: async () => void this.snapshots.delete(index),
    };
  }

  async close(): Promise<void> {
    const spare = await this.spare?.catch(() => undefined);
    this.spare = undefined;
    if (spare) await remove(spare);
    await this.floor.raise(this.sequence);
    await Promise.all(this.segments.splice(0).map(({ file }) => file.close()));
  }

  private async replay(name: string): Promise<void> {
    const [, number, mark] = FILE_NAME.exec(name) as unknown as [string, string, string];
    const path = join(this.path, name);
    const file = await open(path, 'r');
    const segment = { path, file, mark: Buffer.from(mark, 'hex'), roomBytes: 0, position: 0, liveKeys: 0 };
    this.segments.push(segment);
    this.lastNumber = Number.parseInt(number, 16);
    // A killed process may have left a record that can be read but is not yet durable.
    await file.datasync();
    const bytes = await file.readFile();
    for (const { format, sequence, start, end } of recordsIn(bytes, segment.mark)) {
      if (format > FORMAT_VERSION) {
        throw new Error(`the store in ${this.path} has format ${format}, which needs a newer version of Shoal`);
      }
      // Only the very last write can be torn, and the next one takes its number.
      if (start !== segment.position || (this.sequence > 0 && sequence !== this.sequence + 1)) {
        throw noteDamage(this.path, 'some of its writes are missing');
      }
      this.sequence = sequence;
      segment.position = end;
      this.absorb(segment, bytes, start, end, 0);
    }
    // If another record was begun after the broken one, that one had been durable.
    if (bytes.includes(segment.mark, segment.position + 1)) throw noteDamage(this.path, 'its last writes are broken');
  }

  private async finishReplay(): Promise<void> {
    if (this.sequence < this.floor.sequence) throw noteDamage(this.path, 'its last writes are missing');
    await this.floor.raise(this.sequence);
    // Each crash leaves a spare behind, which would stay until all older segments have died.
    for (const unused of this.segments.filter(({ position }) => position === 0)) {
      this.segments.splice(this.segments.indexOf(unused), 1);
      await remove(unused);
    }
  }

  /** `base` is where `bytes` begin in the segment. */
  private absorb(segment: Segment, bytes: Buffer, start: number, end: number, base: number): void {
    forEachChange(bytes, start, end, (key, offset, length) => {
      const old = this.index.get(key);
      if (old) old.segment.liveKeys--;
      if (length < 0) return void this.index.delete(key);
      this.index.set(key, {
        segment,
        offset: base + offset,
        length,
        crc: crc32(bytes.subarray(offset, offset + length)),
      });
      segment.liveKeys++;
    });
  }

  private async createSegment(): Promise<Segment> {
    const mark = randomBytes(MARK_BYTES);
    const path = join(this.path, `${(++this.lastNumber).toString(16).padStart(12, '0')}-${mark.toString('hex')}.log`);
    const roomBytes = this.nextSegmentBytes;
    this.nextSegmentBytes = Math.min(LAST_SEGMENT_BYTES, 2 * roomBytes);
    const file = await open(path, constants.O_RDWR | constants.O_CREAT | constants.O_EXCL | constants.O_DSYNC, 0o600);
    try {
      await file.writeFile(Buffer.alloc(roomBytes));
      await syncDirectory(this.path);
    } catch (error) {
      await remove({ file, path });
      throw error;
    }
    return { path, file, mark, roomBytes, position: 0, liveKeys: 0 };
  }
}

/** Resolves with the number of bytes that are written and durable. */
function writeAt({ file, position }: Segment, record: Buffer, from: number): Promise<number> {
  return new Promise((resolve, reject) => {
    write(file.fd, record, from, record.length - from, position + from, (error, bytes) =>
      error ? reject(error) : resolve(bytes),
    );
  });
}

async function remove({ file, path }: Pick<Segment, 'file' | 'path'>): Promise<void> {
  await file.close();
  await rm(path, { force: true });
}
