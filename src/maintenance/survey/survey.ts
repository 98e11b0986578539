/** Finds files by where their data is, from any node. It reads the live metadata, so it sees no single moment. */
import type { Key } from '../../../cluster/storage/store.js';
import type { Ino, Name } from '../../../fuse/file-system.js';
import { blockKey, preservedKey } from '../../metadata/keys.js';
import type { FileSystemHost } from '../../node/file-system-host.js';
import { askManager } from '../ask-manager.js';
import { addHit } from './judge.js';
import { blockSurveyMethod, nameSurveyMethod } from './service.js';
import type { FileQuery, FoundNames, Hit, Hits } from './survey.generated.js';

/** Each costs the manager a read for every directory above it that it has not met. */
const FOLLOWED_INODES = 256;

/** A live file, or one as a snapshot keeps it. */
export type FileVersion = Pick<Hit, 'ino' | 'snapshot'>;

export interface FoundFiles {
  readonly files: Hit[];
  /** The one to go on from, if there are more. */
  readonly next?: FileVersion;
}

/** The first `limit` files from one on. */
export async function findFiles(
  host: FileSystemHost,
  query: FileQuery,
  limit: number,
  { ino, snapshot }: FileVersion = { ino: 0 },
): Promise<FoundFiles> {
  await host.volume.commit();
  let files: Hit[] = [];
  const start = snapshot ? preservedKey(snapshot.id, blockKey(ino, 0)) : blockKey(ino, 0);
  for (let key: Key | undefined = start; key !== undefined && files.length <= limit + 1; ) {
    const { hits, next }: Hits = await askManager(host, blockSurveyMethod, { query, from: key });
    for (const hit of hits) addHit(files, hit);
    // A later block may yet make the last one wanted.
    files = files.filter(({ wanted }, index) => wanted || (next !== undefined && index === files.length - 1));
    key = next;
  }
  return { files: files.slice(0, limit), next: files[limit] };
}

/**
 * A path for each file, or nothing if it has no name. It starts with a slash at the root, or else with words in
 * parentheses that name an unlinked fileset.
 */
export async function findPaths(host: FileSystemHost, files: readonly FileVersion[]): Promise<Name[]> {
  const paths = new Map<number | undefined, Map<Ino, Name>>();
  for (const id of new Set(files.map(({ snapshot }) => snapshot?.id))) {
    const inos = files.flatMap(({ ino, snapshot }) => (snapshot?.id === id ? ino : []));
    paths.set(id, await findPathsIn(host, id, inos));
  }
  return files.map(({ ino, snapshot }) => paths.get(snapshot?.id)?.get(ino) ?? '');
}

async function findPathsIn(host: FileSystemHost, snapshot: number | undefined, inos: Ino[]): Promise<Map<Ino, Name>> {
  const found = new Map<Ino, Name>();
  const ask = async (wanted: Ino[], from?: Key): Promise<Key | undefined> => {
    const { paths, next }: FoundNames = await askManager(host, nameSurveyMethod, { inos: wanted, snapshot, from });
    for (const { ino, path } of paths) found.set(ino, path);
    return next;
  };
  const missing = (): Ino[] => inos.filter((ino) => !found.has(ino));
  for (let at = 0; at < inos.length; at += FOLLOWED_INODES) await ask(inos.slice(at, at + FOLLOWED_INODES));
  for (let from: Key | undefined = ''; from !== undefined && missing().length > 0; ) from = await ask(missing(), from);
  return found;
}
