import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import type { NsdConfig } from '../../../cluster/membership/nsd-config.generated.js';
import { isUp } from '../../../cluster/nsd/serving.js';
import { countGroups, takesNewData } from '../../../cluster/space/pools.js';
import { assignDisks } from '../../node/disk-roles.js';
import type { FileSystemHost } from '../../node/file-system-host.js';
import type { DiskList } from '../../stanzas/disk-list.js';
import { requireUnsuspended } from '../jobs/jobs.js';
import { settleMembers } from './checks.js';
import { disksIn, fileSystemIn } from './disk-facts.js';

export interface Addition extends DiskList {
  /** Refuse a disk that its server cannot use now. */
  readonly verify?: boolean;
}

export interface Added {
  readonly disks: NsdConfig[];
  readonly notes: string[];
}

/** They take data at once. If they bring a failure group that allows more copies, the rebuilder makes those. */
export async function addDisks(host: FileSystemHost, { nsds, pools, verify = true }: Addition): Promise<Added> {
  requireUnsuspended(host);
  let added: Added = { disks: [], notes: [] };
  await host.membership.change((config) => {
    const fileSystem = fileSystemIn(config, host);
    added = assignDisks(config, fileSystem, nsds, pools);
    if (verify) requireUp(config, added.disks);
    settleMembers(config, fileSystem);
    const open = disksIn(config, fileSystem).filter(takesNewData);
    for (const pool of new Set(added.disks.filter(takesNewData).map((disk) => disk.pool))) {
      const groups = countGroups(open.filter((disk) => disk.pool === pool));
      if (groups >= fileSystem.dataCopies) continue;
      added.notes.push(`pool ${pool} has failure groups for only ${groups} of ${fileSystem.dataCopies} copies`);
    }
  });
  return added;
}

export function requireUp(config: ClusterConfig, disks: readonly NsdConfig[]): void {
  const down = disks.find((disk) => !isUp(config, disk));
  if (down) throw new Error(`NSD ${down.name} is down, so it cannot be verified: start its server, or give -v no`);
}
