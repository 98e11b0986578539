import { type Command, Option } from 'commander';
import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import type { NsdConfig } from '../../../cluster/membership/nsd-config.generated.js';
import type { Sighting } from '../../../cluster/nsd/nsd.generated.js';
import { isWhollyInDoubt, nsdNamed, rivalsOf, serverOf } from '../../../cluster/nsd/serving.js';
import type { NodeId } from '../../../cluster/rpc/transport.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { fileSystemNamed } from '../../daemon/names.js';
import { addExample, addListingOptions, printNote } from '../arguments.js';
import { disksOf, nodeWithId, viewOrSaved } from '../cluster-facts.js';
import { type Column, type Form, formatReport, formatTable, section } from '../table.js';
import { splitNames } from './disk-arguments.js';

interface Options extends Form {
  readonly F?: boolean;
  readonly f?: string;
  readonly d?: string;
  readonly L?: boolean;
  readonly m?: boolean;
  readonly M?: boolean;
  readonly X?: boolean;
  readonly v?: boolean;
}

/** One node's view of one disk. */
interface Attachment extends Sighting {
  readonly disk: NsdConfig;
  readonly node: NodeId;
}

export function define(command: Command): void {
  addListingOptions(addExample(command, 'shoal mmlsnsd', 'shoal mmlsnsd -X -d "data1;data2"'))
    .addOption(new Option('-a', 'all NSDs, which is the default').conflicts(['F', 'f', 'd']))
    .addOption(new Option('-F', 'only those in no file system').conflicts(['f', 'd']))
    .addOption(new Option('-f <device>', 'only those of this file system').conflicts('d'))
    .option('-d <names>', 'only these, separated by semicolons')
    .addOption(new Option('-L', 'also volume ids, and the node that serves each disk now').conflicts(['m', 'M', 'X']))
    .addOption(new Option('-m', 'the device of each disk on its servers').conflicts(['M', 'X']))
    .addOption(new Option('-M', 'the device of each disk on every node').conflicts('X'))
    .option('-X', 'like -m, with the type of each device')
    .option('-v', 'with -m, -M or -X, say why a disk was not found')
    .action(run);
}

async function run(options: Options): Promise<void> {
  const admin = new AdminClient();
  const { config } = await viewOrSaved(admin);
  const disks = chooseDisks(config, options);
  const print = <Row>(columns: Column<Row>[], rows: Row[]): void => {
    const text = (): string => (rows.length > 0 ? formatTable(columns, rows) : 'mmlsnsd: No disks were found.');
    console.log(formatReport('mmlsnsd', options, [section('nsd', columns, rows)], text));
  };
  if (!options.m && !options.M && !options.X) {
    if (options.v) printNote('mmlsnsd', '-v has an effect only with -m, -M or -X');
    return print(diskColumns(config, options), disks);
  }
  const attachments = await findAttachments(admin, config, disks, options);
  print(attachmentColumns(config, options), attachments);
  for (const { disk, problem } of attachments)
    if (options.v && problem) printNote('mmlsnsd', `${disk.name}: ${problem}`);
}

function chooseDisks(config: ClusterConfig, { F, f, d }: Options): NsdConfig[] {
  if (F) return disksOf(config, 0);
  if (f !== undefined) return disksOf(config, fileSystemNamed(config, f).id);
  if (d === undefined) return config.nsds;
  return splitNames(d).map((name) => nsdNamed(config, name));
}

async function findAttachments(
  admin: AdminClient,
  config: ClusterConfig,
  disks: readonly NsdConfig[],
  { M }: Options,
): Promise<Attachment[]> {
  const nodesOf = (disk: NsdConfig): NodeId[] => (M ? config.nodes.map(({ id }) => id) : disk.servers);
  const byNode = await Promise.all(
    [...new Set(disks.flatMap(nodesOf))].map(async (node) => {
      const asked = disks.filter((disk) => nodesOf(disk).includes(node));
      const sightings = await admin.call('findNsds', { node, names: asked.map(({ name }) => name) });
      return asked.map((disk, index) => ({ ...(sightings[index] as Sighting), disk, node }));
    }),
  );
  const rankOf = ({ disk, node }: Attachment): number => nodesOf(disk).indexOf(node);
  return byNode.flat().sort((a, b) => disks.indexOf(a.disk) - disks.indexOf(b.disk) || rankOf(a) - rankOf(b));
}

function nodeName(config: ClusterConfig, id: NodeId): string {
  return nodeWithId(config, id)?.name ?? `${id}`;
}

function fileSystemOf(config: ClusterConfig, disk: NsdConfig): string {
  return config.fileSystems.find(({ id }) => id === disk.fileSystem)?.name ?? '';
}

function diskColumns(config: ClusterConfig, { L = false }: Options): Column<NsdConfig>[] {
  const serverList = (disk: NsdConfig): string =>
    disk.directlyAttached ? '' : disk.servers.map((id) => nodeName(config, id)).join(',');
  return [
    { field: 'fileSystem', value: (disk) => fileSystemOf(config, disk) },
    { title: 'File system', value: (disk) => fileSystemOf(config, disk) || '(free disk)' },
    { field: 'diskName', title: 'Disk name', value: ({ name }) => name },
    { field: 'volumeId', title: L && 'NSD volume ID', value: ({ volumeId }) => volumeId },
    { field: 'serverList', value: serverList },
    { title: 'NSD servers', value: (disk) => serverList(disk) || '(directly attached)' },
    { field: 'thinDisk' },
    { title: L && 'Served by', value: (disk) => nodeName(config, serverOf(disk)) },
    { title: L && 'Remarks', value: (disk) => describeDoubts(config, disk) },
  ];
}

function describeDoubts(config: ClusterConfig, disk: NsdConfig): string {
  const names = [...new Set(rivalsOf(disk).map(({ node }) => nodeName(config, node)))].join(',');
  return names && `${isWhollyInDoubt(disk) ? 'no new data until' : 'some space is set aside until'} ${names} lets go`;
}

function attachmentColumns(config: ClusterConfig, { X = false }: Options): Column<Attachment>[] {
  const nodeOfRow = ({ node }: Attachment): string => nodeName(config, node);
  return [
    { field: 'fileSystem', value: ({ disk }) => fileSystemOf(config, disk) },
    { field: 'diskName', title: 'Disk name', value: ({ disk }) => disk.name },
    { field: 'volumeId', title: 'NSD volume ID', value: ({ disk }) => disk.volumeId },
    { field: 'serverList', value: nodeOfRow },
    { field: 'deviceType', value: deviceType },
    { field: 'localDiskName', title: 'Device', value: ({ path }) => path || '-' },
    { title: X && 'Devtype', value: deviceType },
    { title: 'Node name', value: nodeOfRow },
    { field: 'remarks', title: 'Remarks', value: remarksOn },
  ];
}

function deviceType({ path, blockDevice }: Attachment): string {
  if (path === '') return '-';
  if (!blockDevice) return 'file';
  return /^\/dev\/(dm-|mapper\/)/.test(path) ? 'dmm' : 'generic';
}

function remarksOn({ disk, node, path }: Attachment): string {
  const role = disk.directlyAttached ? 'directly attached' : 'server node';
  return [path === '' && '(not found)', disk.servers.includes(node) && role].filter(Boolean).join(' ');
}
