/** Holds the catalog against itself, and the filesets against their roots. Their junctions are met with the entries. */
import type { FilesetRecord } from '../../metadata/catalog.generated.js';
import { type Catalog, digestOf, entryNameOf } from '../../metadata/catalog.js';
import { isDirectory } from '../../metadata/inode.js';
import { catalogKey, ROOT_FILESET, ROOT_INO } from '../../metadata/keys.js';
import { quote } from './findings.js';
import type { Round } from './round.js';

export const titleOf = (kind: 'fileset' | 'snapshot', { name }: { name: string }): string =>
  `${kind} ${quote(entryNameOf(name))}`;

export function checkCatalog(round: Round): void {
  const { catalog, snapshot, superblock, findings } = round;
  const faults = [...faultsOfFilesets(round), ...faultsOfSnapshots(round)];
  if (digestOf(snapshot.get(catalogKey) as Uint8Array) !== superblock.catalogDigest) {
    faults.push('its digest is not the one in the superblock');
  }
  for (const fault of faults) findings.add({ subject: fault, text: `the catalog is damaged: ${fault}` });
  if (faults.length > 0) round.damaged.add('catalog');
  for (const fileset of catalog.record.filesets) {
    const text = fileset.state === 'live' && !round.isInFlux(fileset.id) && faultOfRoot(round, fileset);
    if (text) findings.add({ subject: `root ${fileset.id}`, text });
  }
}

function faultOfRoot({ inodes }: Round, fileset: FilesetRecord): string | undefined {
  const row = inodes.rowOf(fileset.root);
  const root = fileset.id === ROOT_FILESET ? 'the root directory' : `the root of ${titleOf('fileset', fileset)}`;
  if (!isDirectory(inodes.typeOf(row))) return `${root} is missing`;
  return inodes.fileset.get(row) === fileset.id ? undefined : `${root} is in fileset ${inodes.fileset.get(row)}`;
}

function* faultsOfFilesets({ catalog }: Round): Generator<string> {
  const { filesets, lastFileset } = catalog.record;
  if (catalog.fileset(ROOT_FILESET)?.root !== ROOT_INO) yield 'it lacks the root fileset';
  if (!areInOrder(filesets, lastFileset)) yield 'the ids of the filesets are out of order';
  const unlinked = filesets.filter(({ parent }) => parent === undefined);
  const rooted = new Set(unlinked.flatMap(({ id }) => [...catalog.linkedBelow(id)]));
  for (const fileset of filesets) {
    const { id, space, state } = fileset;
    const title = titleOf('fileset', fileset);
    if (!rooted.has(id)) yield `${title} is linked in a loop, or in a fileset that does not exist`;
    if (state === 'live' && catalog.fileset(space)?.space !== space) yield `the inode space of ${title} has no owner`;
  }
}

function* faultsOfSnapshots({ catalog }: Round): Generator<string> {
  const { snapshots, lastSnapshot, restore } = catalog.record;
  if (!areInOrder(snapshots, lastSnapshot)) yield 'the ids of the snapshots are out of order';
  for (const [index, snapshot] of snapshots.entries()) {
    const { space, slot, nextIno, deleting } = snapshot;
    const title = titleOf('snapshot', snapshot);
    if (nextIno < (snapshots[index - 1]?.nextIno ?? 0)) yield `${title} ends at a lower inode than an older one`;
    if (deleting) continue;
    if (catalog.snapshotInSlot(slot) !== snapshot) yield `${title} shares its inode numbers with another`;
    if (space !== undefined && catalog.fileset(space)?.space !== space) yield `${title} is of no independent fileset`;
  }
  if (restore && !snapshots.some(({ id, deleting }) => id === restore.snapshot && !deleting)) {
    yield 'the snapshot that is being restored does not exist';
  }
}

function areInOrder(records: readonly { id: number }[], last: number): boolean {
  return records.every(({ id }, index) => id <= last && id > (records[index - 1]?.id ?? -1));
}

/** Whether a tree that was examined under one catalog may have been rearranged by the time of another. */
export function hasRearranged({ record }: Catalog, later: Catalog): boolean {
  return (
    record.restores !== later.record.restores ||
    record.filesets.some(({ id, parent, state }) => {
      const now = later.fileset(id);
      return state === 'live' && (now?.state !== state || now.parent !== parent);
    })
  );
}

/** What the report must say that it has left out. */
export function notesOn({ catalog, isInFlux }: Round): string[] {
  const count = catalog.record.filesets.filter(({ id }) => isInFlux(id)).length;
  if (count === 0) return [];
  const what = count === 1 ? 'one fileset, which is' : `${count} filesets, which are`;
  return [`Names, link counts and sizes were not checked in ${what} being restored or deleted.`];
}
