import { writeFile } from 'node:fs/promises';
import type { Command } from 'commander';
import type { NsdConfig } from '../../../cluster/membership/nsd-config.generated.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { othersUp } from '../../maintenance/disks/disk-facts.js';
import type { FileQuery } from '../../maintenance/survey/survey.generated.js';
import { at, quoted } from '../../stanzas/mistakes.js';
import { linesOf, readTextFile } from '../../stanzas/text-file.js';
import { addExample, addListingOptions, parsePath, printNote } from '../arguments.js';
import { disksOf } from '../cluster-facts.js';
import { resolveNodes } from '../node-list.js';
import { type Column, type Form, formatReport, section } from '../table.js';
import { printable, textOfName } from '../text.js';
import { filesFound, requireWritable } from './inode-report.js';
import { addJobOptions, type Invocation, invoke, noteUnused, SCAN_MS } from './job-command.js';

const SECTOR_BYTES = 512;
const MAX_DESCRIPTORS = 255;
const FORMS = ':Nsd[:Sector[-Sector]], Node:Device[:Sector[-Sector]] or :BROKEN';

interface Flags extends Form {
  readonly d?: string;
  readonly F?: string;
  readonly o?: string;
  readonly only?: boolean;
}

interface Row {
  readonly ino: number;
  readonly sector: number;
  readonly snapshot: number;
  readonly path: string;
}

const COLUMNS: Column<Row>[] = [
  { field: 'inodeNumber', value: ({ ino }) => ino },
  { field: 'diskAddress', value: ({ sector }) => sector },
  { field: 'snapshotId', value: ({ snapshot }) => snapshot },
  { field: 'path', encoded: true, value: ({ path }) => path },
];

export function define(command: Command): void {
  addExample(command, 'shoal mmfileid fs0 -d :nsd2:2206310-2206810', 'shoal mmfileid fs0 -d :BROKEN')
    .argument('<device>', 'the file system; if there is only one, a descriptor may stand in its place')
    .argument('[descriptor]', 'the same as -d')
    .option('-d <descriptor>', `${FORMS}, in sectors of 512 bytes`)
    .option('-F <file>', 'a file of such descriptors, one on each line')
    .option('--only', 'only the files with data that is on no other disk that is up')
    .option('-o <file>', 'write the list there', parsePath)
    .option('-f <threads>', 'no effect: the manager reads its own metadata')
    .option('-t <directory>', 'no effect: no temporary files are made')
    .action(run);
  addListingOptions(addJobOptions(command, 'no effect: no disk is read'));
}

async function run(device: string, descriptor: string | undefined, flags: Flags, command: Command): Promise<void> {
  const invocation = await invoke(command, device.includes(':') ? await onlyFileSystem() : device);
  const given = [device.includes(':') ? device : undefined, descriptor, flags.d].flatMap(
    (text) => text?.split(';') ?? [],
  );
  const lines = flags.F === undefined ? [] : [...linesOf(flags.F, readTextFile(flags.F))];
  const entries = [...given.map((content, index) => ({ where: `descriptor ${index + 1}`, content })), ...lines];
  const query = queryOf(
    invocation,
    entries.filter(({ content }) => content.trim() !== ''),
    flags,
  );
  if (flags.o !== undefined) requireWritable(flags.o);
  noteUnused(command, flags, ['f', 't', 'N', 'qos'], 'the manager reads only its own metadata');
  const rows = await findRows(invocation, query);
  const { DATA_START_BYTES } = await import('../../../cluster/nsd/label.js');
  const labels = query.areas.filter(({ start, end }) => start < DATA_START_BYTES && end < Number.MAX_SAFE_INTEGER);
  const text = formatReport('mmfileid', flags, [section('', COLUMNS, rows)], () =>
    [
      ...labels.map(({ start }) => `Address ${start / SECTOR_BYTES} is in the area of the disk's label`),
      ...rows.map((row) => printable(COLUMNS.map(({ value }) => value?.(row)).join(' '))),
    ].join('\n'),
  );
  if (text === '') printNote(command, 'no file has data there');
  if (flags.o !== undefined) await writeFile(flags.o, text && `${text}\n`);
  else if (text !== '') console.log(text);
}

async function onlyFileSystem(): Promise<string> {
  const [only, other] = (await new AdminClient().call('view', {})).config.fileSystems;
  if (!only || other) throw new Error('name the file system first');
  return only.name;
}

function queryOf(invocation: Invocation, entries: { where: string; content: string }[], { only }: Flags): FileQuery {
  if (entries.length === 0) throw new Error(`give ${FORMS} with -d or -F`);
  if (entries.length > MAX_DESCRIPTORS) throw new Error(`give at most ${MAX_DESCRIPTORS} descriptors`);
  const query: FileQuery = { areas: [], flags: [] };
  for (const { where, content } of entries) at(where, () => addDescriptor(invocation, query, content.trim()));
  if (!only) return query;
  if (query.areas.some(({ end }) => end < Number.MAX_SAFE_INTEGER)) throw new Error('--only takes whole disks');
  const { config, fileSystem } = invocation;
  const disks = config.nsds.filter(({ id }) => query.areas.some(({ disk }) => disk === id));
  const dependence = { disks: disks.map(({ id }) => id), others: othersUp(config, fileSystem, disks) };
  return { ...query, areas: [], dependence };
}

function addDescriptor(invocation: Invocation, query: FileQuery, text: string): void {
  const [, node = '', name, first, last = first] = /^([^:]*):([^:]+)(?::(\d{1,13})(?:-(\d{1,13}))?)?$/.exec(text) ?? [];
  if (name === undefined) throw new Error(`${quoted(text)} is not ${FORMS}`);
  if (name.toUpperCase() === 'BROKEN' && first === undefined) return void query.flags.push('broken');
  const disk = findDisk(invocation, node, name);
  if (first === undefined) return void query.areas.push({ disk: disk.id, start: 0, end: Number.MAX_SAFE_INTEGER });
  const [start, end] = [Number(first) * SECTOR_BYTES, (Number(last) + 1) * SECTOR_BYTES];
  if (start >= end) throw new Error(`sector ${last} comes before sector ${first}`);
  if (start >= disk.sizeBytes)
    throw new Error(`${disk.name} has only ${Math.floor(disk.sizeBytes / SECTOR_BYTES)} sectors`);
  query.areas.push({ disk: disk.id, start, end });
}

function findDisk({ config, fileSystem }: Invocation, node: string, name: string): NsdConfig {
  const nodes = node === '' ? [] : resolveNodes(config, [node]).map(({ id }) => id);
  const disks = disksOf(config, fileSystem.id).filter(
    ({ servers }) => node === '' || nodes.some((id) => servers.includes(id)),
  );
  const disk =
    disks.find((each) => each.name === name) ??
    disks.find(({ id, path }) => (node === '' ? `${id}` === name : path === name || path.endsWith(`/${name}`)));
  if (!disk) throw new Error(`${fileSystem.name} has no disk ${name}${node && ` on ${node}`}`);
  return disk;
}

async function findRows(invocation: Invocation, query: FileQuery): Promise<Row[]> {
  const { admin, fileSystem } = invocation;
  const { mounts } = await admin.call('localMounts', {});
  const root = mounts.find(({ fileSystemId }) => fileSystemId === fileSystem.id)?.mountPoint ?? fileSystem.mountPoint;
  const rows: Row[] = [];
  for await (const hits of filesFound(invocation, query)) {
    const paths = await admin.call('findPaths', { fileSystem: fileSystem.name, files: hits }, SCAN_MS);
    for (const [index, { ino, snapshot, address = 0 }] of hits.entries()) {
      const found = textOfName(paths[index] || '*UNLINKED*');
      const path = found.startsWith('/') ? root + found : found;
      rows.push({ ino, sector: Math.floor(address / SECTOR_BYTES), snapshot: snapshot?.id ?? 0, path });
    }
  }
  return rows;
}
