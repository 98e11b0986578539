import { RpcError } from '../rpc/method.js';
import type { NodeId } from '../rpc/transport.js';
import { nodeOf } from './cluster-view.js';
import type { ClusterConfig } from './config.generated.js';
import { settingsOf } from './settings.js';

/** Of the configuration, and of the commands and records of the cluster group. */
export const CONFIG_FORMAT = 1;

const SHORTEST_LEASE_MS = 100;
const LONGEST_LEASE_MS = 3_600_000;

export function checkFormat(format: number): void {
  if (format <= CONFIG_FORMAT) return;
  throw new Error(
    `the cluster configuration has format ${format}, but this release reads only up to format ${CONFIG_FORMAT}; ` +
      'upgrade Shoal on this node',
  );
}

export function quorumNodesOf(config: ClusterConfig): NodeId[] {
  return config.nodes.filter((node) => node.quorum).map((node) => node.id);
}

export function nameOf(config: ClusterConfig, id: NodeId): string {
  return nodeOf(config, id)?.name ?? `node ${id}`;
}

/** Why no cluster could run on this configuration, if so. */
export function flawOf(config: ClusterConfig): RpcError | undefined {
  const invalid = (message: string): RpcError => new RpcError('invalid-config', message);
  const ids = new Set(config.nodes.map((node) => node.id));
  if (ids.size < config.nodes.length || ids.has(0)) return invalid('each node needs a number of its own, from 1');
  if (quorumNodesOf(config).length === 0) return invalid('a cluster needs at least one quorum node');
  const leaseMs = settingsOf(config).leaseDurationMs;
  if (!Number.isInteger(leaseMs) || leaseMs < SHORTEST_LEASE_MS || leaseMs > LONGEST_LEASE_MS) {
    return invalid(`leaseDurationMs must be a whole number from ${SHORTEST_LEASE_MS} to ${LONGEST_LEASE_MS}`);
  }
  return undefined;
}

/** Why `next` may not replace `current`, if so. */
export function objectionTo(current: ClusterConfig, next: ClusterConfig): RpcError | undefined {
  // Dropping the node would end its incarnation while its lease is running.
  const active = current.nodes.find((node) => node.incarnation > 0 && !nodeOf(next, node.id));
  if (!active) return flawOf(next);
  return new RpcError('node-active', `${active.name} is still active; shut it down or expel it before removing it`);
}
