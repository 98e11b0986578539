import type { FileSystemConfig, QosClass } from '../../../cluster/membership/file-system-config.generated.js';

/** In place of a pool's name: every pool that has no limit of its own for the class. */
export const ANY_POOL = '*';
/** As the IOPS of a limit. */
export const UNLIMITED = 0;

/** The configured IOPS for all nodes together, whether or not QoS is enabled. */
export function limitOf({ qosLimits }: Pick<FileSystemConfig, 'qosLimits'>, pool: string, qosClass: QosClass): number {
  const limitFor = (name: string): number | undefined =>
    qosLimits.find((limit) => limit.pool === name && limit.qosClass === qosClass)?.iops;
  return limitFor(pool) ?? limitFor(ANY_POOL) ?? UNLIMITED;
}
