import type { Command } from 'commander';
import type { NsdConfig } from '../../../cluster/membership/nsd-config.generated.js';
import { holdsData } from '../../../cluster/space/pools.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { fileSystemNamed } from '../../daemon/names.js';
import type { UsageReport } from '../../manager/protocol.generated.js';
import { addExample, addListingOptions } from '../arguments.js';
import { disksOf, holdsMetadata, kibibytes, percent } from '../cluster-facts.js';
import { type Column, type Form, formatFacts, formatReport, formatTable, section } from '../table.js';

const MANAGER_MS = 10_000;

/** A disk, or a sum of disks. As in GPFS the figures are raw: every copy counts. */
interface Space {
  readonly name: string;
  readonly sizeBytes: number;
  readonly freeBytes: number;
  readonly disk?: NsdConfig;
}

const size = ({ sizeBytes }: Space): number => kibibytes(sizeBytes);
const flag = (disk: NsdConfig | undefined, test: (disk: NsdConfig) => boolean): string =>
  disk ? (test(disk) ? 'Yes' : 'No') : '';

/** Any free 4 KiB can be used, so none of it counts as fragments. */
const FREE: Column<Space>[] = [
  { field: 'freeBlocks', title: 'Free KiB', value: ({ freeBytes }) => kibibytes(freeBytes) },
  { field: 'freeBlocksPct', title: 'Free %', value: ({ freeBytes, sizeBytes }) => percent(freeBytes, sizeBytes) },
  { field: 'freeFragments', value: () => 0 },
  { field: 'freeFragmentsPct', value: () => 0 },
];
const DISKS: Column<Space>[] = [
  { field: 'nsdName', title: 'Disk name', value: ({ name }) => name },
  { field: 'storagePool', title: 'Pool', value: ({ disk }) => disk?.pool ?? '' },
  { field: 'diskSize', title: 'Size KiB', value: size },
  { field: 'failureGroup', title: 'Failure group', value: ({ disk }) => disk?.failureGroup ?? '' },
  { field: 'metadata', title: 'Metadata', value: ({ disk }) => flag(disk, holdsMetadata) },
  { field: 'data', title: 'Data', value: ({ disk }) => flag(disk, holdsData) },
  ...FREE,
  { field: 'diskAvailableForAlloc' },
];
const INODES: Column<UsageReport>[] = [
  { field: 'usedInodes', title: 'Used inodes', value: ({ usedInodes }) => usedInodes },
  { field: 'freeInodes', title: 'Free inodes', value: ({ freeInodes }) => freeInodes },
  { field: 'allocatedInodes', value: ({ usedInodes, freeInodes }) => usedInodes + freeInodes },
  { field: 'maxInodes', title: 'Maximum inodes', value: ({ usedInodes, freeInodes }) => usedInodes + freeInodes },
];

export function define(command: Command): void {
  addListingOptions(addExample(command, 'shoal mmdf fs0')).argument('<device>', 'the file system').action(run);
}

async function run(device: string, form: Form): Promise<void> {
  const admin = new AdminClient();
  const { config } = await admin.call('view', {});
  const { id, name: fileSystem } = fileSystemNamed(config, device);
  const usage = await admin.call('usage', { fileSystem, timeoutMs: MANAGER_MS });
  const disks = disksOf(config, id).map((disk) => {
    const freeBytes = usage.disks.find((space) => space.disk === disk.id)?.freeBytes ?? 0;
    return { name: disk.name, sizeBytes: disk.sizeBytes, freeBytes, disk };
  });
  const sum = (name: string, includes: (disk: NsdConfig) => boolean): Space => {
    const total = (key: 'sizeBytes' | 'freeBytes'): number =>
      disks.reduce((bytes, space) => bytes + (includes(space.disk) ? space[key] : 0), 0);
    return { name, sizeBytes: total('sizeBytes'), freeBytes: total('freeBytes') };
  };
  const total = sum('(total)', () => true);
  const text = (): string => `${formatTable(DISKS, [...disks, total])}\n\n${formatFacts(INODES, usage)}`;
  const pools = [...new Set(disks.map(({ disk }) => disk.pool))].map((name) => sum(name, ({ pool }) => pool === name));
  const largest = ({ name }: Space): number => Math.max(...disks.filter(({ disk }) => disk.pool === name).map(size));
  const poolColumns: Column<Space>[] = [
    { field: 'poolName', value: ({ name }) => name },
    { field: 'poolSize', value: size },
    ...FREE,
    { field: 'maxDiskSize', value: largest },
  ];
  const sections = [
    section('nsd', DISKS, disks),
    section('poolTotal', poolColumns, pools),
    section('data', [{ field: 'totalData', value: size }, ...FREE], [sum('', holdsData)]),
    section('metadata', [{ field: 'totalMetadata', value: size }, ...FREE], [sum('', holdsMetadata)]),
    section('fsTotal', [{ field: 'fsSize', value: size }, ...FREE], [total]),
    section('inode', INODES, [usage]),
  ];
  console.log(formatReport('mmdf', form, sections, text));
}
