/**
 * Puts filesets back as a snapshot has them, in time that follows the change.
 *
 * While the catalog names a restore, sessions change nothing in its filesets and get no new tokens there. So the steps
 * are invisible, and each only makes records equal to the snapshot's: a new manager simply runs all of them again.
 */
import type { Key } from '../../../cluster/storage/store.js';
import type { Ino } from '../../../fuse/file-system.js';
import { PreservedRecord, type Restore, type SnapshotRecord } from '../../metadata/catalog.generated.js';
import { holds } from '../../metadata/catalog.js';
import { isDirectory } from '../../metadata/inode.js';
import * as keys from '../../metadata/keys.js';
import { placeOfKey } from '../../metadata/paths.js';
import { EntryRecord, InodeRecord } from '../../metadata/records.generated.js';
import { decodeIfSound, sameBytes, scanAll } from '../../metadata/records.js';
import { historyOf, inodeIn, versionIn } from '../../metadata/versions.js';
import type { SnapshotName } from './catalog-protocol.generated.js';
import { Draft, NO_ENTRY } from './draft.js';
import { retains } from './filesets.js';
import type { CatalogKeeper, Change } from './keeper.js';
import { independentNamed, quoted, snapshotNamed } from './names.js';
import { Refusal } from './protocol.js';
import type { Steward } from './steward.js';

export function beginRestore({ catalog, next, draft }: Change, name: SnapshotName): void {
  const snapshot = snapshotNamed(catalog, name, true);
  const space = name.fileset === undefined ? undefined : independentNamed(catalog, name.fileset).id;
  const top = space ?? keys.ROOT_FILESET;
  if (next.filesets.some(({ state }) => state === 'deleting')) {
    throw new Refusal('a fileset is being deleted: wait until mmlsfileset no longer shows it');
  }
  if (catalog.unreachable.has(top)) throw new Refusal(`fileset ${quoted(name.fileset ?? '')} must be linked first`);
  const { state } = draft.steward.replica;
  const filesets = next.filesets.filter(
    (fileset) =>
      (space ?? fileset.space) === fileset.space && holds(snapshot, fileset) && inodeIn(state, snapshot, fileset.root),
  );
  const ids = new Set(filesets.map(({ id }) => id));
  if (!ids.has(top)) throw new Refusal(`snapshot ${quoted(snapshot.name)} does not hold that fileset`);
  for (const fileset of filesets) {
    const refuse = (why: string): never => {
      throw new Refusal(`fileset ${quoted(fileset.name)} ${why}`);
    };
    if (retains(fileset) && fileset.state === 'live')
      refuse(`has the mode ${fileset.iamMode}, and a restore would undo the retention of its files`);
    if (fileset.id !== top && fileset.parent !== undefined && !ids.has(fileset.parent)) {
      refuse('is linked in a fileset that is newer than the snapshot: run mmunlinkfileset first');
    }
    if (fileset.state === 'live') continue;
    if (next.filesets.some((other) => other.name === fileset.name && other.state === 'live')) {
      refuse('would come back, but another one has its name: rename that with mmchfileset -j');
    }
    fileset.state = 'live';
  }
  next.restores++;
  next.restore = { snapshot: snapshot.id, top, filesets: [...ids] };
}

export async function carryOutRestore(keeper: CatalogKeeper, restore: Restore): Promise<void> {
  const draft = new Draft(keeper.steward);
  try {
    await new Reversal(keeper.steward, draft, restore).run();
  } finally {
    draft.close();
  }
  await keeper.change(async ({ next, draft: last, halt }) => {
    await halt();
    next.restore = undefined;
    for (const fileset of next.filesets) {
      const directory = fileset.state === 'live' ? last.inode(fileset.root)?.parent : undefined;
      fileset.parent = directory && directory !== fileset.root ? last.inode(directory)?.fileset : undefined;
    }
  });
  await keeper.steward.reaper.start();
}

class Reversal {
  private readonly snapshot: SnapshotRecord;
  private readonly topRoot: Ino;
  /** The roots of the filesets that stay as they are. */
  private readonly foreignRoots: ReadonlySet<Ino>;
  private readonly filesets: ReadonlySet<number>;
  /** By directory: the snapshot's junctions that stay out, since their filesets are no longer there. */
  private readonly omitted = new Map<Ino, number>();

  constructor(
    private readonly steward: Steward,
    private readonly draft: Draft,
    restore: Restore,
  ) {
    const catalog = steward.catalog();
    this.snapshot = catalog.record.snapshots.find(({ id }) => id === restore.snapshot) as SnapshotRecord;
    this.topRoot = catalog.fileset(restore.top)?.root as Ino;
    this.filesets = catalog.restoring;
    this.foreignRoots = new Set(catalog.record.filesets.flatMap(({ id, root }) => (this.filesets.has(id) ? [] : root)));
  }

  async run(): Promise<void> {
    const { replica, gate } = this.steward;
    await this.forChanged(keys.allEntryKeys, (key) => this.revertEntry(key));
    await this.forChanged(keys.inodeKeys, (key) => this.revertInode(keys.inoOfKey(key)));
    await this.forChanged(keys.allBlockKeys, (key) => this.revertBlock(key));
    const later = { from: keys.inodeKey(this.snapshot.nextIno), to: keys.inodeKeys.to };
    for await (const [key, value] of scanAll(replica.state, later)) {
      if (this.filesets.has(decodeIfSound(value, InodeRecord)?.fileset ?? -1)) await this.discard(keys.inoOfKey(key));
    }
    await gate.pass(() => this.draft.commit());
  }

  /** Visits, once each, the records in the range that have changed since the snapshot. */
  private async forChanged(range: keys.KeyRange, visit: (key: Key) => void | Promise<void>): Promise<void> {
    const { state } = this.steward.replica;
    const since = this.snapshot.id;
    for (const { id } of this.steward.catalog().record.snapshots) {
      if (id < since) continue;
      for await (const [preserved, value] of scanAll(state, keys.preservedKeys(id, range))) {
        const key = keys.keyOfPreservedKey(preserved);
        if (keys.inoOfKey(key) >= this.snapshot.nextIno) break;
        if (!this.filesets.has(decodeIfSound(value, PreservedRecord)?.fileset ?? -1)) continue;
        if (historyOf(state, key).find((each) => each >= since) !== id) continue;
        await visit(key);
        await this.commitIfFull();
      }
    }
  }

  private async revertEntry(key: Key): Promise<void> {
    const { state } = this.steward.replica;
    const [wanted, live] = [versionIn(state, this.snapshot, key), state.get(key)];
    const directory = keys.inoOfKey(key);
    if (sameBytes(wanted, live) || !inodeIn(state, this.snapshot, directory)) return;
    let entry = decodeIfSound(wanted, EntryRecord) ?? NO_ENTRY;
    if (isDirectory(entry.type) && !this.filesets.has(inodeIn(state, this.snapshot, entry.ino)?.fileset ?? -1)) {
      this.omitted.set(directory, (this.omitted.get(directory) ?? 0) + 1);
      entry = NO_ENTRY;
    }
    await this.replaceEntry(key, live, entry);
  }

  private async revertInode(ino: Ino): Promise<void> {
    const wanted = inodeIn(this.steward.replica.state, this.snapshot, ino);
    if (!wanted) return this.discard(ino);
    const live = this.draft.inode(ino);
    const omitted = this.omitted.get(ino) ?? 0;
    const junction = ino === this.topRoot && live ? { parent: live.parent, backlinks: live.backlinks } : {};
    const record = { ...wanted, ...junction, size: wanted.size - omitted, nlink: wanted.nlink - omitted };
    if (!live || !sameBytes(InodeRecord.encode(record), InodeRecord.encode(live))) this.draft.putInode(ino, record);
  }

  private revertBlock(key: Key): void {
    const { state } = this.steward.replica;
    const wanted = versionIn(state, this.snapshot, key);
    if (sameBytes(wanted, state.get(key)) || !inodeIn(state, this.snapshot, keys.inoOfKey(key))) return;
    this.draft.putBlock(key, wanted);
  }

  /** Makes an orphan of an inode that the snapshot lacks, so that those who have it open can go on. */
  private async discard(ino: Ino): Promise<void> {
    const record = this.draft.inode(ino);
    if (!record?.nlink) return;
    const directory = isDirectory(record.mode);
    if (directory && record.size > 0) {
      for await (const [key, value] of scanAll(this.steward.replica.state, keys.entryKeys(ino, 0))) {
        await this.replaceEntry(key, value, NO_ENTRY);
        await this.commitIfFull();
      }
    }
    this.draft.putInode(ino, { ...record, nlink: 0, size: directory ? 0 : record.size, backlinks: [] });
    await this.commitIfFull();
  }

  private async replaceEntry(key: Key, live: Uint8Array | undefined, entry: EntryRecord): Promise<void> {
    const ino = decodeIfSound(live, EntryRecord)?.ino ?? 0;
    if (this.foreignRoots.has(ino)) {
      await this.draft.take([ino]);
      this.draft.setJunction(ino, undefined);
    }
    if (ino !== 0 || entry.ino !== 0) this.draft.putEntry(placeOfKey(key), entry);
  }

  private async commitIfFull(): Promise<void> {
    if (this.draft.isFull) await this.steward.gate.pass(() => this.draft.commit());
  }
}
