import type { Command } from 'commander';
import type { NodeConfig } from '../../../cluster/membership/config.generated.js';
import type { FileSystemConfig } from '../../../cluster/membership/file-system-config.generated.js';
import { AdminClient } from '../../daemon/admin-client.js';
import type { CensusEntry, MountState } from '../../daemon/mount-census.js';
import { parseMountOptions } from '../../daemon/mount-options.js';
import { fileSystemNamed } from '../../daemon/names.js';
import { addExample, addListingOptions, printNote } from '../arguments.js';
import { type Column, type Form, formatReport, formatTable, section } from '../table.js';
import { includesOwnCluster, meansAll, NO_REMOTE_NOTE } from './orders.js';

/** The heading and the rule under it. Scripts expect a node on every line after the sentence. */
const HEADING_LINES = 2;

/** A file system that no node has mounted has one row, without a node. */
interface Row {
  readonly name: string;
  readonly cluster: string;
  readonly totalNodes: number;
  readonly node?: NodeConfig;
  readonly state?: MountState;
}

const COLUMNS: Column<Row>[] = [
  { field: 'localDevName', value: ({ name }) => name },
  { field: 'realDevName', value: ({ name }) => name },
  { field: 'owningCluster', value: ({ cluster }) => cluster },
  { field: 'totalNodes', value: ({ totalNodes }) => totalNodes },
  { field: 'nodeIP', title: 'IP address', value: ({ node }) => node?.host ?? '' },
  { field: 'nodeName', title: 'Node', value: ({ node }) => node?.name ?? '' },
  { field: 'clusterName', value: ({ node, cluster }) => (node ? cluster : '') },
  { field: 'mountMode', value: ({ state }) => (state ? modeOf(state) : '') },
  { field: 'mountPoint', title: 'Mount point', encoded: true, value: ({ state }) => state?.mountPoint ?? '' },
  { field: 'mountOptions', title: 'Options', value: ({ state }) => state?.options ?? '' },
];

export function define(command: Command): void {
  addListingOptions(addExample(command, 'shoal mmlsmount all -L'))
    .argument('<device>', 'a file system, all or all_local')
    .option('-L', 'list the nodes, with their mount points and options')
    .option('-C <clusters>', 'count only the nodes of these clusters: this one, all or all_remote')
    .action(run);
}

async function run(
  device: string,
  { L, C, ...form }: Form & { L?: boolean; C?: string },
  command: Command,
): Promise<void> {
  const admin = new AdminClient();
  const { config } = await admin.call('view', {});
  const isRemote = device === 'all_remote';
  const fileSystems = isRemote ? [] : meansAll(device) ? config.fileSystems : [fileSystemNamed(config, device)];
  const asks = includesOwnCluster(config, C) && !isRemote;
  if (!asks) printNote(command, NO_REMOTE_NOTE);
  else if (fileSystems.length === 0) printNote(command, 'the cluster has no file system');
  const census = asks ? await admin.call('mountCensus', {}) : [];
  for (const note of census.flatMap((entry) => notesOn(entry, fileSystems))) printNote(command, note);

  const groups = fileSystems.map((fileSystem) => rowsOf(fileSystem, config.name, census));
  const text = (): string => groups.map((rows) => describe(rows, L === true)).join(L ? '\n\n' : '\n');
  const report = formatReport('mmlsmount', form, [section('', COLUMNS, groups.flat())], text);
  if (report) console.log(report);
}

function rowsOf({ id, name }: FileSystemConfig, cluster: string, census: readonly CensusEntry[]): [Row, ...Row[]] {
  const mounts = census.flatMap(({ node, answer }) =>
    (answer?.mounts ?? []).filter(({ fileSystemId }) => fileSystemId === id).map((state) => ({ node, state })),
  );
  const shared = { name, cluster, totalNodes: mounts.length };
  const [first = shared, ...rest] = mounts.map((mount) => ({ ...shared, ...mount }));
  return [first, ...rest];
}

/** GPFS's sentence, which says "nodes" even of one. */
function describe(rows: readonly [Row, ...Row[]], long: boolean): string {
  const [{ name, totalNodes }] = rows;
  if (totalNodes === 0) return `File system ${name} is not mounted.`;
  const sentence = `File system ${name} is mounted on ${totalNodes} nodes`;
  if (!long) return `${sentence}.`;
  return [`${sentence}:`, ...formatTable(COLUMNS, rows).split('\n').slice(HEADING_LINES)].join('\n  ');
}

function modeOf({ options }: MountState): string {
  return parseMountOptions(options).flags.ro ? 'RO' : 'RW';
}

function notesOn({ node, answer }: CensusEntry, fileSystems: readonly FileSystemConfig[]): string[] {
  if (!answer) return [`${node.name} does not answer, and is not counted`];
  return answer.failures.flatMap(({ fileSystemId, cause }) =>
    fileSystems
      .filter(({ id }) => id === fileSystemId)
      .map(({ name }) => `${node.name} could not mount ${name} when it started: ${cause}`),
  );
}
