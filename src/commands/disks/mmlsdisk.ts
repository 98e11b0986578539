import type { Command } from 'commander';
import type { NsdConfig } from '../../../cluster/membership/nsd-config.generated.js';
import { holdsData } from '../../../cluster/space/pools.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { fileSystemNamed } from '../../daemon/names.js';
import { addExample, addListingOptions } from '../arguments.js';
import { disksOf, holdsMetadata, kibibytes, majorityOf } from '../cluster-facts.js';
import { type Column, type Form, formatFacts, formatListing } from '../table.js';

const SECTOR_BYTES = 512;

export function define(command: Command): void {
  addListingOptions(addExample(command, 'shoal mmlsdisk fs0 -L'))
    .argument('<device>', 'the file system')
    .option('-L', 'also disk ids and the descriptor quorum')
    .action(run);
}

async function run(device: string, { L = false, ...form }: Form & { L?: boolean }): Promise<void> {
  const { config, upDisks } = await new AdminClient().call('view', {});
  const { id, members } = fileSystemNamed(config, device);
  const disks = disksOf(config, id);
  const descriptors = members.map((member) =>
    disks.find(({ servers, usage }) => servers.includes(member) && usage !== 'data-only'),
  );
  const quorum: Column<unknown>[] = [
    { field: 'numQuorumDisks', title: 'Number of quorum disks', value: () => members.length },
    { field: 'readQuorumValue', title: 'Read quorum value', value: () => majorityOf(members.length) },
    { field: 'writeQuorumValue', title: 'Write quorum value', value: () => majorityOf(members.length) },
  ];
  const columns: Column<NsdConfig>[] = [
    { field: 'nsdName', title: 'Disk name', value: ({ name }) => name },
    { field: 'driverType', title: 'Driver type', value: () => 'nsd' },
    { field: 'sectorSize', title: 'Sector size', value: () => SECTOR_BYTES },
    { field: 'failureGroup', title: 'Failure group', value: ({ failureGroup }) => failureGroup },
    { field: 'metadata', title: 'Metadata', value: (disk) => (holdsMetadata(disk) ? 'yes' : 'no') },
    { field: 'data', title: 'Data', value: (disk) => (holdsData(disk) ? 'yes' : 'no') },
    { field: 'status', title: 'Status', value: () => 'ready' },
    { field: 'availability', title: 'Availability', value: (disk) => (upDisks.includes(disk.id) ? 'up' : 'down') },
    { field: 'diskID', title: L && 'Disk id', value: (disk) => disk.id },
    { field: 'storagePool', title: 'Storage pool', value: ({ pool }) => pool },
    { field: 'remarks', title: L && 'Remarks', value: (disk) => (descriptors.includes(disk) ? 'desc' : '') },
    ...quorum.map(({ field, value }) => ({ field, value })),
    { field: 'diskSizeKB', value: ({ sizeBytes }) => kibibytes(sizeBytes) },
    { field: 'diskUID', value: ({ volumeId }) => volumeId },
    { field: 'thinDiskType' },
  ];
  console.log(formatListing('mmlsdisk', form, columns, disks));
  if (L && !form.Y && !form.json) console.log(`\n${formatFacts(quorum, undefined)}`);
}
