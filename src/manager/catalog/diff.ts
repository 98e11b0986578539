/** What differs between two snapshots, or between one and the live files, in time that follows the change. */
import type { StoreReader } from '../../../cluster/storage/store.js';
import type { Ino } from '../../../fuse/file-system.js';
import type { FilesetRecord, SnapshotRecord } from '../../metadata/catalog.generated.js';
import type { Catalog } from '../../metadata/catalog.js';
import { isDirectory, isRegular, TYPE_MASK } from '../../metadata/inode.js';
import * as keys from '../../metadata/keys.js';
import { DirectoryPaths, type Place, placesOf, searchEntries } from '../../metadata/paths.js';
import { EntryRecord, InodeRecord } from '../../metadata/records.generated.js';
import { decodeIfSound, sameBytes, scanAll } from '../../metadata/records.js';
import { SnapshotView } from '../../metadata/snapshot-view.js';
import { compareTimes } from '../../metadata/time.js';
import { historyOf } from '../../metadata/versions.js';
import type { ChangeKind, PathChange } from './catalog-protocol.generated.js';

/** Files whose backlinks miss some of their names share a search, so many at a time. */
const SEARCHED_INODES = 100_000;
const NO_TIME = { seconds: 0, nanos: 0 };

export interface Comparison {
  readonly from: SnapshotRecord;
  /** Absent for the live files. */
  readonly to: SnapshotRecord | undefined;
  /** Absent for the whole file system. */
  readonly space: FilesetRecord | undefined;
}

/** One of the two states. */
class Side {
  readonly state: StoreReader;
  private readonly paths: DirectoryPaths;

  constructor(
    live: StoreReader,
    private readonly catalog: Catalog,
    private readonly snapshot: SnapshotRecord | undefined,
    private readonly root: Ino,
  ) {
    this.state = snapshot ? new SnapshotView(live, snapshot) : live;
    this.paths = new DirectoryPaths(this.state, root);
  }

  inode(ino: Ino): InodeRecord | undefined {
    const record = decodeIfSound(this.state.get(keys.inodeKey(ino)), InodeRecord);
    return record?.nlink && (!this.snapshot || this.catalog.isHeld(record.fileset, this.snapshot)) ? record : undefined;
  }

  async reaches({ root }: FilesetRecord): Promise<boolean> {
    return this.inode(root) !== undefined && (await this.paths.routeTo(root)).top === this.root;
  }

  /** `undefined` if they take a search. */
  async placesOf(ino: Ino): Promise<Place[] | undefined> {
    const record = this.inode(ino);
    if (record && ino === this.root) return [{ directory: ino, hash: 0, name: '' }];
    return record ? placesOf(this.state, ino, record) : [];
  }

  async pathOf({ directory, name }: Place): Promise<string> {
    return `${(await this.paths.routeTo(directory)).path}/${name}`;
  }

  /** Everything in a fileset, short of those that are linked in it. */
  async *walk({ id, root }: FilesetRecord, kind: ChangeKind): AsyncGenerator<PathChange> {
    const { path } = await this.paths.routeTo(root);
    const pending: PathChange[] = [{ kind, type: (this.inode(root)?.mode ?? 0) & TYPE_MASK, ino: root, path }];
    for (let directory = pending.pop(); directory; directory = pending.pop()) {
      yield directory;
      for await (const [key, value] of scanAll(this.state, keys.entryKeys(directory.ino, 0))) {
        const { ino, type } = decodeIfSound(value, EntryRecord) ?? { ino: 0, type: 0 };
        const change = { kind, type, ino, path: `${directory.path}/${keys.nameOfEntryKey(key)}` };
        const record = this.inode(ino);
        if (record?.fileset !== id) continue;
        if (!isDirectory(type)) yield change;
        else if (record.parent === directory.ino && ino !== root) pending.push(change);
      }
    }
  }
}

export class Diff {
  private readonly before: Side;
  private readonly after: Side;
  private readonly older: SnapshotRecord;
  private readonly newer: SnapshotRecord | undefined;

  /** `state` must stand still. */
  constructor(
    private readonly state: StoreReader,
    private readonly catalog: Catalog,
    private readonly comparison: Comparison,
  ) {
    const { from, to, space } = comparison;
    this.before = new Side(state, catalog, from, space?.root ?? keys.ROOT_INO);
    this.after = new Side(state, catalog, to, space?.root ?? keys.ROOT_INO);
    [this.older, this.newer] = to && to.id < from.id ? [to, from] : [from, to];
  }

  async *changes(): AsyncGenerator<PathChange> {
    const { before, after } = this;
    const inBoth = new Set<number>();
    for (const fileset of this.catalog.record.filesets) {
      if ((this.comparison.space?.id ?? fileset.space) !== fileset.space) continue;
      const [was, is] = [await before.reaches(fileset), await after.reaches(fileset)];
      if (was && is) inBoth.add(fileset.id);
      else if (was) yield* before.walk(fileset, 'deleted');
      else if (is) yield* after.walk(fileset, 'created');
    }
    const unplaced = new Set<Ino>();
    for await (const ino of this.candidates()) {
      const [old, now] = [before.inode(ino), after.inode(ino)];
      if (!inBoth.has((old ?? now)?.fileset ?? -1)) continue;
      if (old && now && compareTimes(old.ctime, now.ctime) === 0 && sameAttributes(old, now)) continue;
      const [had, has] = [await before.placesOf(ino), await after.placesOf(ino)];
      if (had && has) yield* this.changesOf(ino, had, has);
      else if (unplaced.add(ino).size === SEARCHED_INODES) yield* this.search(unplaced);
    }
    if (unplaced.size > 0) yield* this.search(unplaced);
  }

  /** Each change of an entry or of contents also changes an inode. */
  private async *candidates(): AsyncGenerator<Ino> {
    const { state, older, newer } = this;
    for (const { id } of this.catalog.record.snapshots) {
      if (!this.isBetween(id)) continue;
      for await (const [preserved] of scanAll(state, keys.preservedKeys(id, keys.inodeKeys))) {
        const key = keys.keyOfPreservedKey(preserved);
        if (keys.inoOfKey(key) >= older.nextIno) break;
        if (historyOf(state, key).find((each) => each >= older.id) === id) yield keys.inoOfKey(key);
      }
    }
    const born = { from: keys.inodeKey(older.nextIno), to: newer ? keys.inodeKey(newer.nextIno) : keys.inodeKeys.to };
    for await (const [key] of scanAll(newer ? new SnapshotView(state, newer) : state, born)) yield keys.inoOfKey(key);
  }

  private isBetween(id: number): boolean {
    return id >= this.older.id && (!this.newer || id < this.newer.id);
  }

  private async *search(inos: Set<Ino>): AsyncGenerator<PathChange> {
    const had = await searchEntries(this.before.state, keys.allEntryKeys, inos);
    const has = await searchEntries(this.after.state, keys.allEntryKeys, inos);
    for (const ino of inos) yield* this.changesOf(ino, had.get(ino) ?? [], has.get(ino) ?? []);
    inos.clear();
  }

  private async *changesOf(ino: Ino, had: Place[], has: Place[]): AsyncGenerator<PathChange> {
    const { before, after } = this;
    const [old, now] = [before.inode(ino), after.inode(ino)];
    const common = { ino, type: ((now ?? old)?.mode ?? 0) & TYPE_MASK };
    const [gone, added] = [without(had, has), without(has, had)];
    for (const [index, place] of added.entries()) {
      const [path, from] = [await after.pathOf(place), gone[index]];
      yield from
        ? { ...common, kind: 'renamed', path, oldPath: await before.pathOf(from) }
        : { ...common, kind: 'created', path };
    }
    for (const place of gone.slice(added.length))
      yield { ...common, kind: 'deleted', path: await before.pathOf(place) };
    if (!old || !now || (sameAttributes(old, now) && !(isRegular(now.mode) && (await this.blocksDiffer(ino))))) return;
    for (const place of without(has, added.slice(gone.length))) {
      yield { ...common, kind: 'changed', path: await after.pathOf(place) };
    }
  }

  /** Finds the writes that were hidden by setting the modification time back. */
  private async blocksDiffer(ino: Ino): Promise<boolean> {
    const { from, to } = keys.blockKeys(ino, 0);
    for await (const [history] of scanAll(this.state, { from: keys.historyKey(from), to: keys.historyKey(to) })) {
      const key = keys.keyOfHistoryKey(history);
      if (!sameBytes(this.before.state.get(key), this.after.state.get(key))) return true;
    }
    return false;
  }
}

function without(places: readonly Place[], others: readonly Place[]): Place[] {
  const keyOf = ({ directory, name }: Place): string => `${directory}/${name}`;
  const excluded = new Set(others.map(keyOf));
  return places.filter((place) => !excluded.has(keyOf(place)));
}

/** Apart from what reading it, or changing its names, changes. */
function sameAttributes(a: InodeRecord, b: InodeRecord): boolean {
  const essence = (record: InodeRecord): Uint8Array =>
    InodeRecord.encode({
      ...record,
      atime: NO_TIME,
      ctime: NO_TIME,
      nlink: 0,
      parent: 0,
      backlinks: [],
      deadFrom: undefined,
    });
  return sameBytes(essence(a), essence(b));
}
