import { nodeOf } from '../../cluster/membership/cluster-view.js';
import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import { quorumNodesOf } from '../../cluster/membership/config-rules.js';
import { settingsOf } from '../../cluster/membership/settings.js';
import { hasCode, RpcError } from '../../cluster/rpc/method.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import type { Service } from '../daemon/service.js';
import { poll } from '../daemon/waiting.js';

const ELECTION_MS = 3000;
const MAX_LEASE_WAIT_MS = 20_000;

/** On a member: gives a node that is not active another key. Resolves with the configuration to hand to that node. */
export async function replaceKey(service: Service, id: NodeId, peerId: string): Promise<ClusterConfig> {
  const { membership } = service.running();
  // A node that has only just died still has its lease.
  const waitMs = Math.min(MAX_LEASE_WAIT_MS, 2 * settingsOf(membership.config()).leaseDurationMs + ELECTION_MS);
  await poll(waitMs, () => !nodeOf(membership.config(), id)?.incarnation || !membership.hasQuorum());
  try {
    return await membership.change((draft) => {
      const node = nodeOf(draft, id);
      if (!node) throw new RpcError('unknown-node', `the cluster has no node ${id}`);
      if (node.peerId === peerId) return;
      const twin = draft.nodes.find((other) => other.peerId === peerId);
      if (twin) throw new RpcError('node-exists', `the daemon at the address of ${node.name} is ${twin.name}`);
      if (node.incarnation > 0) {
        throw new RpcError('node-active', `${node.name} is still active with its old key: shut it down first`);
      }
      node.peerId = peerId;
    });
  } catch (error) {
    const others = quorumNodesOf(membership.config()).filter((voter) => voter !== id);
    const isPair = others.length === 1 && others[0] === membership.self && nodeOf(membership.config(), id)?.quorum;
    if (!hasCode(error, 'no-quorum') || !isPair) throw error;
    // Of two voters, each holds all that is committed and neither can act alone. Raft lets one rebuild the other.
    await service.addresses.record([{ node: id, peerId }]);
    return membership.config();
  }
}
