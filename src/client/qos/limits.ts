import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import type { FileSystemConfig, QosClass, QosLimit } from '../../../cluster/membership/file-system-config.generated.js';

/** In place of a pool's name: every pool that has no limit of its own for the class. */
export const ANY_POOL = '*';
/** As the IOPS of a limit. */
export const UNLIMITED = 0;

export interface QosChange {
  readonly enable: boolean;
  /** Forget the earlier limits first. */
  readonly reset: boolean;
  /** Each replaces the earlier one for its pool and class. */
  readonly limits: readonly QosLimit[];
}

/** The configured IOPS for all nodes together, whether or not QoS is enabled. */
export function limitOf({ qosLimits }: FileSystemConfig, pool: string, qosClass: QosClass): number {
  const limitFor = (name: string): number | undefined =>
    qosLimits.find((limit) => limit.pool === name && limit.qosClass === qosClass)?.iops;
  return limitFor(pool) ?? limitFor(ANY_POOL) ?? UNLIMITED;
}

/** The pools that have disks. */
export function poolNames({ nsds }: ClusterConfig, { id, pools }: FileSystemConfig): string[] {
  return pools
    .map(({ name }) => name)
    .filter((name) => nsds.some((disk) => disk.fileSystem === id && disk.pool === name));
}

export function checkPool(config: ClusterConfig, fileSystem: FileSystemConfig, name: string): void {
  const names = poolNames(config, fileSystem);
  if (!names.includes(name)) throw new Error(`${fileSystem.name} has no pool ${name}; it has ${names.join(', ')}`);
}

/** Edits a draft configuration. */
export function changeQos(config: ClusterConfig, fileSystem: FileSystemConfig, change: QosChange): void {
  let limits = change.reset ? [] : fileSystem.qosLimits;
  for (const limit of change.limits) {
    if (limit.pool !== ANY_POOL) checkPool(config, fileSystem, limit.pool);
    limits = [...limits.filter(({ pool, qosClass }) => pool !== limit.pool || qosClass !== limit.qosClass), limit];
  }
  fileSystem.qosEnabled = change.enable;
  fileSystem.qosLimits = limits;
}
