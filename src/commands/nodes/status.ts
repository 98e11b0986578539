import type { Command } from 'commander';
import type { NodeConfig } from '../../../cluster/membership/config.generated.js';
import type { FileSystemConfig } from '../../../cluster/membership/file-system-config.generated.js';
import type { NsdConfig } from '../../../cluster/membership/nsd-config.generated.js';
import type { NodeId } from '../../../cluster/rpc/transport.js';
import type { LocalView, ReplyOf } from '../../daemon/admin-calls.js';
import { AdminClient } from '../../daemon/admin-client.js';
import type { UsageReport } from '../../manager/protocol.generated.js';
import { addExample } from '../arguments.js';
import { majorityOf, nodeWithId, percent } from '../cluster-facts.js';
import { type Column, formatTable } from '../table.js';

const ANSWER_MS = 2000;
const UNKNOWN = '-';

interface FileSystemStatus extends FileSystemConfig {
  readonly manager?: NodeId;
  readonly usage?: UsageReport;
}

interface Status extends LocalView {
  readonly reports: ReplyOf<'nodeReports'>;
  readonly fileSystems: readonly FileSystemStatus[];
}

export function define(command: Command): void {
  addExample(command, 'SHOAL_HOME=demo/node1 shoal status').action(async () => {
    const status = await gather(new AdminClient());
    const problems = problemsOf(status).map((problem) => `\n  ${problem}`);
    const health = `Cluster ${status.config.name}: ${problems.length === 0 ? 'healthy' : 'needs attention'}`;
    const tables = [nodeTable(status), diskTable(status), fileSystemTable(status)];
    console.log([health + problems.join(''), ...tables].join('\n\n'));
  });
}

/** What cannot be had in time is left out, and shows up as a problem. */
async function gather(admin: AdminClient): Promise<Status> {
  const view = await admin.call('view', {});
  const describe = async (fileSystem: FileSystemConfig): Promise<FileSystemStatus> => {
    const request = { fileSystem: fileSystem.name, timeoutMs: ANSWER_MS };
    const [group, usage] = await Promise.all([
      admin.call('groupState', request, ANSWER_MS).catch(() => undefined),
      admin.call('usage', request, ANSWER_MS).catch(() => undefined),
    ]);
    return { ...fileSystem, manager: group?.manager, usage };
  };
  const [reports, fileSystems] = await Promise.all([
    admin.call('nodeReports', {}),
    Promise.all(view.config.fileSystems.map(describe)),
  ]);
  return { ...view, reports, fileSystems };
}

function stateOf({ reports }: Status, { id, expelled }: NodeConfig): string {
  return expelled ? 'expelled' : (reports.find((report) => report.id === id)?.state ?? 'down');
}

/** The configuration lags behind a server's death, and stands still without quorum. */
function isDiskUp(status: Status, { id, servers }: NsdConfig): boolean {
  return status.upDisks.includes(id) && status.reports.some((node) => node.id === servers[0] && node.state !== 'down');
}

function problemsOf(status: Status): string[] {
  const { config, fileSystems } = status;
  const problems: string[] = [];
  const quorumNodes = config.nodes.filter(({ quorum }) => quorum);
  const needed = majorityOf(quorumNodes.length);
  const running = quorumNodes.filter((node) => stateOf(status, node) !== 'down').length;
  if (running < needed) problems.push(`no quorum: ${running} of the ${needed} quorum nodes that it takes are in reach`);
  for (const node of config.nodes) {
    const state = stateOf(status, node);
    if (state !== 'active') problems.push(`${node.name} is ${state}`);
  }
  for (const disk of config.nsds) {
    if (disk.failed) problems.push(`disk ${disk.name} has failed`);
    else if (disk.fileSystem !== 0 && !isDiskUp(status, disk)) problems.push(`disk ${disk.name} is down`);
  }
  for (const { name, usage } of fileSystems) {
    if (!usage) problems.push(`this node gets no answer from a manager of ${name}`);
    else if (usage.freeBytes < usage.totalBytes / 50) problems.push(`${name} is nearly full`);
    if (usage?.shortExtents) problems.push(`${usage.shortExtents} extents of ${name} lack a copy`);
  }
  return problems;
}

function nodeTable(status: Status): string {
  const { config, self, clusterManager, reports } = status;
  const roleOf = ({ id, quorum }: NodeConfig): string =>
    id === clusterManager ? 'cluster manager' : quorum ? 'quorum' : 'non-quorum';
  const columns: Column<NodeConfig>[] = [
    { title: 'Node', value: ({ id, name }) => (id === self ? `${name} (this)` : name) },
    { title: 'Address', value: ({ host, port }) => `${host.includes(':') ? `[${host}]` : host}:${port}` },
    { title: 'State', value: (node) => stateOf(status, node) },
    { title: 'Role', value: roleOf },
    { title: 'Mounted', value: ({ id }) => reports.find((report) => report.id === id)?.mounted.join(',') || UNKNOWN },
  ];
  return formatTable(columns, config.nodes);
}

function diskTable(status: Status): string {
  const { config, fileSystems } = status;
  const spaces = fileSystems.flatMap(({ usage }) => usage?.disks ?? []);
  const columns: Column<NsdConfig>[] = [
    { title: 'Disk', value: ({ name }) => name },
    { title: 'Server', value: ({ servers }) => nodeWithId(config, servers[0])?.name ?? UNKNOWN },
    { title: 'File system', value: (disk) => fileSystems.find(({ id }) => id === disk.fileSystem)?.name ?? UNKNOWN },
    { title: 'Failure group', value: ({ failureGroup }) => failureGroup },
    { title: 'State', value: (disk) => (disk.failed ? 'failed' : isDiskUp(status, disk) ? 'up' : 'down') },
    { title: 'Size', value: ({ sizeBytes }) => formatBytes(sizeBytes) },
    { title: 'Free', value: ({ id }) => formatBytes(spaces.find(({ disk }) => disk === id)?.freeBytes) },
  ];
  return formatTable(columns, config.nsds);
}

function fileSystemTable({ config, fileSystems }: Status): string {
  const used = ({ totalBytes, freeBytes }: UsageReport): string => `${percent(totalBytes - freeBytes, totalBytes)}%`;
  const columns: Column<FileSystemStatus>[] = [
    { title: 'File system', value: ({ name }) => name },
    { title: 'Manager', value: ({ manager }) => nodeWithId(config, manager)?.name ?? UNKNOWN },
    { title: 'Copies', value: ({ dataCopies }) => dataCopies },
    { title: 'Size', value: ({ usage }) => formatBytes(usage?.totalBytes) },
    { title: 'Free', value: ({ usage }) => formatBytes(usage?.freeBytes) },
    { title: 'Used', value: ({ usage }) => (usage ? used(usage) : UNKNOWN) },
    { title: 'Inodes', value: ({ usage }) => usage?.usedInodes ?? UNKNOWN },
  ];
  return formatTable(columns, fileSystems);
}

function formatBytes(bytes: number | undefined): string {
  if (bytes === undefined) return UNKNOWN;
  const power = Math.min(5, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return power === 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(1)} ${'KMGTP'[power - 1]}iB`;
}
