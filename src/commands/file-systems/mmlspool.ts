import type { Command } from 'commander';
import type { PoolConfig } from '../../../cluster/membership/file-system-config.generated.js';
import type { NsdConfig } from '../../../cluster/membership/nsd-config.generated.js';
import { holdsData } from '../../../cluster/space/pools.js';
import { addExample, addListingOptions } from '../arguments.js';
import { holdsMetadata, kibibytes, percent } from '../cluster-facts.js';
import { type Column, type Form, formatFacts, formatReport, section } from '../table.js';
import { largestBytes, type Space, surveySpace, totalOf } from './space.js';

interface Row {
  readonly pool: PoolConfig;
  readonly blockBytes: number;
  readonly largestBytes: number;
  readonly data: Space;
  readonly metadata: Space;
}

const yesNo = (isSo: boolean): string => (isSo ? 'yes' : 'no');
const free = ({ freeBytes }: Space): number => kibibytes(freeBytes);
const share = ({ freeBytes, sizeBytes }: Space): number => percent(freeBytes, sizeBytes);

/** Scripts take GPFS's table apart by position, so it has fixed widths. A `cell` is a column's place in it. */
const HEADING =
  'Name                    Id   BlkSize Data Meta Total Data in (KB)   Free Data in (KB)   Total Meta in (KB)    Free Meta in (KB)';
const right = (width: number) => (text: string) => text.padStart(width);
const percentage = (text: string): string => ` (${text.padStart(3)}%)`;
const blockSize = (text: string): string =>
  (Number(text) > 1 << 20 ? `${Number(text) >> 20} MB` : `${Number(text) >> 10} KB`).padStart(10);

const COLUMNS: (Column<Row> & { cell?(text: string): string })[] = [
  { field: 'name', title: 'Name', value: ({ pool }) => pool.name, cell: (text) => `${text.padEnd(19)} ` },
  { field: 'poolID', title: 'Id', value: ({ pool }) => pool.id, cell: right(6) },
  { field: 'blockSize', title: 'Block size', value: ({ blockBytes }) => blockBytes, cell: blockSize },
  { field: 'data', title: 'Data', value: ({ data }) => yesNo(data.sizeBytes > 0), cell: right(5) },
  { field: 'metadata', title: 'Metadata', value: ({ metadata }) => yesNo(metadata.sizeBytes > 0), cell: right(5) },
  { field: 'totalData', value: ({ data }) => kibibytes(data.sizeBytes), cell: right(15) },
  { field: 'freeData', value: ({ data }) => free(data), cell: right(15) },
  { field: 'freeDataPct', value: ({ data }) => share(data), cell: percentage },
  { field: 'totalMetadata', value: ({ metadata }) => kibibytes(metadata.sizeBytes), cell: right(15) },
  { field: 'freeMetadata', value: ({ metadata }) => free(metadata), cell: right(15) },
  { field: 'freeMetadataPct', value: ({ metadata }) => share(metadata), cell: percentage },
  { field: 'maxDiskSize', title: 'Largest disk in KiB', value: (row) => kibibytes(row.largestBytes) },
  { field: 'allowWriteAffinity', title: 'allowWriteAffinity', value: ({ pool }) => yesNo(pool.writeAffinity) },
  { field: 'writeAffinityDepth', title: 'writeAffinityDepth', value: ({ pool }) => pool.writeAffinityDepth },
  { field: 'blockGroupFactor', title: 'blockGroupFactor', value: ({ pool }) => pool.blockGroupFactor || 1 },
];

export function define(command: Command): void {
  addListingOptions(addExample(command, 'shoal mmlspool fs0', 'shoal mmlspool fs0 silver -L'))
    .argument('<device>', 'the file system')
    .argument('[pool]', 'one pool, or all', 'all')
    .option('-L', "each pool's placement settings in place of its space")
    .action(run);
}

async function run(device: string, name: string, { L = false, ...form }: Form & { L?: boolean }): Promise<void> {
  const { fileSystem, pools, disks } = await surveySpace(device, name === 'all' ? undefined : name);
  const rows = pools.map((pool): Row => {
    const total = (holds: (disk: NsdConfig) => boolean): Space =>
      totalOf(disks, (disk) => disk.pool === pool.name && holds(disk));
    const sizes = { blockBytes: fileSystem.blockBytes, largestBytes: largestBytes(disks, pool.name) };
    return { pool, ...sizes, data: total(holdsData), metadata: total(holdsMetadata) };
  });
  const line = (row: Row): string => COLUMNS.map(({ value, cell }) => cell?.(`${value?.(row)}`) ?? '').join('');
  const title = `Storage pools in file system at '${fileSystem.mountPoint || `/dev/${fileSystem.name}`}':`;
  const text = (): string =>
    L ? rows.map((row) => formatFacts(COLUMNS, row)).join('\n\n') : [title, HEADING, ...rows.map(line)].join('\n');
  console.log(formatReport('mmlspool', form, [section('', COLUMNS, rows)], text));
}
