/**
 * A disk is *sealed* when no session can commit another copy on it, for as long as its status stays:
 *
 * - this manager's configuration shows the status, so it leases no more runs there;
 * - the log says that no later manager may run on an older configuration;
 * - every session has declared its runs, and has since committed or returned those on the disk.
 */
import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import type { NsdConfig } from '../../../cluster/membership/nsd-config.generated.js';
import { settingsOf } from '../../../cluster/membership/settings.js';
import { RpcError } from '../../../cluster/rpc/method.js';
import { UNIT_BYTES, unitsOfDisk } from '../../../cluster/space/space.js';
import type { Job } from './job.js';

/** Resolves with the version of the configuration under which the disks were sealed. */
export async function seal(job: Job, select: (config: ClusterConfig) => NsdConfig[]): Promise<number> {
  const { manager, context } = job;
  job.requireWanted();
  const config = context.cluster.config();
  const disks = select(config);
  await manager.propose({ fence: { configVersion: config.version } });
  const leased = (): NsdConfig[] => disks.filter(({ id }) => manager.space.isLeased(id));
  const isSealed = async (): Promise<boolean> => {
    if (!manager.recovered) return false;
    if (leased().length > 0) await manager.space.reclaim(true);
    return leased().length === 0;
  };
  if (await job.waitFor(isSealed, settingsOf(config).callTimeoutMs)) return config.version;
  if (!manager.recovered) throw new RpcError('busy', 'the manager is waiting for nodes to report');
  const names = leased().map(({ name }) => name);
  throw new Error(`a node cannot finish the writes that it began on ${names.join(', ')}`);
}

export function usedBytesOf({ manager }: Job, disk: NsdConfig): number {
  return unitsOfDisk(disk) * UNIT_BYTES - manager.space.freeBytesOf(disk);
}

/**
 * Changes the configuration on the strength of a seal. Any change since then may have let data in, be it undone by now,
 * so the step is then repeated.
 */
export async function changeSealed(job: Job, version: number, edit: (config: ClusterConfig) => void): Promise<void> {
  await job.host.membership.change((config) => {
    job.requireWanted();
    if (config.version !== version) throw new RpcError('busy', 'the configuration keeps changing');
    edit(config);
  });
}
