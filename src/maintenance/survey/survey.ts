/** Finds files by where their data is, from any node. It reads the live metadata, so it sees no single moment. */
import type { Ino, Name } from '../../../fuse/file-system.js';
import { blockKey, ROOT_INO } from '../../metadata/keys.js';
import type { FileSystemHost } from '../../node/file-system-host.js';
import { askManager } from '../ask-manager.js';
import { addHit } from './judge.js';
import { blockSurveyMethod, nameSurveyMethod } from './service.js';
import type { FileQuery, FoundName, FoundNames, Hit, Hits } from './survey.generated.js';

export interface FoundFiles {
  readonly files: Hit[];
  /** The inode to go on from, if there are more. */
  readonly next?: Ino;
}

/** The first `limit` files from an inode on. */
export async function findFiles(host: FileSystemHost, query: FileQuery, from: Ino, limit: number): Promise<FoundFiles> {
  await host.volume.commit();
  let files: Hit[] = [];
  for (let key: string | undefined = blockKey(from, 0); key !== undefined && files.length <= limit + 1; ) {
    const { hits, next }: Hits = await askManager(host, blockSurveyMethod, { query, from: key });
    for (const hit of hits) addHit(files, hit);
    // A later block may yet make the last one wanted.
    files = files.filter(({ wanted }, index) => wanted || (next !== undefined && index === files.length - 1));
    key = next;
  }
  return { files: files.slice(0, limit), next: files[limit]?.ino };
}

/** A path from the root for each inode that has a name. An inode does not know its names, so this reads all entries. */
export async function findPaths(host: FileSystemHost, inos: readonly Ino[]): Promise<(Name | undefined)[]> {
  const names = new Map<Ino, FoundName>();
  await findNames(host, await findNames(host, inos, names), names);
  return inos.map((ino) => {
    let path = '';
    const seen = new Set<Ino>();
    for (let at = ino; at !== ROOT_INO; ) {
      const found = names.get(at);
      // Directories may have moved during the survey.
      if (!found || seen.has(at)) return undefined;
      seen.add(at);
      path = `/${found.name}${path}`;
      at = found.directory;
    }
    return path;
  });
}

/** Adds to `names`, and resolves with the directories above those. */
async function findNames(host: FileSystemHost, inos: readonly Ino[], names: Map<Ino, FoundName>): Promise<Ino[]> {
  const ancestors = new Set<Ino>();
  let wanted = [...inos];
  for (let from: string | undefined = ''; from !== undefined && wanted.length > 0; ) {
    const reply: FoundNames = await askManager(host, nameSurveyMethod, { inos: wanted, from });
    for (const found of reply.names) names.set(found.ino, found);
    for (const ino of reply.ancestors) ancestors.add(ino);
    wanted = wanted.filter((ino) => !names.has(ino));
    from = reply.next;
  }
  return [...ancestors];
}
