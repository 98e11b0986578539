/** What the administration of NSDs asks of other nodes. */
import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import { nameOf } from '../../cluster/membership/config-rules.js';
import type { Sighting, Volume } from '../../cluster/nsd/nsd.generated.js';
import { CATCH_UP, FIND } from '../../cluster/nsd/nsd-methods.js';
import { isActive } from '../../cluster/nsd/serving.js';
import { hasCode, type Method } from '../../cluster/rpc/method.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { messageOf } from '../../cluster/runtime/runtime.js';
import type { Node } from './node.js';

const MAX_SERVERS = 8;
const DISK_TIMEOUT_MS = 30_000;
const CATCH_UP_TIMEOUT_MS = 2000;

/** The newest that the cluster has. */
export function freshConfig({ membership }: Node): Promise<ClusterConfig> {
  return membership.change(() => {});
}

/** A failure names the node. */
export async function askServer<Request, Reply>(
  node: Node,
  server: NodeId,
  method: Method<Request, Reply>,
  request: Request,
): Promise<Reply> {
  try {
    return await node.rpc.call(server, method, request, DISK_TIMEOUT_MS);
  } catch (error) {
    const name = nameOf(node.membership.config(), server);
    if (hasCode(error, 'timeout', 'unreachable')) throw new Error(`${name} does not answer`);
    throw new Error(hasCode(error, 'unknown-method') ? `${name} is shut down` : `on ${name}, ${messageOf(error)}`);
  }
}

/** Where a node sees each of the volumes. Never rejects. */
export async function findOn(node: Node, server: NodeId, volumes: Volume[]): Promise<Sighting[]> {
  const config = node.membership.config();
  const name = nameOf(config, server);
  try {
    if (!isActive(config, server) && server !== node.options.self) throw new Error(`${name} is not active`);
    const { sightings } = await askServer(node, server, FIND, { volumes });
    return sightings.map((each) => ({ ...each, problem: each.problem && `on ${name}, ${each.problem}` }));
  } catch (error) {
    return volumes.map(() => ({ path: '', blockDevice: false, problem: messageOf(error) }));
  }
}

/** The servers of a directly attached disk: the active nodes that see it, `first` ahead of the others. */
export async function nodesSeeing(node: Node, volume: Volume, first: NodeId): Promise<NodeId[]> {
  const nodes = [...new Set([first, ...node.membership.config().nodes.map(({ id }) => id)])];
  const sightings = await Promise.all(nodes.map((id) => findOn(node, id, [volume])));
  return nodes.filter((_, index) => sightings[index]?.[0]?.path).slice(0, MAX_SERVERS);
}

export function checkServers(config: ClusterConfig, servers: readonly NodeId[]): void {
  if (servers.length > MAX_SERVERS) throw new Error(`an NSD has 1 to ${MAX_SERVERS} servers, not ${servers.length}`);
  for (const [index, server] of servers.entries()) {
    if (!config.nodes.some(({ id }) => id === server)) throw new Error(`the cluster has no node ${server}`);
    if (servers.indexOf(server) < index) throw new Error(`server ${nameOf(config, server)} is listed twice`);
  }
}

/** Waits until the active nodes have this node's configuration. One that is silent will fetch it with its next lease. */
export async function spreadConfig({ rpc, membership }: Node): Promise<void> {
  const { nodes, version: configVersion } = membership.config();
  const active = nodes.filter(({ incarnation }) => incarnation > 0);
  await Promise.allSettled(active.map(({ id }) => rpc.call(id, CATCH_UP, { configVersion }, CATCH_UP_TIMEOUT_MS)));
}

/** Like `at`, for work that waits, and for a disk that may come from no file. */
export async function about<T>(where: string | undefined, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw where === undefined ? error : new Error(`${where}: ${messageOf(error)}`);
  }
}
