import type { ClusterConfig, NodeConfig } from '../../cluster/membership/config.generated.js';
import { formatAddress, isDialable, isSameAddress } from '../../cluster/network/addresses.js';
import { RpcError } from '../../cluster/rpc/method.js';
import { checkName } from './naming.js';
import type { Node } from './node.js';

export type NewNode = Pick<NodeConfig, 'name' | 'peerId' | 'host' | 'port' | 'quorum' | 'manager' | 'adminName'>;

/** Resolves with the configuration to hand to the new node. */
export function addNode(node: Node, added: NewNode): Promise<ClusterConfig> {
  return node.membership.change((config) => void admitNode(config, added));
}

/** Edits a draft configuration. Adding the same node again only updates its address. */
export function admitNode(config: ClusterConfig, added: NewNode): NodeConfig {
  const { name, peerId, host, port } = added;
  checkName('node', name);
  const known = config.nodes.find((node) => node.peerId === peerId);
  if (known && known.name !== name) throw new RpcError('node-exists', `the cluster knows ${name} as ${known.name}`);
  if (!known && config.nodes.some((node) => node.name === name)) {
    throw new RpcError(
      'node-exists',
      `the cluster already has node ${name} with another key; if that node lost its state, run \`shoal mmsdrrestore\``,
    );
  }
  const node = known ?? { ...added, id: ++config.lastNodeId, incarnation: 0, expelled: false };
  if (!known) config.nodes.push(node);
  checkAddress(config.nodes, Object.assign(node, { host, port }));
  return node;
}

export function checkAddress(nodes: readonly NodeConfig[], node: NodeConfig): void {
  const address = formatAddress(node.host, node.port);
  if (!isDialable(node)) throw new RpcError('invalid-address', `${JSON.stringify(address)} is no address of a node`);
  const other = nodes.find((other) => other.id !== node.id && other.peerId !== '' && isSameAddress(other, node));
  if (!other) return;
  throw new RpcError(
    'node-exists',
    `${address} is the address of ${other.name}; if that node lost its state, run \`shoal mmsdrrestore\``,
  );
}
