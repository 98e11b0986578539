import type { Command } from 'commander';
import { isManagerNode } from '../../../cluster/membership/cluster-view.js';
import type { NodeConfig } from '../../../cluster/membership/config.generated.js';
import type { NsdConfig } from '../../../cluster/membership/nsd-config.generated.js';
import { formatAddress } from '../../../cluster/network/addresses.js';
import { serverOf } from '../../../cluster/nsd/serving.js';
import { countGroups, takesNewData } from '../../../cluster/space/pools.js';
import { AdminClient } from '../../daemon/admin-client.js';
import type { UsageReport } from '../../manager/protocol.generated.js';
import { addExample, addListingOptions } from '../arguments.js';
import { disksOf, nodeWithId, percent } from '../cluster-facts.js';
import { type Column, type Form, formatReport, formatTable, type Section, section } from '../table.js';
import { cautionsOf, gather, isDiskUp, problemsOf, type Status, stateOf } from './health.js';

const UNKNOWN = '-';

interface Part {
  readonly section: Section;
  /** Empty if it would tell a person nothing. */
  readonly text: string;
}

export function define(command: Command): void {
  addListingOptions(addExample(command, 'shoal status', 'shoal status --json')).action(async (form: Form) => {
    const status = await gather(new AdminClient());
    const { config, fileSystems } = status;
    const problems = problemsOf(status);
    const cautions = fileSystems.flatMap((fileSystem) => cautionsOf(config, fileSystem));
    const health = `Cluster ${config.name}: ${problems.length === 0 ? 'healthy' : 'needs attention'}`;
    const message: Column<string>[] = [{ field: 'message', value: (text) => text }];
    const parts: Part[] = [
      { section: section('problem', message, problems), text: [health, ...problems].join('\n  ') },
      ...[nodePart, diskPart, fileSystemPart, poolPart, jobPart].map((describe) => describe(status)),
      { section: section('caution', message, cautions), text: cautions.join('\n') },
    ];
    const text = (): string => parts.flatMap((part) => part.text || []).join('\n\n');
    console.log(
      formatReport(
        'status',
        form,
        parts.map((part) => part.section),
        text,
      ),
    );
  });
}

function table<Row>(name: string, rows: readonly Row[], columns: readonly Column<Row>[], isShown = true): Part {
  return { section: section(name, columns, rows), text: isShown && rows.length > 0 ? formatTable(columns, rows) : '' };
}

/** In bytes for scripts, and rounded for people. */
function sizeColumns<Row>(field: string, title: string, bytesOf: (row: Row) => number | undefined): Column<Row>[] {
  return [
    { field, value: (row) => bytesOf(row) ?? '' },
    { title, value: (row) => formatBytes(bytesOf(row)) },
  ];
}

function nodePart(status: Status): Part {
  const { config, self, clusterManager, reports } = status;
  const roleOf = (node: NodeConfig): string => {
    if (node.id === clusterManager) return 'cluster manager';
    return node.quorum ? 'quorum' : isManagerNode(node) ? 'manager' : 'non-quorum';
  };
  const mountsOf = ({ id }: NodeConfig): string =>
    reports.find((report) => report.id === id)?.mounted.join(',') || UNKNOWN;
  return table('node', config.nodes, [
    { field: 'name', value: ({ name }) => name },
    { title: 'Node', value: ({ id, name }) => (id === self ? `${name} (this)` : name) },
    { field: 'address', title: 'Address', value: ({ host, port }) => formatAddress(host, port) },
    { field: 'state', title: 'State', value: (node) => stateOf(status, node) },
    { field: 'role', title: 'Role', value: roleOf },
    { field: 'mounted', title: 'Mounted', value: mountsOf },
  ]);
}

function diskPart(status: Status): Part {
  const { config, fileSystems } = status;
  const spaces = fileSystems.flatMap(({ usage }) => usage?.disks ?? []);
  const ownerOf = (disk: NsdConfig): string => fileSystems.find(({ id }) => id === disk.fileSystem)?.name ?? UNKNOWN;
  return table<NsdConfig>('disk', config.nsds, [
    { field: 'name', title: 'Disk', value: ({ name }) => name },
    { field: 'server', title: 'Server', value: (disk) => nodeWithId(config, serverOf(disk))?.name ?? UNKNOWN },
    { field: 'fileSystem', title: 'File system', value: ownerOf },
    { field: 'failureGroup', title: 'Failure group', value: ({ failureGroup }) => failureGroup },
    {
      field: 'state',
      title: 'State',
      value: (disk) => (disk.failed ? 'failed' : isDiskUp(status, disk) ? 'up' : 'down'),
    },
    ...sizeColumns<NsdConfig>('sizeBytes', 'Size', ({ sizeBytes }) => sizeBytes),
    ...sizeColumns<NsdConfig>('freeBytes', 'Free', ({ id }) => spaces.find(({ disk }) => disk === id)?.freeBytes),
    { field: 'pool', title: 'Pool', value: ({ fileSystem, pool }) => (fileSystem === 0 ? UNKNOWN : pool) },
    {
      field: 'status',
      title: 'Status',
      value: (disk) => (disk.fileSystem ? disk.status.replaceAll('-', ' ') : 'free'),
    },
  ]);
}

function fileSystemPart({ config, fileSystems }: Status): Part {
  type Row = Status['fileSystems'][number];
  const used = ({ totalBytes, freeBytes }: UsageReport): string => `${percent(totalBytes - freeBytes, totalBytes)}%`;
  return table<Row>('fileSystem', fileSystems, [
    { field: 'name', title: 'File system', value: ({ name }) => name },
    { field: 'manager', title: 'Manager', value: ({ manager }) => nodeWithId(config, manager)?.name ?? UNKNOWN },
    { field: 'copies', title: 'Copies', value: ({ dataCopies }) => dataCopies },
    ...sizeColumns<Row>('sizeBytes', 'Size', ({ usage }) => usage?.totalBytes),
    ...sizeColumns<Row>('freeBytes', 'Free', ({ usage }) => usage?.freeBytes),
    { title: 'Used', value: ({ usage }) => (usage ? used(usage) : UNKNOWN) },
    { field: 'inodes', title: 'Inodes', value: ({ usage }) => usage?.usedInodes ?? UNKNOWN },
  ]);
}

/** As in mmdf, every copy counts, and the room on a suspended disk does not. People see it only if some file system has several pools. */
function poolPart({ config, fileSystems }: Status): Part {
  const rows = fileSystems.flatMap(({ id, name, usage }) =>
    [...new Set(disksOf(config, id).map(({ pool }) => pool))].map((pool) => {
      const disks = disksOf(config, id).filter((disk) => disk.pool === pool);
      const spaces = usage?.disks.filter((space) => disks.some((disk) => disk.id === space.disk));
      return { pool, fileSystem: name, disks, spaces };
    }),
  );
  type Row = (typeof rows)[number];
  const columns: Column<Row>[] = [
    { field: 'name', title: 'Pool', value: ({ pool }) => pool },
    { field: 'fileSystem', title: 'File system', value: ({ fileSystem }) => fileSystem },
    { field: 'disks', title: 'Disks', value: ({ disks }) => disks.length },
    { field: 'failureGroups', title: 'Failure groups', value: ({ disks }) => countGroups(disks) },
    ...sizeColumns<Row>('sizeBytes', 'Raw size', ({ spaces }) =>
      spaces?.reduce((sum, each) => sum + each.totalBytes, 0),
    ),
    ...sizeColumns<Row>('freeBytes', 'Raw free', ({ disks, spaces }) =>
      spaces
        ?.filter((space) => disks.some((disk) => disk.id === space.disk && takesNewData(disk)))
        .reduce((sum, each) => sum + each.freeBytes, 0),
    ),
  ];
  return table('pool', rows, columns, rows.length > fileSystems.length);
}

function jobPart({ fileSystems }: Status): Part {
  const rows = fileSystems.flatMap(({ name, jobs }) =>
    jobs.filter(({ state }) => state === 'running').map((job) => ({ ...job, fileSystem: name })),
  );
  return table('job', rows, [
    { field: 'id', title: 'Job', value: ({ id }) => id },
    { field: 'fileSystem', title: 'File system', value: ({ fileSystem }) => fileSystem },
    { field: 'task', title: 'Task', value: ({ spec }) => spec.title },
    { field: 'percent', title: '% done', value: (job) => job.percent },
    { field: 'activity', title: 'Now', value: ({ activity }) => activity },
  ]);
}

function formatBytes(bytes: number | undefined): string {
  if (bytes === undefined) return UNKNOWN;
  const power = Math.min(5, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return power === 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(1)} ${'KMGTP'[power - 1]}iB`;
}
