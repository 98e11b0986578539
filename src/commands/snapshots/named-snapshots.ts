/** GPFS's way to name snapshots: `[[Fileset]:]Name`, in lists, with `-j` for the names that have no fileset. */
import type { SnapshotName } from '../../manager/catalog/catalog-protocol.generated.js';
import type { SnapshotRecord } from '../../metadata/catalog.generated.js';
import { filesetsNamed, findFileset, nameOfFileset, type Subject } from '../filesets/named-filesets.js';

export const SNAPSHOT_LIST = '[[Fileset]:]Name, or several with commas; a leading colon means a global snapshot';

export interface Named extends SnapshotName {
  /** Neither a colon nor `-j` said whose it is. */
  readonly isBare?: boolean;
}

export function readSnapshotNames(subject: Subject, list: string, filesetList?: string): Named[] {
  const { catalog, fileSystem } = subject;
  const filesets = filesetList === undefined ? undefined : filesetsNamed(subject, filesetList);
  return list.split(',').flatMap((word): Named[] => {
    const colon = word.indexOf(':');
    const [fileset, name] = [word.slice(0, colon), word.slice(colon + 1)];
    if (colon === 0) return [{ name }];
    if (colon > 0 && findFileset(catalog, fileset)) return [{ name, fileset }];
    if (filesets) return filesets.map((each) => ({ name: word, fileset: each.name }));
    if (colon < 0 || catalog.snapshots.some((snapshot) => snapshot.name === word))
      return [{ name: word, isBare: true }];
    throw new Error(`${fileSystem} has no fileset ${fileset}; for a global snapshot with a colon, write :${word}`);
  });
}

export function findSnapshot({ catalog }: Subject, { name, fileset }: SnapshotName): SnapshotRecord | undefined {
  return catalog.snapshots.find((each) => each.name === name && nameOfFileset(catalog, each.space) === (fileset ?? ''));
}

export function requireSnapshot(subject: Subject, wanted: SnapshotName): SnapshotRecord {
  const { catalog, fileSystem } = subject;
  const snapshot = findSnapshot(subject, wanted);
  if (snapshot) return snapshot;
  const owner = wanted.fileset === undefined ? `${fileSystem} has no global` : `fileset ${wanted.fileset} has no`;
  const other = catalog.snapshots.find(({ name }) => name === wanted.name);
  const flag = other?.space === undefined ? 'leave out -j' : `give -j ${nameOfFileset(catalog, other.space)}`;
  throw new Error(`${owner} snapshot ${wanted.name}${other ? `; ${flag} for the one of that name` : ''}`);
}

export function labelOfSnapshot({ name, fileset }: SnapshotName): string {
  return fileset === undefined ? name : `${fileset}:${name}`;
}

/** For the commands that take one snapshot. */
export function readSnapshotName(subject: Subject, word: string, fileset?: string): SnapshotName {
  const [name, ...more] = readSnapshotNames(subject, word, fileset);
  if (!name || more.length > 0) throw new Error('name one snapshot, and at most one fileset');
  if (fileset !== undefined && name.fileset !== undefined && name.fileset !== fileset) {
    throw new Error(`${word} is not a snapshot of fileset ${fileset}`);
  }
  if (fileset !== undefined && name.fileset === undefined && findSnapshot(subject, { name: name.name, fileset })) {
    throw new Error(`fileset ${fileset} has its own snapshot ${name.name}, which hides the global one`);
  }
  return { name: name.name, fileset: name.fileset ?? fileset };
}
