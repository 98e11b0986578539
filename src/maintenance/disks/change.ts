/** What mmchdisk does. None of it moves data, and all of it can be undone. */
import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import type { FileSystemConfig } from '../../../cluster/membership/file-system-config.generated.js';
import type { DiskStatus, NsdConfig } from '../../../cluster/membership/nsd-config.generated.js';
import { isUp } from '../../../cluster/nsd/serving.js';
import { sleep } from '../../../cluster/runtime/runtime.js';
import { countGroups, failureGroupOf, holdsData, SYSTEM_POOL, takesNewData } from '../../../cluster/space/pools.js';
import type { FileSystemHost } from '../../node/file-system-host.js';
import type { NsdStanza } from '../../stanzas/disk-list.js';
import { at } from '../../stanzas/mistakes.js';
import { requireUnsuspended } from '../jobs/jobs.js';
import { checkVacating, fetchUsedBytes, requireDataDisk, requireOtherCopies, settleMembers } from './checks.js';
import { diskNamed, disksIn, fileSystemIn, isLeaving, namesOf, othersUp } from './disk-facts.js';

const STATUS_AFTER = { suspend: 'suspended', empty: 'to-be-emptied', resume: 'ready' } as const;
const RESTING: readonly DiskStatus[] = ['suspended', 'to-be-emptied', 'emptied'];
/** For a server to find that a disk works again. */
const START_WAIT_MS = 5000;
const POLL_MS = 50;

export type DiskAction = keyof typeof STATUS_AFTER | 'stop' | 'start' | 'change';

export interface DiskChange {
  readonly action: DiskAction;
  /** Absent for all that `resume` or `start` applies to. */
  readonly disks?: readonly NsdStanza[];
}

/** Resolves with notes for the administrator. */
export async function changeDisks(host: FileSystemHost, { action, disks }: DiskChange): Promise<string[]> {
  if (action === 'start') return start(host, disks);
  requireUnsuspended(host);
  if (action === 'stop') return stop(host, disks ?? []);
  return action === 'change' ? changeRoles(host, disks ?? []) : setStatus(host, STATUS_AFTER[action], disks);
}

function named(config: ClusterConfig, fileSystem: FileSystemConfig, stanzas: readonly NsdStanza[]): NsdConfig[] {
  return stanzas.map(({ where, nsd = '' }) => at(where, () => diskNamed(config, fileSystem, nsd)));
}

async function setStatus(host: FileSystemHost, status: DiskStatus, stanzas?: readonly NsdStanza[]): Promise<string[]> {
  let notes: string[] = [];
  await host.membership.change((config) => {
    const fileSystem = fileSystemIn(config, host);
    const resting = disksIn(config, fileSystem).filter((disk) => RESTING.includes(disk.status));
    const disks = stanzas ? named(config, fileSystem, stanzas) : resting;
    notes = disks.filter(isLeaving).map(({ name }) => `this ends the removal of ${name}`);
    for (const disk of disks) if (disk.status !== 'emptied' || status !== 'to-be-emptied') disk.status = status;
    requireDataDisk(config, fileSystem);
    settleMembers(config, fileSystem);
    if (status !== 'ready') notes.push(...shortages(config, fileSystem, disks));
  });
  return notes;
}

async function stop(host: FileSystemHost, stanzas: readonly NsdStanza[]): Promise<string[]> {
  const seen = await host.membership.change(() => {});
  const disks = named(seen, fileSystemIn(seen, host), stanzas);
  const others = othersUp(seen, fileSystemIn(seen, host), disks);
  const advice = 'move it first with mmchdisk suspend and mmrestripefs -m';
  await requireOtherCopies(
    host,
    disks.filter((disk) => isUp(seen, disk)),
    others,
    advice,
  );
  let notes: string[] = [];
  await host.membership.change((config) => {
    const fileSystem = fileSystemIn(config, host);
    const stopping = named(config, fileSystem, stanzas);
    // Two commands at once must not each count on the disk that the other stops.
    const stillUp = othersUp(config, fileSystem, stopping);
    if (others.some((disk) => !stillUp.includes(disk))) {
      throw new Error('another disk was stopped, failed or left meanwhile, so nothing was changed: try again');
    }
    for (const disk of stopping) disk.stopped = true;
    notes = shortages(config, fileSystem, stopping);
  });
  return notes;
}

/** No copy is ever stale, so there is nothing to bring up to date. */
async function start(host: FileSystemHost, stanzas?: readonly NsdStanza[]): Promise<string[]> {
  const { cluster, runtime } = host.context;
  const chosen = (config: ClusterConfig): NsdConfig[] =>
    stanzas ? named(config, fileSystemIn(config, host), stanzas) : disksIn(config, fileSystemIn(config, host));
  await host.membership.change((config) => {
    for (const disk of chosen(config)) disk.stopped = false;
  });
  const down = (): NsdConfig[] => chosen(cluster.config()).filter((disk) => !isUp(cluster.config(), disk));
  for (const deadline = runtime.clock.now() + START_WAIT_MS; down().length > 0; await sleep(runtime.clock, POLL_MS)) {
    if (runtime.clock.now() < deadline) continue;
    throw new Error(`no longer stopped, but still down for want of a working device or server: ${namesOf(down())}`);
  }
  return [];
}

async function changeRoles(host: FileSystemHost, stanzas: readonly NsdStanza[]): Promise<string[]> {
  const used = await fetchUsedBytes(host);
  let notes: string[] = [];
  await host.membership.change((config) => {
    const fileSystem = fileSystemIn(config, host);
    const disks = named(config, fileSystem, stanzas);
    const [forData, groups] = [disks.filter(holdsData), disks.map(failureGroupOf)];
    for (const [index, stanza] of stanzas.entries())
      at(stanza.where, () => changeRole(disks[index] as NsdConfig, stanza));
    const vacating = forData.filter((disk) => !holdsData(disk));
    notes = checkVacating(config, fileSystem, { disks: vacating, used });
    settleMembers(config, fileSystem);
    const regrouped = disks.filter((disk, index) => failureGroupOf(disk) !== groups[index]);
    if (fileSystem.strictness === 'always') {
      const [shortage] = shortages(config, fileSystem, regrouped);
      if (shortage) throw new Error(`${fileSystem.name} has -K always, and ${shortage}`);
    }
    notes.push(...shortages(config, fileSystem, regrouped));
    if ([...vacating, ...regrouped].some(({ id }) => used.get(id))) {
      notes.push(`the data stays where it is until you run mmrestripefs ${fileSystem.name} -r`);
    }
  });
  return notes;
}

function changeRole(disk: NsdConfig, { usage, failureGroup, pool = disk.pool }: NsdStanza): void {
  if (pool !== disk.pool) throw new Error(`${disk.name} cannot change its pool: delete it, and add it again`);
  if (usage === undefined && failureGroup === undefined) throw new Error('give a usage or a failure group to change');
  if (pool !== SYSTEM_POOL.name && usage !== undefined && usage !== 'data-only') {
    throw new Error(`${disk.name} must stay dataOnly: only pool system holds metadata`);
  }
  disk.usage = usage ?? disk.usage;
  disk.failureGroup = failureGroup ?? disk.failureGroup;
}

/** Of the pools of these disks, those in which new data cannot get all its copies. */
function shortages(config: ClusterConfig, fileSystem: FileSystemConfig, disks: readonly NsdConfig[]): string[] {
  const open = disksIn(config, fileSystem).filter((disk) => takesNewData(disk) && !disk.stopped);
  return [...new Set(disks.filter(holdsData).map(({ pool }) => pool))].flatMap((pool) => {
    const groups = countGroups(open.filter((disk) => disk.pool === pool));
    const { dataCopies } = fileSystem;
    return groups < dataCopies
      ? `new data in pool ${pool} has failure groups for ${groups} of ${dataCopies} copies`
      : [];
  });
}
