import { constants } from 'node:fs';
import { type Command, Option } from 'commander';
import type { Comparison, DiffCursor } from '../../client/administration.js';
import type { PathChange } from '../../manager/catalog/catalog-protocol.generated.js';
import { addExample, addListingOptions } from '../arguments.js';
import { SCAN_MS } from '../disks/job-command.js';
import { readSubject, type Subject } from '../filesets/named-filesets.js';
import { type Column, type Form, formatPages } from '../table.js';
import { printable, textOfName } from '../text.js';
import { readSnapshotName } from './named-snapshots.js';

const TYPES = {
  [constants.S_IFREG]: 'file',
  [constants.S_IFDIR]: 'directory',
  [constants.S_IFLNK]: 'symlink',
  [constants.S_IFIFO]: 'fifo',
  [constants.S_IFSOCK]: 'socket',
  [constants.S_IFCHR]: 'character-device',
  [constants.S_IFBLK]: 'block-device',
};

const COLUMNS: Column<PathChange>[] = [
  { field: 'change', value: ({ kind }) => kind },
  { field: 'type', value: ({ type }) => TYPES[type] ?? 'unknown' },
  { field: 'inode', value: ({ ino }) => ino },
  { field: 'path', encoded: true, value: ({ path }) => textOfName(path) },
  { field: 'oldPath', encoded: true, value: ({ oldPath = '' }) => textOfName(oldPath) },
];

interface Options extends Form {
  readonly j?: string;
  readonly null?: boolean;
}

export function define(command: Command): void {
  addExample(command, 'shoal diff fs0 monday', 'shoal diff fs0 monday tuesday -j projects --json')
    .argument('<device>', 'the file system')
    .argument('<snapshot>', 'the state before')
    .argument('[later-snapshot]', 'the state after (default: the live files)')
    .option('-j <fileset>', 'only this independent fileset, in its own snapshots or else in global ones')
    .addOption(new Option('-0, --null', 'end every field with NUL, and escape nothing').conflicts(['Y', 'json']))
    .action(run);
  addListingOptions(command);
}

async function run(device: string, first: string, second: string | undefined, options: Options): Promise<void> {
  const subject = await readSubject(device);
  const from = readSnapshotName(subject, first, options.j);
  const to = second === undefined ? undefined : readSnapshotName(subject, second, from.fileset);
  const pages = pagesOf(subject, { from: from.name, to: to?.name, fileset: from.fileset ?? to?.fileset });
  const output = options.Y || options.json ? formatPages('diff', options, COLUMNS, pages) : formatLines(pages, options);
  for await (const part of output) {
    // A slow reader holds the next page back, and one that has left ends the comparison.
    if (await new Promise((resolve) => process.stdout.write(part, resolve))) return;
  }
}

async function* pagesOf({ admin, fileSystem }: Subject, comparison: Comparison): AsyncGenerator<PathChange[]> {
  let cursor: DiffCursor | undefined;
  do {
    const page = await admin.call('diffSnapshots', { fileSystem, ...comparison, cursor }, SCAN_MS);
    yield page.changes;
    cursor = page.cursor;
  } while (cursor);
}

async function* formatLines(pages: AsyncIterable<PathChange[]>, options: Options): AsyncGenerator<string | Buffer> {
  const shown = (field: string): string => printable(textOfName(field).replaceAll('\\', '\\\\'));
  for await (const changes of pages) {
    const lines = changes.map(fieldsOf);
    yield options.null
      ? Buffer.from(lines.map((fields) => `${fields.join('\0')}\0`).join(''), 'latin1')
      : lines.map((fields) => `${fields.map(shown).join('\t')}\n`).join('');
  }
}

function fieldsOf({ kind, type, path, oldPath }: PathChange): string[] {
  const marked = (text: string): string => (type === constants.S_IFDIR && !text.endsWith('/') ? `${text}/` : text);
  return [kind, ...(oldPath === undefined ? [] : [marked(oldPath)]), marked(path)];
}
