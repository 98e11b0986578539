import type { Command } from 'commander';
import type { NodeConfig } from '../../../cluster/membership/config.generated.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { fileSystemNamed } from '../../daemon/names.js';
import { addExample, addListingOptions } from '../arguments.js';
import { nodeWithId } from '../cluster-facts.js';
import { type Column, type Form, formatReport, formatTable, section } from '../table.js';

const MANAGER_MS = 3000;
const NONE = '(none appointed)';

interface Row {
  readonly fileSystem?: string;
  readonly manager: NodeConfig | undefined;
}

const MANAGER: Column<Row>[] = [
  { field: 'manager', title: 'Manager node', value: ({ manager }) => manager?.name ?? NONE },
  { field: 'managerIP', title: 'IP address', value: ({ manager }) => manager?.host ?? '' },
];
const FILE_SYSTEMS: Column<Row>[] = [
  { field: 'filesystem', title: 'File system', value: ({ fileSystem }) => fileSystem ?? '' },
  ...MANAGER,
];

export function define(command: Command): void {
  addListingOptions(addExample(command, 'shoal mmlsmgr fs0'))
    .argument('[device...]', 'file systems (default: all, and the cluster manager)')
    .option('-c', 'the cluster manager')
    .action(run);
}

async function run(devices: string[], { c = false, ...form }: Form & { c?: boolean }): Promise<void> {
  const admin = new AdminClient();
  const { config } = await admin.call('view', {});
  const everything = !c && devices.length === 0;
  const fileSystems = everything ? config.fileSystems : devices.map((device) => fileSystemNamed(config, device));
  const rows = await Promise.all(
    fileSystems.map(async ({ name: fileSystem }): Promise<Row> => {
      const group = await admin.call('groupState', { fileSystem, timeoutMs: MANAGER_MS });
      return { fileSystem, manager: nodeWithId(config, group?.manager) };
    }),
  );
  const manager = nodeWithId(config, (await admin.call('view', {})).clusterManager);
  const sections = [];
  const paragraphs: string[] = [];
  if (everything || rows.length > 0) {
    sections.push(section('filesystemManager', FILE_SYSTEMS, rows));
    paragraphs.push(formatTable(FILE_SYSTEMS, rows));
  }
  if (everything || c) {
    sections.push(section('clusterManager', MANAGER, [{ manager }]));
    paragraphs.push(`Cluster manager node: ${manager ? `${manager.host} (${manager.name})` : NONE}`);
  }
  console.log(formatReport('mmlsmgr', form, sections, () => paragraphs.join('\n\n')));
}
