import type { Key } from '../../../cluster/storage/store.js';
import type { ObjectId } from '../../../cluster/tokens/token.js';
import type { Ino } from '../../../fuse/file-system.js';
import { CatalogRecord } from '../../metadata/catalog.generated.js';
import { Batch, type BlockChange, type EntryChange } from '../../metadata/commands.generated.js';
import { isDirectory, relinked, TYPE_MASK } from '../../metadata/inode.js';
import { indexOfBlockKey, inodeKey, inoOfKey } from '../../metadata/keys.js';
import type { Place } from '../../metadata/paths.js';
import { BlockRecord, type EntryRecord, InodeRecord, type Timestamp } from '../../metadata/records.generated.js';
import { decodeIfSound } from '../../metadata/records.js';
import { timeFromMs } from '../../metadata/time.js';
import { Refusal } from './protocol.js';
import type { Steward } from './steward.js';

const MAX_CATALOG_BYTES = 4 << 20;
/** Bounds the work of applying one step. */
const STEP_WEIGHT = 256 << 10;
const RECORD_WEIGHT = 256;

export const NO_ENTRY: EntryRecord = { ino: 0, type: 0 };

/** Changes that the manager makes by itself. Its user takes the tokens first, and closes it whatever happens. */
export class Draft {
  private readonly taken = new Set<ObjectId>();
  private readonly inodes = new Map<Ino, InodeRecord>();
  private entries: EntryChange[] = [];
  private blocks: BlockChange[] = [];
  private weight = 0;
  private readonly lift: () => void;

  constructor(readonly steward: Steward) {
    this.lift = steward.tokens.bar((id) => this.taken.has(id));
  }

  get isFull(): boolean {
    return this.weight >= STEP_WEIGHT;
  }

  now(): Timestamp {
    return timeFromMs(this.steward.context.runtime.clock.wallMs());
  }

  /** From when this resolves until the commit, no session has these tokens, and all its changes are in the state. */
  take(ids: readonly ObjectId[]): Promise<void> {
    for (const id of ids) this.taken.add(id);
    return this.steward.tokens.takeBack(ids);
  }

  /** `undefined` if it is absent or damaged. */
  inode(ino: Ino): InodeRecord | undefined {
    return this.inodes.get(ino) ?? decodeIfSound(this.steward.replica.state.get(inodeKey(ino)), InodeRecord);
  }

  putInode(ino: Ino, record: InodeRecord): void {
    this.inodes.set(ino, record);
    this.weight += record.xattrs.reduce((sum, { value }) => sum + value.length, RECORD_WEIGHT + record.target.length);
  }

  putEntry({ directory, hash, name }: Place, entry: EntryRecord): void {
    this.entries.push({ directory, hash, name, entry });
    this.weight += RECORD_WEIGHT;
  }

  /** The extents that it names must exist. No room is kept for its reserved ranges, as there may be none. */
  putBlock(key: Key, record: Uint8Array | undefined): void {
    const block = { pieces: decodeIfSound(record, BlockRecord)?.pieces ?? [] };
    this.blocks.push({ ino: inoOfKey(key), index: indexOfBlockKey(key), block });
    this.weight += RECORD_WEIGHT + (record?.length ?? 0);
  }

  /** Adds or removes an entry, and keeps the directory's counts and times. */
  setName(place: Place, ino: Ino, mode: number, sign: 1 | -1): void {
    const directory = this.inode(place.directory);
    this.putEntry(place, sign === 1 ? { ino, type: mode & TYPE_MASK } : NO_ENTRY);
    if (!directory) return;
    const size = Math.max(0, directory.size + sign);
    const nlink = Math.max(2, directory.nlink + sign * Number(isDirectory(mode)));
    this.putInode(place.directory, { ...directory, size, nlink, mtime: this.now(), ctime: this.now() });
  }

  /** Tells a fileset's root where its junction is, if it has one. */
  setJunction(root: Ino, place: Place | undefined): void {
    const record = this.inode(root);
    if (!record) return;
    const backlinks = relinked({ ...record, backlinks: [] }, undefined, place);
    this.putInode(root, { ...record, parent: place?.directory ?? root, backlinks, ctime: this.now() });
  }

  /** For a caller that has passed the gate. Afterwards the draft is empty, and has no tokens. */
  async commit(catalog?: CatalogRecord): Promise<void> {
    const { steward, entries, blocks } = this;
    const old = steward.catalog().record;
    const bytes = catalog && CatalogRecord.encode(catalog);
    // Only additions are refused, so that a full catalog can be emptied.
    const grows = catalog && (catalog.lastFileset > old.lastFileset || catalog.lastSnapshot > old.lastSnapshot);
    if (bytes && grows && bytes.length > MAX_CATALOG_BYTES) {
      throw new Refusal('the names and comments of all filesets and snapshots would exceed 4 MiB');
    }
    if (bytes || this.weight > 0) {
      await this.take([
        ...this.inodes.keys(),
        ...entries.map(({ directory }) => directory),
        ...blocks.map(({ ino }) => ino),
      ]);
      const inodes = [...this.inodes].map(([ino, record]) => ({ ino, record: InodeRecord.encode(record) }));
      const batch = Batch.encode({ ...Batch.decode(new Uint8Array()), inodes, entries, blocks });
      await steward.apply({ rewrite: { catalogDigest: steward.superblock().catalogDigest, batch, catalog: bytes } });
    }
    for (const [ino, { nlink }] of this.inodes) if (nlink === 0) steward.reaper.consider(ino);
    this.inodes.clear();
    this.taken.clear();
    [this.entries, this.blocks, this.weight] = [[], [], 0];
  }

  close(): void {
    this.lift();
  }
}
