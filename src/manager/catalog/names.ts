/** Finds filesets and snapshots by the names that administrators give, and checks new names. */
import { MAX_NAME_BYTES } from '../../../fuse/file-system.js';
import type { FilesetRecord, SnapshotRecord } from '../../metadata/catalog.generated.js';
import type { Catalog } from '../../metadata/catalog.js';
import type { SnapshotName } from './catalog-protocol.generated.js';
import { Refusal } from './protocol.js';

/** A name as part of a message, on one line whatever it holds. */
export function quoted(name: string): string {
  if (/^[\w.@+-]+$/.test(name)) return name;
  return JSON.stringify(name).replace(/[\x7f-\x9f]/g, (code) => `\\u00${code.charCodeAt(0).toString(16)}`);
}

/** Each may become the name of a directory. */
export function checkName(name: string, of: string, bytes = Buffer.byteLength(name)): void {
  if (name === '') throw new Refusal(`the name of ${of} cannot be empty`);
  if (bytes > MAX_NAME_BYTES) throw new Refusal(`the name of ${of} has at most ${MAX_NAME_BYTES} bytes`);
  if (name === '.' || name === '..' || name.includes('/') || name.includes('\0')) {
    throw new Refusal(`${quoted(name)} cannot be the name of ${of}: it must be usable as a file name, without a slash`);
  }
}

export function filesetNamed({ record }: Catalog, name: string): FilesetRecord {
  const fileset = record.filesets.find((each) => each.name === name && each.state === 'live');
  if (!fileset) throw new Refusal(`there is no fileset ${quoted(name)}`);
  return fileset;
}

export function independentNamed(catalog: Catalog, name: string): FilesetRecord {
  const fileset = filesetNamed(catalog, name);
  if (fileset.space === fileset.id) return fileset;
  const owner = quoted(catalog.fileset(fileset.space)?.name ?? '');
  throw new Refusal(`fileset ${quoted(name)} is not independent: it shares the inode space of ${owner}`);
}

/** With `orGlobal`, a global snapshot stands in for one that the fileset lacks. */
export function snapshotNamed(catalog: Catalog, { name, fileset }: SnapshotName, orGlobal = false): SnapshotRecord {
  const space = fileset === undefined ? undefined : independentNamed(catalog, fileset).id;
  const named = catalog.record.snapshots.filter((each) => each.name === name && !each.deleting);
  const snapshot =
    named.find((each) => each.space === space) ??
    named.find((each) => orGlobal && space !== undefined && each.space === undefined && catalog.isHeld(space, each));
  if (snapshot) return snapshot;
  if (fileset !== undefined) throw new Refusal(`fileset ${quoted(fileset)} has no snapshot ${quoted(name)}`);
  const owner = named[0] && catalog.fileset(named[0].space ?? 0);
  const hint = owner ? `; fileset ${quoted(owner.name)} has one, which needs -j` : '';
  throw new Refusal(`there is no global snapshot ${quoted(name)}${hint}`);
}

/** The same fileset in the catalog as it is to be. */
export function toEdit(next: { filesets: FilesetRecord[] }, { id }: { id: number }): FilesetRecord {
  return next.filesets.find((fileset) => fileset.id === id) as FilesetRecord;
}
