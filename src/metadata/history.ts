import type { StateWriter } from '../../cluster/raft/replica.js';
import type { Key } from '../../cluster/storage/store.js';
import type { Ino } from '../../fuse/file-system.js';
import { HistoryRecord, PreservedRecord } from './catalog.generated.js';
import type { Catalog } from './catalog.js';
import { historyKey, inodeKey, inoOfKey, isVersioned, kindOfKey, preservedKey } from './keys.js';
import { BlockRecord, InodeRecord } from './records.generated.js';
import { decodeIfSound, sameBytes } from './records.js';
import type { References } from './references.js';
import { heirOf, historyOf, newestReader } from './versions.js';

/** Who needs the old version of a record. */
interface Reader {
  readonly snapshot: number;
  readonly fileset: number;
}

const filesetIn = (inode: Uint8Array | undefined): number | undefined => decodeIfSound(inode, InodeRecord)?.fileset;

/** The state as one command changes it: whatever a snapshot still sees is preserved first. See `versions.ts`. */
export class History implements StateWriter {
  /** Of each inode's entries or blocks. */
  private readonly readers = new Map<Ino, Reader | undefined>();

  constructor(
    private readonly state: StateWriter,
    private readonly catalog: Catalog,
    private readonly references: References,
  ) {}

  get(key: Key): Uint8Array | undefined {
    return this.state.get(key);
  }

  put(key: Key, value: Uint8Array): void {
    this.preserve(key, value);
    this.state.put(key, value);
  }

  delete(key: Key): void {
    this.preserve(key, undefined);
    this.state.delete(key);
  }

  /** Passes a version of a snapshot that is being deleted to an older one that sees it too, or else lets it go. */
  release(snapshot: number, key: Key): void {
    const { state } = this;
    const bytes = state.get(preservedKey(snapshot, key));
    if (!bytes) return;
    const version = decodeIfSound(bytes, PreservedRecord);
    const heir = version ? heirOf(state, this.catalog, key, version.fileset, snapshot) : 0;
    state.delete(preservedKey(snapshot, key));
    if (heir === 0) this.countReferences(key, version?.record, -1);
    else state.put(preservedKey(heir, key), bytes);
    const snapshots = historyOf(state, key)
      .map((id) => (id === snapshot ? heir : id))
      .filter((id) => id !== 0);
    if (snapshots.length > 0) state.put(historyKey(key), HistoryRecord.encode({ snapshots }));
    else state.delete(historyKey(key));
  }

  private preserve(key: Key, next: Uint8Array | undefined): void {
    if (!isVersioned(key) || inoOfKey(key) >= this.catalog.firstUnheldIno) return;
    const { state } = this;
    const history = historyOf(state, key);
    const last = history.at(-1) ?? 0;
    if (last === this.catalog.record.lastSnapshot) return;
    const isInode = kindOfKey(key) === 'inode';
    const reader = isInode ? this.readerOf(key, filesetIn(state.get(key) ?? next)) : this.readerOfPart(key);
    if (!reader || reader.snapshot <= last) return;
    const record = state.get(key);
    if (sameBytes(record, next)) return;
    state.put(preservedKey(reader.snapshot, key), PreservedRecord.encode({ fileset: reader.fileset, record }));
    state.put(historyKey(key), HistoryRecord.encode({ snapshots: [...history, reader.snapshot] }));
    this.countReferences(key, record, 1);
  }

  private readerOfPart(key: Key): Reader | undefined {
    const ino = inoOfKey(key);
    if (!this.readers.has(ino)) this.readers.set(ino, this.readerOf(key, this.filesetOf(ino)));
    return this.readers.get(ino);
  }

  /** A restore may bring a directory's entries back before the directory. */
  private filesetOf(ino: Ino): number | undefined {
    const { state } = this;
    const key = inodeKey(ino);
    const live = filesetIn(state.get(key));
    if (live !== undefined) return live;
    return decodeIfSound(state.get(preservedKey(historyOf(state, key)[0] ?? 0, key)), PreservedRecord)?.fileset;
  }

  private readerOf(key: Key, fileset: number | undefined): Reader | undefined {
    if (fileset === undefined) return undefined;
    return { snapshot: newestReader(this.state, this.catalog, key, fileset), fileset };
  }

  private countReferences(key: Key, record: Uint8Array | undefined, sign: 1 | -1): void {
    if (kindOfKey(key) === 'block') this.references.count(decodeIfSound(record, BlockRecord)?.pieces ?? [], sign);
  }
}
