/** Who serves a disk, and whether it can be used, as far as the configuration tells. */
import { nodeOf } from '../membership/cluster-view.js';
import type { ClusterConfig } from '../membership/config.generated.js';
import type { NsdConfig } from '../membership/nsd-config.generated.js';
import type { NodeId } from '../rpc/transport.js';

export function serverOf(disk: NsdConfig): NodeId {
  return disk.servers[0] ?? 0;
}

/** Whether the cluster as a whole takes the disk to be working. */
export function isUp(config: ClusterConfig, disk: NsdConfig): boolean {
  return !disk.failed && !disk.stopped && (nodeOf(config, serverOf(disk))?.incarnation ?? 0) > 0;
}
