import { type Command, Option } from 'commander';
import type { DiskStatus, NsdConfig } from '../../../cluster/membership/nsd-config.generated.js';
import { serverOf } from '../../../cluster/nsd/serving.js';
import { holdsData } from '../../../cluster/space/pools.js';
import type { LocalView } from '../../daemon/admin-calls.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { fileSystemNamed } from '../../daemon/names.js';
import { diskNamed } from '../../maintenance/disks/disk-facts.js';
import { carriesMember } from '../../node/members.js';
import { addExample, addListingOptions, printNote } from '../arguments.js';
import { disksOf, holdsMetadata, kibibytes, majorityOf, nodeWithId } from '../cluster-facts.js';
import { type Column, type Form, formatFacts, formatListing } from '../table.js';

const SECTOR_BYTES = 512;
const STATUS_WORDS: Partial<Record<DiskStatus, string>> = {
  'to-be-emptied': 'to be emptied',
  'being-emptied': 'being emptied',
};

interface Flags extends Form {
  readonly d?: string;
  readonly e?: boolean;
  readonly L?: boolean;
  readonly m?: boolean;
  readonly M?: boolean;
}

export function define(command: Command): void {
  addListingOptions(addExample(command, 'shoal mmlsdisk fs0 -L'))
    .argument('<device>', 'the file system')
    .option('-L', 'also disk ids and the descriptor quorum')
    .option('-d <disks>', 'only these, with semicolons between their names')
    .option('-e', 'only those that are not both ready and up')
    .addOption(new Option('-m', "the node that performs each disk's I/O").conflicts(['L', 'M']))
    .addOption(new Option('-M', 'the same as -m, since every device is on its server').conflicts('L'))
    .action(run);
}

async function run(device: string, { d, e, L = false, m, M, ...form }: Flags, command: Command): Promise<void> {
  const view = await new AdminClient().call('view', {});
  const { config, upDisks } = view;
  const fileSystem = fileSystemNamed(config, device);
  const { members } = fileSystem;
  const all = disksOf(config, fileSystem.id);
  const named = d?.match(/[^;,\s]+/g)?.map((name) => diskNamed(config, fileSystem, name)) ?? all;
  const disks = named.filter(({ id, status }) => !e || status !== 'ready' || !upDisks.includes(id));
  if (view.report.state === 'down') printNote(command, 'this node is shut down, so this may be out of date');
  const isText = !form.Y && !form.json;
  if (e && isText && disks.length === 0) return console.log('All disks up and ready');
  if (m || M) return console.log(formatListing('mmlsdisk', form, accessColumns(view), disks));
  const descriptors = members.map((member) => all.find((disk) => disk.servers.includes(member) && carriesMember(disk)));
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
    { field: 'status', title: 'Status', value: ({ status }) => STATUS_WORDS[status] ?? status },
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
  if (L && isText) console.log(`\n${formatFacts(quorum, undefined)}`);
}

function accessColumns({ self, config, upDisks }: LocalView): Column<NsdConfig>[] {
  const isUp = ({ id }: NsdConfig): boolean => upDisks.includes(id);
  const nodeOf = (disk: NsdConfig): string =>
    serverOf(disk) === self ? 'localhost' : (nodeWithId(config, serverOf(disk))?.name ?? '-');
  return [
    { field: 'nsdName', title: 'Disk name', value: ({ name }) => name },
    { field: 'IOPerformedOnNode', title: 'IO performed on node', value: (disk) => (isUp(disk) ? nodeOf(disk) : '-') },
    { field: 'device', title: 'Device', value: (disk) => (isUp(disk) ? disk.path : '-') },
    { field: 'availability', title: 'Availability', value: (disk) => (isUp(disk) ? 'up' : 'down') },
  ];
}
