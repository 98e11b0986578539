import { existsSync } from 'node:fs';
import { isAbsolute, posix } from 'node:path';
import { type Command, Option } from 'commander';
import type { FilesetRecord } from '../../metadata/catalog.generated.js';
import { MAX_INODES, ROOT_FILESET } from '../../metadata/keys.js';
import { readTextFile } from '../../stanzas/text-file.js';
import { addExample, addListingOptions, printNote } from '../arguments.js';
import { SCAN_MS } from '../disks/job-command.js';
import { type Form, formatReport, formatTable, section } from '../table.js';
import { textOfName } from '../text.js';
import { unitOf } from '../units.js';
import { type Choice, columnsOf, fieldsOf, type Row } from './fileset-columns.js';
import { filesetNamed, filesetsNamed, inodeOfPath, readSubject, type Subject } from './named-filesets.js';

interface Options extends Form, Choice {
  readonly J?: string;
  readonly F?: string;
  readonly deleted?: boolean;
  readonly afm?: boolean;
  readonly blockSize?: string;
}

export function define(command: Command): void {
  addExample(command, 'shoal mmlsfileset fs0', 'shoal mmlsfileset fs0 projects,scratch -d -i')
    .argument('<device>', 'the file system')
    .argument('[filesets]', 'names, separated by commas (default: all)')
    .option('-J <paths>', 'the filesets that these paths are in, separated by commas')
    .option('-F <file>', 'the filesets in this file: a name or an absolute path on each line')
    .option('-L', 'show ids, the time of creation, inode spaces and comments')
    .option('-X', 'show both the usual columns and those of -L, with the IAM mode')
    .option('-d', 'show the size of their live data')
    .option('-i', 'show their numbers of inodes; implies -L')
    .option('--iam-mode', 'show their IAM modes')
    .option('--deleted', 'only the deleted filesets that snapshots still hold')
    .option('--afm', 'show AFM attributes; no effect: there are none')
    .addOption(new Option('--block-size <size|auto>', 'the unit of -d, such as 1G').conflicts(['Y', 'json']))
    .action(run);
  addListingOptions(command);
}

async function run(device: string, names: string | undefined, options: Options, command: Command): Promise<void> {
  const unit = unitOf(options.blockSize);
  const subject = await readSubject(device);
  const chosen = (await choose(subject, names, options)).filter(({ state }) => !options.deleted || state === 'deleted');
  const rows = await rowsOf(subject, chosen, [options.d, options.i, options.Y, options.json].some(Boolean));
  if (options.afm) printNote(command, '--afm has no effect: there is no AFM');
  if (options.blockSize !== undefined && !options.d) printNote(command, '--block-size has no effect without -d');
  const text = (): string =>
    `Filesets in file system '${subject.fileSystem}':\n${formatTable(columnsOf(options, unit), rows, { ruled: false })}`;
  console.log(formatReport('mmlsfileset', options, [section('', fieldsOf(options), rows)], text));
}

async function choose(subject: Subject, names: string | undefined, { J, F }: Options): Promise<FilesetRecord[]> {
  const { admin, fileSystem, catalog } = subject;
  if (names === undefined && J === undefined && F === undefined) return catalog.filesets;
  const lines = F === undefined ? [] : readTextFile(F).split('\n').filter(Boolean);
  const paths = J === undefined ? [] : existsSync(J) ? [J] : J.split(',');
  const named = [
    ...(names === undefined ? [] : filesetsNamed(subject, names)),
    ...lines.filter((line) => !isAbsolute(line)).map((name) => filesetNamed(subject, name)),
  ];
  const ids = new Set(named.map(({ id }) => id));
  for (const path of [...paths, ...lines.filter(isAbsolute)]) {
    ids.add(await admin.call('filesetOfFile', { fileSystem, ino: await inodeOfPath(subject, path) }));
  }
  return catalog.filesets.filter(({ id }) => ids.has(id));
}

/** Counting makes every node commit, so it is left out where nothing shows it. */
async function rowsOf(subject: Subject, filesets: readonly FilesetRecord[], counted: boolean): Promise<Row[]> {
  const { admin, fileSystem, catalog, maxInodes } = subject;
  const [{ mountPoint, paths }, usages] = await Promise.all([
    admin.call('filesetPaths', { fileSystem }, SCAN_MS),
    counted ? admin.call('filesetUsage', { fileSystem }) : [],
  ]);
  const pathById = new Map([[ROOT_FILESET, ''], ...paths.map(({ fileset, path }) => [fileset, path] as const)]);
  const usageById = new Map(usages.map(({ fileset, usage }) => [fileset, usage]));
  const inodesBySpace = new Map<number, number>();
  for (const { id, space } of catalog.filesets) {
    inodesBySpace.set(space, (inodesBySpace.get(space) ?? 0) + (usageById.get(id)?.inodes ?? 0));
  }
  return filesets.map((fileset) => {
    const { id, space, state, lastSnapshot } = fileset;
    const path = pathById.get(id);
    const limit = id === space ? Math.min(fileset.maxInodes || MAX_INODES, maxInodes || MAX_INODES) : 0;
    const holders = state === 'deleted' ? catalog.snapshots : [];
    return {
      ...fileset,
      ...(usageById.get(id) ?? { inodes: 0, bytes: 0 }),
      fileSystem,
      path: path === undefined ? undefined : posix.join(mountPoint || '/', textOfName(path)),
      limit,
      freeInodes: Math.max(0, limit - (inodesBySpace.get(id) ?? 0)),
      latestSnapshot: holders.findLast((each) => each.id <= lastSnapshot && (each.space ?? space) === space),
    };
  });
}
