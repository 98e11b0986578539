import { type Command, Option } from 'commander';
import type { SnapshotRecord } from '../../metadata/catalog.generated.js';
import { addExample, addListingOptions, printNote } from '../arguments.js';
import { kibibytes } from '../cluster-facts.js';
import { noteUnused, ONLY_METADATA, SCAN_MS } from '../disks/job-command.js';
import { filesetsNamed, nameOfFileset, readSubject, type Subject } from '../filesets/named-filesets.js';
import { type Column, type Form, formatDate, formatReport, formatTable, section } from '../table.js';
import { printable } from '../text.js';
import { type Unit, unitOf } from '../units.js';
import { findSnapshot, labelOfSnapshot, readSnapshotNames } from './named-snapshots.js';

interface Options extends Form {
  readonly d?: boolean;
  readonly s?: string;
  readonly j?: string;
  readonly blockSize?: string;
}

interface Row extends SnapshotRecord {
  readonly dataBytes: number;
  readonly metadataBytes: number;
}

export function define(command: Command): void {
  addExample(command, 'shoal mmlssnapshot fs0', 'shoal mmlssnapshot fs0 -j projects -d --block-size auto')
    .argument('<device>', 'the file system')
    .option('-d', 'show the space that deleting each alone would free; it reads all that changed after them')
    .option('-s <snapshots>', 'all (the default), global, or [[Fileset]:]Name, separated by commas')
    .option('-j <filesets>', 'only the snapshots of these filesets, separated by commas')
    .addOption(new Option('--block-size <size|auto>', 'the unit of -d, such as 1G').conflicts(['Y', 'json']))
    .option('--fast', 'no effect: there is one way to measure')
    .addOption(new Option('--qos <class>', `no effect: ${ONLY_METADATA}`).choices(['maintenance', 'other']))
    .action(run);
  addListingOptions(command);
}

async function run(device: string, options: Options, command: Command): Promise<void> {
  const unit = unitOf(options.blockSize);
  const subject = await readSubject(device);
  const { admin, fileSystem } = subject;
  const { chosen, missing } = choose(subject, options);
  if (missing !== undefined) {
    // Tools tell this failure from others by the number at the very start of the line.
    process.stderr.write(`GPFS: 6027-2612 Snapshot named ${printable(missing)} does not exist.\n`);
    process.exitCode = 1;
    return;
  }
  noteUnused(command, options, ['fast'], 'there is one way to measure');
  noteUnused(command, options, ['qos'], ONLY_METADATA);
  if (options.blockSize !== undefined && !options.d) printNote(command, '--block-size has no effect without -d');
  const snapshots = chosen.map(({ id }) => id);
  const sizes = options.d ? await admin.call('measureSnapshots', { fileSystem, snapshots }, SCAN_MS) : [];
  const rows = chosen.map((snapshot) => ({
    ...snapshot,
    ...(sizes.find((size) => size.snapshot === snapshot.id) ?? { dataBytes: 0, metadataBytes: 0 }),
  }));
  const columns = columnsOf(subject, options.d && unit);
  const text = (): string =>
    rows.length === 0
      ? `No snapshots in file system ${fileSystem}`
      : `Snapshots in file system ${fileSystem}:\n${formatTable(columns, rows, { ruled: false })}`;
  console.log(formatReport('mmlssnapshot', options, [section('', columns, rows)], text));
}

function choose(subject: Subject, { s = 'all', j }: Options): { chosen: SnapshotRecord[]; missing?: string } {
  const { snapshots } = subject.catalog;
  if (s === 'global') {
    if (j !== undefined) throw new Error('-s global and -j exclude each other');
    return { chosen: snapshots.filter(({ space }) => space === undefined) };
  }
  if (s === 'all') {
    const filesets = j === undefined ? undefined : filesetsNamed(subject, j);
    return { chosen: snapshots.filter(({ space }) => filesets?.some(({ id }) => id === space) ?? true) };
  }
  const found = new Set<SnapshotRecord | undefined>();
  for (const wanted of readSnapshotNames(subject, s, j)) {
    const matches = wanted.isBare
      ? snapshots.filter(({ name }) => name === wanted.name)
      : [findSnapshot(subject, wanted)];
    if (!matches[0]) return { chosen: [], missing: labelOfSnapshot(wanted) };
    for (const match of matches) found.add(match);
  }
  return { chosen: snapshots.filter((snapshot) => found.has(snapshot)) };
}

function columnsOf({ fileSystem, catalog }: Subject, unit: Unit | false | undefined): Column<Row>[] {
  const statusOf = ({ id, deleting }: Row): string => {
    if (deleting) return 'Deleting';
    return catalog.restore?.snapshot === id ? 'Restoring' : 'Valid';
  };
  const sizes: Column<Row>[] = unit
    ? [
        { title: `Data${unit.suffix}`, value: ({ dataBytes }) => unit.show(dataBytes) },
        { title: `Metadata${unit.suffix}`, value: ({ metadataBytes }) => unit.show(metadataBytes) },
      ]
    : [];
  return [
    { field: 'filesystemName', value: () => fileSystem },
    { field: 'directory', title: 'Directory', value: ({ name }) => name },
    { field: 'snapID', title: 'SnapId', value: ({ id }) => id },
    { field: 'status', title: 'Status', value: statusOf },
    { field: 'created', title: 'Created', encoded: true, value: ({ created }) => formatDate(created.seconds * 1000) },
    { field: 'quotas' },
    { field: 'data', value: ({ dataBytes }) => kibibytes(dataBytes) },
    { field: 'metadata', value: ({ metadataBytes }) => kibibytes(metadataBytes) },
    ...sizes,
    { field: 'fileset', title: 'Fileset', value: ({ space }) => nameOfFileset(catalog, space) },
    { field: 'snapType', value: ({ scheduled }) => (scheduled ? 'scheduled' : '') },
  ];
}
