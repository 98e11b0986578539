import { createHash } from 'node:crypto';
import type { Ino, Name } from '../../fuse/file-system.js';
import { CatalogRecord, type FilesetRecord, type SnapshotRecord } from './catalog.generated.js';
import { isFrozen, mainSlotOf } from './frozen.js';
import { catalogKey, ROOT_FILESET } from './keys.js';
import type { Superblock } from './records.generated.js';
import type { RecordSource } from './records.js';

/** As they are encoded. It is enough for the current ones of several file systems. */
const REMEMBERED_BYTES = 8 << 20;
const MIN_WEIGHT_BYTES = 32 << 10;

/** The name of a directory entry, for one that an administrator typed. */
export const entryNameOf = (text: string): Name => Buffer.from(text).toString('latin1');

/** One version of the catalog, with what follows from it. It never changes. */
export class Catalog {
  /** No snapshot holds an inode from this number on. */
  readonly firstUnheldIno: Ino;
  readonly directoryName: Name;
  /** The filesets that no path leads to. */
  readonly unreachable: ReadonlySet<number>;
  readonly restoring: ReadonlySet<number>;
  private readonly filesets: ReadonlyMap<number, FilesetRecord>;
  private readonly slots: ReadonlyMap<number, SnapshotRecord>;
  private readonly holders = new Map<number, SnapshotRecord[]>();

  constructor(readonly record: CatalogRecord) {
    const snapshots = record.snapshots.filter(({ deleting }) => !deleting);
    this.firstUnheldIno = snapshots.at(-1)?.nextIno ?? 0;
    this.directoryName = entryNameOf(record.directory.name);
    this.filesets = new Map(record.filesets.map((fileset) => [fileset.id, fileset]));
    this.slots = new Map(snapshots.map((snapshot) => [snapshot.slot, snapshot]));
    const reachable = this.linkedBelow(ROOT_FILESET);
    this.unreachable = new Set([...this.filesets.keys()].filter((id) => !reachable.has(id)));
    this.restoring = new Set(record.restore?.filesets);
  }

  fileset(id: number): FilesetRecord | undefined {
    return this.filesets.get(id);
  }

  /** Unless it is being deleted. */
  snapshotInSlot(slot: number): SnapshotRecord | undefined {
    return this.slots.get(mainSlotOf(slot));
  }

  /** The fileset, and all that hang from its junctions at any depth. */
  linkedBelow(top: number): Set<number> {
    const children = new Map<number, number[]>();
    for (const { id, parent } of this.record.filesets) {
      if (parent !== undefined) children.get(parent)?.push(id) ?? children.set(parent, [id]);
    }
    const below = new Set([top]);
    for (const id of below) for (const child of children.get(id) ?? []) below.add(child);
    return below;
  }

  /** The snapshots that hold the fileset and are not being deleted, the newest first. */
  snapshotsOf(id: number): readonly SnapshotRecord[] {
    let snapshots = this.holders.get(id);
    if (!snapshots) {
      const fileset = this.fileset(id);
      snapshots = [...this.slots.values()].filter((snapshot) => fileset && holds(snapshot, fileset)).reverse();
      this.holders.set(id, snapshots);
    }
    return snapshots;
  }

  isHeld(id: number, snapshot: SnapshotRecord): boolean {
    const fileset = this.fileset(id);
    return fileset !== undefined && holds(snapshot, fileset);
  }

  /** Whether the directory is the root of an independent fileset. */
  isTop(directory: Ino, fileset: number): boolean {
    const record = this.fileset(fileset);
    return record?.root === directory && record.space === fileset;
  }

  /** Whether the name leads to a snapshot directory, unless the directory has a real entry of that name. */
  hasSnapshotDirectory(directory: Ino, fileset: number, name: Name): boolean {
    if (name !== this.directoryName || isFrozen(directory)) return false;
    return this.record.directory.everywhere || this.isTop(directory, fileset);
  }

  /** The snapshots that a snapshot directory in this fileset may show, the newest first. */
  snapshotsShownIn(fileset: number): readonly SnapshotRecord[] {
    const { everywhere, globalInFilesets } = this.record.directory;
    const all = this.snapshotsOf(fileset);
    const own = all.filter(({ space }) => space !== undefined);
    if (!everywhere && !globalInFilesets && fileset !== ROOT_FILESET) return own;
    const ownNames = new Set(own.map(({ name }) => name));
    return all.filter(({ space, name }) => space !== undefined || !ownNames.has(name));
  }
}

export function holds(snapshot: SnapshotRecord, fileset: FilesetRecord): boolean {
  if (snapshot.space !== undefined && snapshot.space !== fileset.space) return false;
  return fileset.root < snapshot.nextIno && (fileset.state === 'live' || snapshot.id <= fileset.lastSnapshot);
}

export function digestOf(catalog: Uint8Array): number {
  return createHash('sha256').update(catalog).digest().readUIntBE(0, 6);
}

/** By their digests. Every command needs the catalog, and decoding a large one would cost more than the command. */
const remembered = new Map<number, { catalog: Catalog; weight: number }>();

export function readCatalogOf(state: RecordSource, { catalogDigest }: Superblock): Catalog {
  const known = remembered.get(catalogDigest);
  if (known) return known.catalog;
  const bytes = state.get(catalogKey);
  if (!bytes) throw new Error('the file system has lost its catalog');
  const catalog = new Catalog(CatalogRecord.decode(bytes));
  remembered.set(digestOf(bytes), { catalog, weight: Math.max(bytes.length, MIN_WEIGHT_BYTES) });
  let total = 0;
  for (const [digest, { weight }] of [...remembered].reverse()) {
    if (total > REMEMBERED_BYTES) remembered.delete(digest);
    total += weight;
  }
  return catalog;
}
