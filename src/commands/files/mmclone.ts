import { basename, dirname } from 'node:path';
import type { Command } from 'commander';
import { messageOf } from '../../../cluster/runtime/runtime.js';
import type { CloneFacts } from '../../client/clones/clones.js';
import { AdminClient } from '../../daemon/admin-client.js';
import type { FileId } from '../../daemon/calls/file-calls.js';
import { addExample, addListingOptions } from '../arguments.js';
import { type Column, type Form, formatReport, section } from '../table.js';
import { printable } from '../text.js';
import { FILE_CALL_MS, forEachFile, placeOf } from './named-files.js';

interface Row extends CloneFacts {
  readonly name: string;
}

const COLUMNS: Column<Row>[] = [
  { field: 'isParent', value: ({ isParent }) => (isParent ? 'yes' : 'no') },
  { field: 'depth', value: ({ depth }) => depth ?? '' },
  { field: 'parentInode', value: ({ parent }) => parent ?? '' },
  { field: 'fileName', encoded: true, value: ({ name }) => name },
  { field: 'snapshotId', value: ({ snapshot }) => snapshot?.id ?? '' },
  { field: 'snapshotName', encoded: true, value: ({ snapshot }) => snapshot?.name ?? '' },
  { field: 'filesetName', encoded: true, value: ({ snapshot }) => snapshot?.fileset ?? '' },
];
const HEADING = ['Parent  Depth   Parent inode   File name', '------  -----  --------------  ---------'];

export function define(command: Command): void {
  addExample(command, 'shoal mmclone snap vm1.img base.img', 'shoal mmclone copy base.img vm2.img');
  addExample(command.command('snap'), 'shoal mmclone snap vm1.img base.img', 'shoal mmclone snap base.img')
    .description('make a read-only clone parent')
    .argument('<file>', 'a regular file in a mount of this node')
    .argument('[parent]', "a new file for the file's present contents; without it, the file itself becomes the parent")
    .action((name: string, parent: string | undefined) =>
      onFiles([name], async (admin, file) => {
        if (parent === undefined) await admin.call('makeCloneParent', file, FILE_CALL_MS);
        else await duplicate(admin, 'snapFile', file, parent);
      }),
    );
  addExample(command.command('copy'), 'shoal mmclone copy base.img vm2.img')
    .description('make a writable clone')
    .argument('<parent>', 'a clone parent, or a file in a snapshot')
    .argument('<clone>', 'a new file in the same file system')
    .action((name: string, clone: string) =>
      onFiles([name], (admin, file) => duplicate(admin, 'cloneFile', file, clone)),
    );
  addListingOptions(addExample(command.command('show'), 'shoal mmclone show base.img vm2.img'))
    .description('show which files are parents and clones')
    .argument('<files...>', 'regular files in a mount of this node')
    .action(show);
  for (const [name, from, description] of [
    ['redirect', 'parent', "make clones the clones of their parents' parents"],
    ['split', 'all', 'free clones from all their ancestors'],
  ] as const) {
    addExample(command.command(name), `shoal mmclone ${name} vm2.img`)
      .description(description)
      .argument('<files...>', 'clones in a mount of this node')
      .action((names: string[]) =>
        onFiles(names, (admin, file) => admin.call('detachClone', { ...file, from }, FILE_CALL_MS)),
      );
  }
}

function onFiles(
  names: string[],
  work: (admin: AdminClient, file: FileId, name: string) => Promise<unknown>,
): Promise<void> {
  const admin = new AdminClient();
  return forEachFile(admin, { command: 'mmclone', followLinks: true }, names, async (file, name) => {
    await work(admin, file, name);
  });
}

async function duplicate(
  admin: AdminClient,
  call: 'snapFile' | 'cloneFile',
  source: FileId,
  path: string,
): Promise<void> {
  const name = basename(path);
  try {
    if (path.endsWith('/') || ['', '.', '..'].includes(name)) throw new Error('give the name of a new file');
    const { fileSystem, ino: directory } = await admin.call('findFile', placeOf(dirname(path), true));
    if (fileSystem !== source.fileSystem) throw new Error(`it is in ${fileSystem}, not in ${source.fileSystem}`);
    const owner = { uid: process.geteuid?.() ?? 0, gid: process.getegid?.() ?? 0, umask: process.umask() };
    const place = { directory, name: Buffer.from(name).toString('latin1'), ...owner };
    await admin.call(call, { ...source, place }, FILE_CALL_MS);
  } catch (error) {
    throw new Error(`cannot make ${path}: ${messageOf(error)}`);
  }
}

async function show(names: string[], form: Form): Promise<void> {
  const rows: Row[] = [];
  await onFiles(names, async (admin, file, name) => rows.push({ ...(await admin.call('describeClone', file)), name }));
  if (rows.length === 0) return;
  const text = (): string => [...HEADING, ...rows.map(lineOf)].join('\n');
  console.log(formatReport('mmclone', form, [section('show', COLUMNS, rows)], text));
}

/** Programs take the last line for the file's, and split it at spaces. */
function lineOf({ isParent, depth, parent, name, snapshot }: Row): string {
  const cells = [(isParent ? 'yes' : 'no').padStart(6), `${depth ?? ''}`.padStart(5), `${parent ?? ''}`.padStart(14)];
  const scope = snapshot?.fileset === undefined ? '' : ` of fileset ${snapshot.fileset}`;
  const origin = snapshot?.name === undefined ? 'a deleted snapshot' : `snapshot ${snapshot.name}${scope}`;
  return printable([...cells, name, ...(snapshot ? [`(from ${origin})`] : [])].join('  '));
}
