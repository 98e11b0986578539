/** From the names and paths that a command is given to filesets. */
import { CommanderError } from 'commander';
import { hasCode } from '../../../cluster/rpc/method.js';
import { messageOf } from '../../../cluster/runtime/runtime.js';
import type { Ino } from '../../../fuse/file-system.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { fileSystemNamed } from '../../daemon/names.js';
import type { CatalogRecord, FilesetRecord } from '../../metadata/catalog.generated.js';
import { placeOf } from '../files/named-files.js';

/** Tools that delete filesets take this status for "gone already". */
const NOT_FOUND_STATUS = 2;

/** A file system, with its filesets and snapshots as they were when the command began. */
export interface Subject {
  readonly admin: AdminClient;
  readonly fileSystem: string;
  /** Of the whole file system; 0 for no limit. */
  readonly maxInodes: number;
  readonly catalog: CatalogRecord;
}

export async function readSubject(device: string): Promise<Subject> {
  const admin = new AdminClient();
  const { name: fileSystem, maxInodes } = fileSystemNamed((await admin.call('view', {})).config, device);
  return { admin, fileSystem, maxInodes, catalog: await admin.call('catalog', { fileSystem }) };
}

export function findFileset({ filesets }: CatalogRecord, name: string): FilesetRecord | undefined {
  return filesets.find((fileset) => fileset.name === name && fileset.state !== 'deleted');
}

export function filesetNamed(
  { catalog, fileSystem }: Pick<Subject, 'catalog' | 'fileSystem'>,
  name: string,
): FilesetRecord {
  const fileset = findFileset(catalog, name);
  if (fileset) return fileset;
  throw new CommanderError(NOT_FOUND_STATUS, 'no-fileset', `Fileset named ${name} does not exist in ${fileSystem}.`);
}

/** Empty for none. */
export function nameOfFileset({ filesets }: CatalogRecord, id: number | undefined): string {
  return filesets.find((fileset) => fileset.id === id)?.name ?? '';
}

/** Separated by commas, unless the whole is the name of one. */
export function filesetsNamed(subject: Subject, list: string): FilesetRecord[] {
  return (findFileset(subject.catalog, list) ? [list] : list.split(',')).map((name) => filesetNamed(subject, name));
}

export async function inodeOfPath({ admin, fileSystem }: Subject, path: string): Promise<Ino> {
  try {
    const file = await admin.call('findFile', placeOf(path, true));
    if (file.fileSystem !== fileSystem) throw new Error(`in ${file.fileSystem}, not in ${fileSystem}`);
    return file.ino;
  } catch (error) {
    throw hasCode(error, 'no-daemon', 'denied', 'no-answer') ? error : new Error(`${path}: ${messageOf(error)}`);
  }
}

/** For the commands that take either a name or `-J`. */
export async function chosenFileset(subject: Subject, name?: string, junction?: string): Promise<FilesetRecord> {
  if (name !== undefined && junction === undefined) return filesetNamed(subject, name);
  if (name !== undefined || junction === undefined)
    throw new Error("give either the fileset's name or -J with its path");
  const ino = await inodeOfPath(subject, junction);
  const fileset = subject.catalog.filesets.find(({ root }) => root === ino);
  if (!fileset)
    throw new Error(`${junction} is not a junction; \`shoal mmlsfileset ${subject.fileSystem}\` shows those`);
  return fileset;
}
