import type { Key, StoreReader } from '../../cluster/storage/store.js';
import type { Ino, Name } from '../../fuse/file-system.js';
import { isDirectory } from './inode.js';
import { entryKey, entryKeys, hashOfEntryKey, inodeKey, inoOfKey, type KeyRange, nameOfEntryKey } from './keys.js';
import { EntryRecord, InodeRecord } from './records.generated.js';
import { decodeIfSound, scanAll } from './records.js';

const REMEMBERED_DIRECTORIES = 50_000;

export interface Place {
  readonly directory: Ino;
  readonly hash: number;
  readonly name: Name;
}

/** A path is empty or starts with a slash. */
export interface Route {
  readonly top: Ino;
  readonly path: string;
}

export function placeOfKey(key: Key): Place {
  return { directory: inoOfKey(key), hash: hashOfEntryKey(key), name: nameOfEntryKey(key) };
}

/** The entries in a range that lead to any of these inodes. */
export async function searchEntries(
  state: StoreReader,
  range: KeyRange,
  inos: ReadonlySet<Ino>,
): Promise<Map<Ino, Place[]>> {
  const found = new Map<Ino, Place[]>();
  for await (const [key, value] of scanAll(state, range)) {
    const ino = decodeIfSound(value, EntryRecord)?.ino ?? 0;
    if (inos.has(ino)) found.get(ino)?.push(placeOfKey(key)) ?? found.set(ino, [placeOfKey(key)]);
  }
  return found;
}

/** All names of an inode; `undefined` if only a search of the whole file system could find them. */
export async function placesOf(state: StoreReader, ino: Ino, record: InodeRecord): Promise<Place[] | undefined> {
  const directory = isDirectory(record.mode);
  if (record.nlink === 0 || (directory && record.parent === ino)) return [];
  const search = async (range: KeyRange): Promise<Place[]> =>
    (await searchEntries(state, range, new Set([ino]))).get(ino) ?? [];
  const places = new Map<string, Place>();
  for (const { directory, hash } of record.backlinks) {
    const range = { from: entryKey(directory, hash, ''), to: entryKey(directory, hash + 1, '') };
    for (const place of await search(range)) places.set(`${directory}/${place.name}`, place);
  }
  if (places.size >= (directory ? 1 : record.nlink)) return [...places.values()];
  return directory ? search(entryKeys(record.parent, 0)) : undefined;
}

/** The paths of directories, from `root`, or else from the root of the unlinked fileset that they lie below. */
export class DirectoryPaths {
  private readonly routes = new Map<Ino, Route>();

  constructor(
    private readonly state: StoreReader,
    private readonly root: Ino,
  ) {}

  async routeTo(directory: Ino): Promise<Route> {
    if (this.routes.size > REMEMBERED_DIRECTORIES) this.routes.clear();
    const below = new Map<Ino, Name>();
    let at = directory;
    while (at !== this.root && !this.routes.has(at) && !below.has(at)) {
      const record = decodeIfSound(this.state.get(inodeKey(at)), InodeRecord);
      const place = record && (await placesOf(this.state, at, record))?.[0];
      if (!place) break;
      below.set(at, place.name);
      at = place.directory;
    }
    let route = this.routes.get(at) ?? { top: at, path: '' };
    for (const [ino, name] of [...below].reverse()) {
      route = { top: route.top, path: `${route.path}/${name}` };
      this.routes.set(ino, route);
    }
    return route;
  }
}
