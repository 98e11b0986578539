/** What sessions read under their tokens: live inodes, those of snapshots, snapshot directories, and the catalog. */
import { NO_BYTES } from '../../cluster/rpc/codec.js';
import { RpcError } from '../../cluster/rpc/method.js';
import type { Key, StoreReader } from '../../cluster/storage/store.js';
import { LAST_BLOCK, type ObjectId } from '../../cluster/tokens/token.js';
import type { Ino } from '../../fuse/file-system.js';
import type { SnapshotRecord } from '../metadata/catalog.generated.js';
import { type Catalog, entryNameOf } from '../metadata/catalog.js';
import { DIRECTORY_SLOT, frozenIno, isFrozen, liveInoOf, sideSlotOf, slotOf } from '../metadata/frozen.js';
import { DIRECTORY, newInodeRecord } from '../metadata/inode.js';
import {
  blockKey,
  blockKeys,
  catalogKey,
  entryKeys,
  hashOfEntryKey,
  indexOfBlockKey,
  inodeKey,
  orphanKey,
  ROOT_FILESET,
} from '../metadata/keys.js';
import { nameHash } from '../metadata/name-hash.js';
import { InodeRecord } from '../metadata/records.generated.js';
import { readRecord } from '../metadata/records.js';
import { SnapshotView } from '../metadata/snapshot-view.js';
import { inodeIn } from '../metadata/versions.js';
import type { FileSystemContext } from '../node/context.js';
import {
  type BlockQuery,
  type BlockRange,
  type Entries,
  type EntryQuery,
  InodeContents,
  type NamedEntry,
} from './protocol.generated.js';
import { CATALOG_TOKEN, MAX_LISTED_BLOCKS, MAX_LISTED_ENTRIES, MOVE_TOKEN } from './protocol.js';
import { blockRangeOf, contentsOf, namedEntryOf, queryBlocks, queryEntries } from './queries.js';

const MADE_UP_MODE = DIRECTORY | 0o555;

function firstIndexFrom(ino: Ino, key: Key): number {
  const index = indexOfBlockKey(key);
  return blockKey(ino, index) < key ? index + 1 : index;
}

export class Objects {
  constructor(
    private readonly context: FileSystemContext,
    private readonly state: StoreReader,
    private readonly catalog: () => Catalog,
  ) {}

  /** `used` says whether anybody has a token on it. */
  exists(id: ObjectId, used: boolean): boolean {
    const { state } = this;
    if (id === MOVE_TOKEN || id === CATALOG_TOKEN) return true;
    if (isFrozen(id)) return this.frozenRecord(id) !== undefined;
    return !!state.get(inodeKey(id)) && (used || !state.get(orphanKey(id)));
  }

  contents(id: ObjectId): Uint8Array {
    if (id === CATALOG_TOKEN) return this.state.get(catalogKey) ?? NO_BYTES;
    const record = isFrozen(id) ? this.frozenRecord(id) : readRecord(this.state, inodeKey(id), InodeRecord);
    if (!record) return NO_BYTES;
    if (slotOf(id) === DIRECTORY_SLOT) return InodeContents.encode({ record });
    const state = isFrozen(id) ? this.viewOf(id) : this.state;
    return contentsOf(state, liveInoOf(id), record, this.context.fileSystem().blockBytes);
  }

  async entries(query: EntryQuery): Promise<Entries> {
    const { directory, name, hash } = query;
    if (!isFrozen(directory)) return queryEntries(this.state, query);
    if (slotOf(directory) === DIRECTORY_SLOT) return { entries: this.snapshotEntries(query) };
    const view = this.viewOf(directory);
    const live = liveInoOf(directory);
    if (!this.heldRecord(view.snapshot, live)) return { entries: [] };
    let found: Entries;
    if (name === undefined) {
      const { from, to } = entryKeys(live, hash);
      const { entries, next } = await view.scanStretch(from, to, Math.min(query.limit, MAX_LISTED_ENTRIES));
      found = { entries: entries.map(namedEntryOf), until: next === undefined ? undefined : hashOfEntryKey(next) };
    } else found = await queryEntries(view, { ...query, directory: live });
    this.requireStill(view);
    for (const { entry } of found.entries) entry.ino = frozenIno(slotOf(directory), entry.ino);
    return found;
  }

  async blocks(query: BlockQuery): Promise<BlockRange> {
    if (!isFrozen(query.ino)) return queryBlocks(this.state, query);
    const view = this.viewOf(query.ino);
    const ino = liveInoOf(query.ino);
    const { from, to } = blockKeys(ino, query.start);
    const { entries, next } = await view.scanStretch(from, to, Math.min(query.limit, MAX_LISTED_BLOCKS));
    this.requireStill(view);
    return blockRangeOf(view, ino, query.start, entries, next === undefined ? LAST_BLOCK : firstIndexFrom(ino, next));
  }

  private viewOf(ino: Ino): SnapshotView {
    const snapshot = this.catalog().snapshotInSlot(slotOf(ino));
    if (!snapshot) throw new RpcError('stale', 'the snapshot has been deleted');
    return new SnapshotView(this.state, snapshot);
  }

  /** A deletion that began during a read may have taken versions from under it. */
  private requireStill({ snapshot }: SnapshotView): void {
    this.viewOf(frozenIno(snapshot.slot, 0));
  }

  private heldRecord(snapshot: SnapshotRecord, ino: Ino): InodeRecord | undefined {
    const record = inodeIn(this.state, snapshot, ino);
    return record && this.catalog().isHeld(record.fileset, snapshot) ? record : undefined;
  }

  private frozenRecord(id: Ino): InodeRecord | undefined {
    const catalog = this.catalog();
    const [slot, ino] = [slotOf(id), liveInoOf(id)];
    if (slot === DIRECTORY_SLOT) {
      const size = this.snapshotsIn(ino)?.length;
      if (size === undefined) return undefined;
      const { fileset } = readRecord(this.state, inodeKey(ino), InodeRecord) as InodeRecord;
      return { ...newInodeRecord(MADE_UP_MODE, 0, 0, ino, catalog.record.changed), fileset, size, nlink: 2 + size };
    }
    const snapshot = catalog.snapshotInSlot(slot);
    if (!snapshot) return undefined;
    const record = this.heldRecord(snapshot, ino);
    // The junction of another independent fileset is an empty directory in a fileset's snapshot.
    if (!record)
      return snapshot.space === undefined ? undefined : newInodeRecord(MADE_UP_MODE, 0, 0, id, snapshot.created);
    const isTop = this.isTopOf(snapshot, ino);
    return { ...record, parent: isTop ? frozenIno(DIRECTORY_SLOT, ino) : frozenIno(slot, record.parent) };
  }

  private isTopOf({ space = ROOT_FILESET }: SnapshotRecord, ino: Ino): boolean {
    return ino === this.catalog().fileset(space)?.root;
  }

  /** `undefined` if the directory is gone. */
  private snapshotsIn(directory: Ino): SnapshotRecord[] | undefined {
    const record = readRecord(this.state, inodeKey(directory), InodeRecord);
    const shown = record && this.catalog().snapshotsShownIn(record.fileset);
    return shown?.filter((snapshot) => inodeIn(this.state, snapshot, directory));
  }

  private snapshotEntries({ directory, name: wanted, hash: from }: EntryQuery): NamedEntry[] {
    const { nameSeed } = this.context.fileSystem();
    const live = liveInoOf(directory);
    const inoIn = (snapshot: SnapshotRecord): Ino =>
      frozenIno(this.isTopOf(snapshot, live) ? snapshot.slot : sideSlotOf(snapshot.slot), live);
    return (this.snapshotsIn(live) ?? [])
      .map((snapshot) => ({ name: entryNameOf(snapshot.name), entry: { ino: inoIn(snapshot), type: DIRECTORY } }))
      .filter(({ name }) => (wanted === undefined ? nameHash(nameSeed, name) >= from : name === wanted))
      .sort((a, b) => nameHash(nameSeed, a.name) - nameHash(nameSeed, b.name));
  }
}
