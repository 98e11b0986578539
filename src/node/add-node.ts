import type { ClusterConfig, NodeConfig } from '../../cluster/membership/config.generated.js';
import { checkName } from './naming.js';
import type { Node } from './node.js';

export type NewNode = Pick<NodeConfig, 'name' | 'peerId' | 'host' | 'port' | 'quorum'>;

/** Resolves with the configuration to hand to the new node. Adding the same node again only updates its address. */
export function addNode(node: Node, added: NewNode): Promise<ClusterConfig> {
  checkName('node', added.name);
  return node.membership.change((config) => {
    const known = config.nodes.find(({ name, peerId }) => name === added.name || peerId === added.peerId);
    if (!known) config.nodes.push({ ...added, id: ++config.lastNodeId, incarnation: 0, expelled: false });
    else if (known.name === added.name && known.peerId === added.peerId) Object.assign(known, added);
    else
      throw new Error(
        `the cluster already has node ${known.name} with ${known.name === added.name ? 'another' : 'that'} key`,
      );
  });
}
