/** The manager's side of `findPaths`. */
import type { StoreReader } from '../../../cluster/storage/store.js';
import type { Ino } from '../../../fuse/file-system.js';
import type { SnapshotRecord } from '../../metadata/catalog.generated.js';
import { type Catalog, entryNameOf } from '../../metadata/catalog.js';
import { inodeKey, ROOT_FILESET, ROOT_INO } from '../../metadata/keys.js';
import { DirectoryPaths, type Place, placesOf, type Route } from '../../metadata/paths.js';
import { InodeRecord } from '../../metadata/records.generated.js';
import { decodeIfSound } from '../../metadata/records.js';
import { SnapshotView } from '../../metadata/snapshot-view.js';

/** The live files, or those of one snapshot. */
export class Namespace {
  readonly state: StoreReader;
  private readonly top: Ino;
  private readonly paths: DirectoryPaths;

  constructor(
    private readonly live: StoreReader,
    private readonly catalog: Catalog,
    private readonly snapshot: SnapshotRecord | undefined,
  ) {
    this.state = snapshot ? new SnapshotView(live, snapshot) : live;
    this.top = catalog.fileset(snapshot?.space ?? ROOT_FILESET)?.root ?? ROOT_INO;
    this.paths = new DirectoryPaths(this.state, this.top);
  }

  /** One of the file's names. `undefined` if it has some, but its backlinks lead to none. */
  async placesOf(ino: Ino): Promise<Place[] | undefined> {
    const record = decodeIfSound(this.state.get(inodeKey(ino)), InodeRecord);
    return record ? placesOf(this.state, ino, { ...record, nlink: Math.min(1, record.nlink) }) : [];
  }

  async pathOf({ directory, name }: Place): Promise<string> {
    const { snapshot, catalog, top } = this;
    const route = await this.paths.routeTo(directory);
    if (!snapshot) return `${this.spell(route)}/${name}`;
    const title = entryNameOf(snapshot.name);
    if (route.top !== top) return `${this.spell(route, ` in snapshot ${title}`)}/${name}`;
    const junction = this.spell(await new DirectoryPaths(this.live, ROOT_INO).routeTo(top));
    return `${junction}/${catalog.directoryName}/${title}${route.path}/${name}`;
  }

  private spell({ top, path }: Route, when = ''): string {
    if (top === ROOT_INO) return path;
    const fileset = this.catalog.record.filesets.find(({ root }) => root === top);
    return `(${fileset ? `unlinked fileset ${entryNameOf(fileset.name)}` : `directory ${top}`}${when})${path}`;
  }
}
