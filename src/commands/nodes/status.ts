import type { Command } from 'commander';
import { isLost, isManagerNode } from '../../../cluster/membership/cluster-view.js';
import type { ClusterConfig, NodeConfig } from '../../../cluster/membership/config.generated.js';
import type { FileSystemConfig } from '../../../cluster/membership/file-system-config.generated.js';
import type { NsdConfig } from '../../../cluster/membership/nsd-config.generated.js';
import { serverOf } from '../../../cluster/nsd/serving.js';
import type { NodeId } from '../../../cluster/rpc/transport.js';
import { countGroups, dataPools, openDisks, poolWithId } from '../../../cluster/space/pools.js';
import type { LocalView, ReplyOf } from '../../daemon/admin-calls.js';
import { AdminClient } from '../../daemon/admin-client.js';
import type { UsageReport } from '../../manager/protocol.generated.js';
import { addExample } from '../arguments.js';
import { disksOf, majorityOf, nodeWithId, percent } from '../cluster-facts.js';
import { type Column, formatTable } from '../table.js';

const ANSWER_MS = 2000;
const UNKNOWN = '-';

interface FileSystemStatus extends FileSystemConfig {
  readonly manager?: NodeId;
  readonly usage?: UsageReport;
  readonly jobs: ReplyOf<'listJobs'>;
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
    const tables = [nodeTable(status), diskTable(status), fileSystemTable(status), poolTable(status), jobTable(status)];
    const cautions = status.fileSystems.flatMap((fileSystem) => cautionsOf(status.config, fileSystem)).join('\n');
    console.log([health + problems.join(''), ...tables, cautions].filter(Boolean).join('\n\n'));
  });
}

/** What cannot be had in time is left out, and shows up as a problem. */
async function gather(admin: AdminClient): Promise<Status> {
  const view = await admin.call('view', {});
  const describe = async (fileSystem: FileSystemConfig): Promise<FileSystemStatus> => {
    const request = { fileSystem: fileSystem.name, timeoutMs: ANSWER_MS };
    const [group, usage, jobs] = await Promise.all([
      admin.call('groupState', request, ANSWER_MS).catch(() => undefined),
      admin.call('usage', request, ANSWER_MS).catch(() => undefined),
      admin.call('listJobs', request, ANSWER_MS).catch(() => []),
    ]);
    return { ...fileSystem, manager: group?.manager, usage, jobs };
  };
  const [reports, fileSystems] = await Promise.all([
    admin.call('nodeReports', {}),
    Promise.all(view.config.fileSystems.map(describe)),
  ]);
  return { ...view, reports, fileSystems };
}

function stateOf({ reports }: Status, node: NodeConfig): string {
  if (isLost(node)) return 'lost';
  return node.expelled ? 'expelled' : (reports.find(({ id }) => id === node.id)?.state ?? 'down');
}

/** The configuration lags behind a server's death, and stands still without quorum. */
function isDiskUp({ upDisks, reports }: Status, disk: NsdConfig): boolean {
  return upDisks.includes(disk.id) && reports.some(({ id, state }) => id === serverOf(disk) && state !== 'down');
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
    if (state === 'lost') problems.push(`${node.name} is lost: remove its disks with mmdeldisk -p, then run mmdelnode`);
    else if (state !== 'active') problems.push(`${node.name} is ${state}`);
  }
  for (const disk of config.nsds) {
    if (disk.failed) problems.push(`disk ${disk.name} has failed`);
    else if (disk.stopped) problems.push(`disk ${disk.name} is stopped`);
    else if (disk.fileSystem !== 0 && !isDiskUp(status, disk)) problems.push(`disk ${disk.name} is down`);
  }
  for (const { name, usage, suspension, jobs } of fileSystems) {
    const scrub = jobs.findLast(({ spec, state }) => spec.scrub && state !== 'running' && state !== 'cancelled');
    if (scrub?.state === 'failed') problems.push(`the last scrub of ${name} failed: ${scrub.failure}`);
    if (suspension !== 'none') problems.push(`${name} is suspended: run \`shoal mmfsctl ${name} resume\``);
    if (!usage) problems.push(`this node gets no answer from a manager of ${name}`);
    else if (usage.freeBytes < usage.totalBytes / 50) problems.push(`${name} is nearly full`);
    if (usage?.shortExtents) problems.push(`${usage.shortExtents} extents of ${name} lack a copy`);
  }
  return problems;
}

/** Nothing is broken, but less is protected than its owner may think. */
function cautionsOf(config: ClusterConfig, fileSystem: FileSystemConfig): string[] {
  const { name, dataCopies, members } = fileSystem;
  const pools = dataPools(config, fileSystem);
  const cautions = pools.flatMap((pool) => {
    const groups = countGroups(openDisks(config, fileSystem, pool));
    const where = pools.length > 1 ? `pool ${poolWithId(fileSystem, pool).name} of ${name}` : name;
    if (groups === 0) return `No disk in ${where} takes new data.`;
    if (groups === 1)
      return `Data in ${where} has one copy, because there is only one failure group: losing a disk loses data.`;
    if (dataCopies === 1) return `Data in ${where} has one copy unless a file asks for more: see mmchfs -r.`;
    return groups < dataCopies
      ? `Data in ${where} has ${groups} of its ${dataCopies} copies, for want of failure groups.`
      : [];
  });
  const names = members.map((id) => nodeWithId(config, id)?.name).join(' and ');
  if (members.length === 1) cautions.push(`The metadata of ${name} has one copy, in the state directory of ${names}.`);
  if (members.length === 2)
    cautions.push(`${name} stops if either of ${names} does, until a third failure group joins.`);
  return cautions;
}

function nodeTable(status: Status): string {
  const { config, self, clusterManager, reports } = status;
  const roleOf = (node: NodeConfig): string => {
    if (node.id === clusterManager) return 'cluster manager';
    return node.quorum ? 'quorum' : isManagerNode(node) ? 'manager' : 'non-quorum';
  };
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
    { title: 'Server', value: (disk) => nodeWithId(config, serverOf(disk))?.name ?? UNKNOWN },
    { title: 'File system', value: (disk) => fileSystems.find(({ id }) => id === disk.fileSystem)?.name ?? UNKNOWN },
    { title: 'Failure group', value: ({ failureGroup }) => failureGroup },
    { title: 'State', value: (disk) => (disk.failed ? 'failed' : isDiskUp(status, disk) ? 'up' : 'down') },
    { title: 'Size', value: ({ sizeBytes }) => formatBytes(sizeBytes) },
    { title: 'Free', value: ({ id }) => formatBytes(spaces.find(({ disk }) => disk === id)?.freeBytes) },
    { title: 'Pool', value: ({ fileSystem, pool }) => (fileSystem === 0 ? UNKNOWN : pool) },
    { title: 'Status', value: (disk) => (disk.fileSystem === 0 ? 'free' : disk.status.replaceAll('-', ' ')) },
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

/** Empty while no file system has more than one pool. Every copy counts. */
function poolTable({ config, fileSystems }: Status): string {
  const rows = fileSystems.flatMap((fileSystem) =>
    [...new Set(disksOf(config, fileSystem.id).map(({ pool }) => pool))].map((pool) => {
      const disks = disksOf(config, fileSystem.id).filter((disk) => disk.pool === pool);
      const spaces = fileSystem.usage?.disks.filter(({ disk }) => disks.some(({ id }) => id === disk));
      const sum = (field: 'totalBytes' | 'freeBytes'): string =>
        formatBytes(spaces?.reduce((total, space) => total + space[field], 0));
      return { pool, fileSystem: fileSystem.name, disks, size: sum('totalBytes'), free: sum('freeBytes') };
    }),
  );
  const columns: Column<(typeof rows)[number]>[] = [
    { title: 'Pool', value: ({ pool }) => pool },
    { title: 'File system', value: ({ fileSystem }) => fileSystem },
    { title: 'Disks', value: ({ disks }) => disks.length },
    { title: 'Failure groups', value: ({ disks }) => countGroups(disks) },
    { title: 'Raw size', value: ({ size }) => size },
    { title: 'Raw free', value: ({ free }) => free },
  ];
  return rows.length > fileSystems.length ? formatTable(columns, rows) : '';
}

/** Empty while none runs. */
function jobTable({ fileSystems }: Status): string {
  const rows = fileSystems.flatMap(({ name, jobs }) =>
    jobs.filter(({ state }) => state === 'running').map((job) => ({ ...job, fileSystem: name })),
  );
  const columns: Column<(typeof rows)[number]>[] = [
    { title: 'Job', value: ({ id }) => id },
    { title: 'File system', value: ({ fileSystem }) => fileSystem },
    { title: 'Task', value: ({ spec }) => spec.title },
    { title: 'Done', value: (job) => `${job.percent}%` },
    { title: 'Now', value: ({ activity }) => activity },
  ];
  return rows.length > 0 ? formatTable(columns, rows) : '';
}

function formatBytes(bytes: number | undefined): string {
  if (bytes === undefined) return UNKNOWN;
  const power = Math.min(5, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return power === 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(1)} ${'KMGTP'[power - 1]}iB`;
}
