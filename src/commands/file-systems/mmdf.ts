import { type Command, Option } from 'commander';
import type { NsdConfig } from '../../../cluster/membership/nsd-config.generated.js';
import { holdsData } from '../../../cluster/space/pools.js';
import type { UsageReport } from '../../manager/protocol.generated.js';
import { addExample, addListingOptions, printNote } from '../arguments.js';
import { holdsMetadata, percent } from '../cluster-facts.js';
import { type Column, type Form, formatFacts, formatReport, formatTable, type Section, section } from '../table.js';
import { type Unit, unitOf } from '../units.js';
import { type DiskSpace, isOpen, largestBytes, type Space, type Survey, surveySpace, totalOf } from './space.js';

interface Options extends Form {
  readonly d?: boolean;
  readonly m?: boolean;
  readonly F?: boolean;
  readonly P?: string;
  readonly q?: boolean;
  readonly blockSize?: string;
}

/** A disk, or a sum of disks. */
type Line = Space & Partial<DiskSpace> & { readonly name: string };

const INODES: Column<UsageReport>[] = [
  { field: 'usedInodes', title: 'Used inodes', value: ({ usedInodes }) => usedInodes },
  { field: 'freeInodes', title: 'Free inodes', value: ({ freeInodes }) => freeInodes },
  { field: 'allocatedInodes', value: ({ usedInodes, freeInodes }) => usedInodes + freeInodes },
  { field: 'maxInodes', title: 'Maximum inodes', value: ({ usedInodes, freeInodes }) => usedInodes + freeInodes },
];

export function define(command: Command): void {
  addExample(command, 'shoal mmdf fs0', 'shoal mmdf fs0 -P silver --block-size auto')
    .argument('<device>', 'the file system')
    .option('-d', 'only the disks that hold data')
    .option('-m', 'only the disks that hold metadata')
    .option('-F', 'only the inodes')
    .option('-P <pool>', 'only the disks of this pool')
    .option('-q', 'do not ask for fresh figures; no effect: they always are')
    .addOption(new Option('--block-size <size|auto>', 'the unit of the table, such as 1G').conflicts(['Y', 'json']))
    .action(run);
  addListingOptions(command);
}

async function run(device: string, options: Options, command: Command): Promise<void> {
  const { d = false, m = false, F = false, P, q, blockSize } = options;
  const unit = unitOf(blockSize);
  const survey = await surveySpace(device, P);
  if (q) printNote(command, '-q has no effect: the figures are always fresh');
  const choosesDisks = d || m || P !== undefined;
  const isChosen = (disk: NsdConfig): boolean => !(d || m) || (d && holdsData(disk)) || (m && holdsMetadata(disk));
  const parts: Part[] = [];
  if (choosesDisks || !F) {
    parts.push(disksPart({ ...survey, disks: survey.disks.filter(({ disk }) => isChosen(disk)) }, unit));
  }
  if (F || !choosesDisks) {
    parts.push({ sections: [section('inode', INODES, [survey.usage])], text: formatFacts(INODES, survey.usage) });
  }
  const sections = parts.flatMap((part) => part.sections);
  console.log(formatReport('mmdf', options, sections, () => parts.map(({ text }) => text).join('\n\n')));
}

interface Part {
  readonly sections: readonly Section[];
  readonly text: string;
}

function disksPart({ pools, disks }: Survey, { suffix, show }: Unit): Part {
  const size = ({ sizeBytes }: Space): string | number => show(sizeBytes);
  const flag = (test: (disk: NsdConfig) => boolean) => (line: Line) =>
    line.disk ? (test(line.disk) ? 'Yes' : 'No') : '';
  // Any free 4 KiB can be used, so none of it counts as fragments.
  const free: Column<Space>[] = [
    { field: 'freeBlocks', title: `Free${suffix}`, value: ({ freeBytes }) => show(freeBytes) },
    { field: 'freeBlocksPct', title: 'Free %', value: ({ freeBytes, sizeBytes }) => percent(freeBytes, sizeBytes) },
    { field: 'freeFragments', value: () => 0 },
    { field: 'freeFragmentsPct', value: () => 0 },
  ];
  const diskColumns: Column<Line>[] = [
    { field: 'nsdName', title: 'Disk name', value: ({ name }) => name },
    { field: 'storagePool', title: 'Pool', value: ({ disk }) => disk?.pool ?? '' },
    { field: 'diskSize', title: `Size${suffix}`, value: size },
    { field: 'failureGroup', title: 'Failure group', value: ({ disk }) => disk?.failureGroup ?? '' },
    { field: 'metadata', title: 'Metadata', value: flag(holdsMetadata) },
    { field: 'data', title: 'Data', value: flag(holdsData) },
    ...free,
    { field: 'diskAvailableForAlloc', value: ({ disk, isUp }) => (disk && isOpen(disk) && isUp ? '' : '*') },
    { title: 'Remarks', value: remarksOn },
  ];
  const poolColumns: Column<Line>[] = [
    { field: 'poolName', value: ({ name }) => name },
    { field: 'poolSize', value: size },
    ...free,
    { field: 'maxDiskSize', value: ({ name }) => show(largestBytes(disks, name)) },
  ];
  const lines = disks.map((space) => ({ ...space, name: space.disk.name }));
  const poolLines = pools
    .filter(({ name }) => disks.some(({ disk }) => disk.pool === name))
    .map(({ name }) => ({ name, ...totalOf(disks, ({ pool }) => pool === name) }));
  const total = { name: '(total)', ...totalOf(disks, () => true) };
  const subtotals = poolLines.length > 1 ? poolLines.map((line) => ({ ...line, name: `(pool ${line.name})` })) : [];
  const sections = [
    section('nsd', diskColumns, lines),
    section('poolTotal', poolColumns, poolLines),
    section('data', [{ field: 'totalData', value: size }, ...free], [totalOf(disks, holdsData)]),
    section('metadata', [{ field: 'totalMetadata', value: size }, ...free], [totalOf(disks, holdsMetadata)]),
    section('fsTotal', [{ field: 'fsSize', value: size }, ...free], [total]),
  ];
  return { sections, text: formatTable(diskColumns, [...lines, ...subtotals, total]) };
}

function remarksOn({ disk, isUp }: Line): string {
  if (!disk) return '';
  return [...(disk.status === 'ready' ? [] : [disk.status.replaceAll('-', ' ')]), ...(isUp ? [] : ['down'])].join(', ');
}
