/** The raw space of disks and pools, for mmdf and mmlspool. As in GPFS, every copy counts. */
import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import type { FileSystemConfig, PoolConfig } from '../../../cluster/membership/file-system-config.generated.js';
import type { NsdConfig } from '../../../cluster/membership/nsd-config.generated.js';
import { holdsData, takesNewData } from '../../../cluster/space/pools.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { fileSystemNamed } from '../../daemon/names.js';
import type { UsageReport } from '../../manager/protocol.generated.js';
import { disksOf, holdsMetadata } from '../cluster-facts.js';

const MANAGER_MS = 10_000;

export interface Space {
  readonly sizeBytes: number;
  readonly freeBytes: number;
}

export interface DiskSpace extends Space {
  readonly disk: NsdConfig;
  readonly isUp: boolean;
}

export interface Survey {
  readonly fileSystem: FileSystemConfig;
  readonly pools: readonly PoolConfig[];
  readonly disks: readonly DiskSpace[];
  readonly usage: UsageReport;
}

/** A pool comes with its first disk and goes with its last. */
export function poolsOf(config: ClusterConfig, { id, pools }: FileSystemConfig): PoolConfig[] {
  return pools.filter(({ name }) => disksOf(config, id).some(({ pool }) => pool === name));
}

/** Of one pool, or of all. */
export async function surveySpace(device: string, pool: string | undefined): Promise<Survey> {
  const admin = new AdminClient();
  const { config, upDisks } = await admin.call('view', {});
  const fileSystem = fileSystemNamed(config, device);
  const pools = poolsOf(config, fileSystem).filter(({ name }) => name === (pool ?? name));
  if (pools.length === 0) throw new Error(`${fileSystem.name} has no pool ${pool}`);
  const usage = await admin.call('usage', { fileSystem: fileSystem.name, timeoutMs: MANAGER_MS });
  // Metadata is kept in the members' state directories, so it uses up nothing of a disk.
  const freeBytesOf = (disk: NsdConfig): number =>
    usage.disks.find((space) => space.disk === disk.id)?.freeBytes ?? (holdsMetadata(disk) ? disk.sizeBytes : 0);
  const disks = pools
    .flatMap(({ name }) => disksOf(config, fileSystem.id).filter((disk) => disk.pool === name))
    .map((disk) => ({
      disk,
      sizeBytes: disk.sizeBytes,
      freeBytes: freeBytesOf(disk),
      isUp: upDisks.includes(disk.id),
    }));
  return { fileSystem, pools, disks, usage };
}

/** Whether its status lets the disk's free space be used. */
export function isOpen(disk: NsdConfig): boolean {
  return !holdsData(disk) || takesNewData(disk);
}

/** The free space of a disk that is suspended or leaving does not count. */
export function totalOf(disks: readonly DiskSpace[], includes: (disk: NsdConfig) => boolean): Space {
  const included = disks.filter(({ disk }) => includes(disk));
  return {
    sizeBytes: included.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0),
    freeBytes: included.reduce((sum, { disk, freeBytes }) => sum + (isOpen(disk) ? freeBytes : 0), 0),
  };
}

export function largestBytes(disks: readonly DiskSpace[], pool: string): number {
  return Math.max(0, ...disks.filter(({ disk }) => disk.pool === pool).map(({ sizeBytes }) => sizeBytes));
}
