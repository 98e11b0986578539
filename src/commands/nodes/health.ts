/** What `status` finds out, and what it makes of that. */
import { isLost } from '../../../cluster/membership/cluster-view.js';
import type { ClusterConfig, NodeConfig } from '../../../cluster/membership/config.generated.js';
import type { FileSystemConfig } from '../../../cluster/membership/file-system-config.generated.js';
import type { NsdConfig } from '../../../cluster/membership/nsd-config.generated.js';
import { serverOf } from '../../../cluster/nsd/serving.js';
import type { NodeId } from '../../../cluster/rpc/transport.js';
import { countGroups, dataPools, openDisks, poolWithId } from '../../../cluster/space/pools.js';
import type { LocalView, ReplyOf } from '../../daemon/admin-calls.js';
import type { AdminClient } from '../../daemon/admin-client.js';
import type { UsageReport } from '../../manager/protocol.generated.js';
import { majorityOf, nodeWithId } from '../cluster-facts.js';

const ANSWER_MS = 2000;

export interface FileSystemStatus extends FileSystemConfig {
  readonly manager?: NodeId;
  readonly usage?: UsageReport;
  readonly jobs: ReplyOf<'listJobs'>;
}

export interface Status extends LocalView {
  readonly reports: ReplyOf<'nodeReports'>;
  readonly fileSystems: readonly FileSystemStatus[];
}

/** What cannot be had in time is left out, and shows up as a problem. */
export async function gather(admin: AdminClient): Promise<Status> {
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

export function stateOf({ reports }: Status, node: NodeConfig): string {
  if (isLost(node)) return 'lost';
  return node.expelled ? 'expelled' : (reports.find(({ id }) => id === node.id)?.state ?? 'down');
}

/** The configuration lags behind a server's death, and stands still without quorum or while this node is shut down. */
export function isDiskUp({ upDisks, report, reports }: Status, disk: NsdConfig): boolean {
  const isServed = report.state === 'down' ? !disk.failed && !disk.stopped : upDisks.includes(disk.id);
  return isServed && reports.some(({ id, state }) => id === serverOf(disk) && state !== 'down');
}

export function problemsOf(status: Status): string[] {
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
export function cautionsOf(config: ClusterConfig, fileSystem: FileSystemConfig): string[] {
  const { name, dataCopies } = fileSystem;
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
  return [...cautions, ...memberCautions(config, fileSystem)];
}

/** With fewer than three members, the file system depends on each of them. */
export function memberCautions(config: ClusterConfig, { name, members }: FileSystemConfig): string[] {
  if (members.length > 2) return [];
  const names = members.map((id) => nodeWithId(config, id)?.name).join(' and ');
  return members.length === 1
    ? [`The metadata of ${name} has one copy, in the state directory of ${names}.`]
    : [`${name} stops if either of ${names} does, until a third failure group joins.`];
}
