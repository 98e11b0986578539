/** Changes what nodes are designated as, and where they are found. */
import { isLost, isManagerNode, nodeOf } from '../../cluster/membership/cluster-view.js';
import type { ClusterConfig, NodeConfig } from '../../cluster/membership/config.generated.js';
import { nameOf, quorumNodesOf } from '../../cluster/membership/config-rules.js';
import { isMajority } from '../../cluster/raft/membership.js';
import { RpcError } from '../../cluster/rpc/method.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { sleep } from '../../cluster/runtime/runtime.js';
import { checkAddress } from '../node/add-node.js';
import type { Node } from '../node/node.js';

const FOLLOW_MS = 30_000;
const POLL_MS = 50;
const MANAGER_MS = 3000;

export type NodeChange = Pick<NodeConfig, 'id'> &
  Partial<Pick<NodeConfig, 'quorum' | 'manager' | 'adminName' | 'host' | 'port'>>;

/** Resolves, once the voters and the managers have followed, with what the administrator should know. */
export async function changeNodes(node: Node, changes: readonly NodeChange[]): Promise<string[]> {
  const answering = await node.membership.activeNodes();
  const config = await node.membership.change((draft) => {
    const before = quorumNodesOf(draft);
    for (const change of changes) applyChange(draft, change);
    for (const { id, host } of changes) if (host) checkAddress(draft.nodes, nodeOf(draft, id) as NodeConfig);
    if (`${before}` !== `${quorumNodesOf(draft)}`) checkQuorum(draft, answering);
  });
  const notes: string[] = [];
  if (changes.some(({ quorum }) => quorum !== undefined)) notes.push(...(await awaitVoters(node, answering)));
  if (changes.some(({ manager }) => manager !== undefined)) await moveManagers(node, answering);
  for (const { id, manager } of changes) {
    if (manager && config.fileSystems.length > 0 && !config.fileSystems.some(({ members }) => members.includes(id))) {
      notes.push(`${nameOf(config, id)} can manage a file system only once it serves one of its metadata disks`);
    }
  }
  return notes;
}

export function checkQuorum(draft: ClusterConfig, answering: readonly NodeId[]): void {
  const wanted = quorumNodesOf(draft);
  if (wanted.length === 0) throw new Error('a cluster needs at least one quorum node');
  if (isMajority(wanted, (id) => answering.includes(id))) return;
  const away = wanted.filter((id) => !answering.includes(id)).map((id) => nameOf(draft, id));
  throw new Error(
    `that would leave the cluster without quorum: of ${wanted.length} quorum nodes, ${away.join(', ')} would not be active`,
  );
}

/** Waits until the cluster group has taken every step that it can, and describes those that must wait for a node. */
export async function awaitVoters({ membership, options }: Node, answering: readonly NodeId[]): Promise<string[]> {
  const { clock } = options.runtime;
  for (const deadlineMs = clock.now() + FOLLOW_MS; clock.now() < deadlineMs; await sleep(clock, POLL_MS)) {
    const voters = await membership.voters();
    const config = membership.config();
    const wanted = quorumNodesOf(config);
    const missing = wanted.filter((id) => !voters.includes(id));
    if (voters.length > wanted.length || missing.some((id) => answering.includes(id))) continue;
    const staying = voters.filter((id) => !wanted.includes(id)).map((id) => nameOf(config, id));
    const meanwhile = staying.length > 0 ? `; until then ${staying.join(', ')} keeps its vote` : '';
    return missing.map((id) => `${nameOf(config, id)} gets its vote when it starts${meanwhile}`);
  }
  throw new RpcError('timeout', `the change is recorded, but the voters have not followed it in ${FOLLOW_MS / 1000} s`);
}

function applyChange(draft: ClusterConfig, { id, quorum, manager, adminName, host, port }: NodeChange): void {
  const node = nodeOf(draft, id);
  if (!node) throw new Error(`the cluster has no node ${id}`);
  if (isLost(node) && (quorum || manager)) throw new Error(`${node.name} was given up by a forced quorum`);
  node.manager = manager ?? isManagerNode(node);
  node.quorum = quorum ?? node.quorum;
  node.host = host ?? node.host;
  node.port = port ?? node.port;
  if (adminName !== undefined) node.adminName = adminName === node.name ? undefined : adminName || undefined;
  for (const other of draft.nodes.filter((each) => each !== node)) {
    if (adminName && [other.name, other.adminName].includes(adminName)) {
      throw new Error(`${adminName} is a name of ${other.name}`);
    }
  }
}

/** A client stays the manager of a file system only if none of its members is an active manager node. */
async function moveManagers(node: Node, answering: readonly NodeId[]): Promise<void> {
  const config = node.membership.config();
  const able = config.nodes.filter((each) => isManagerNode(each) && answering.includes(each.id)).map(({ id }) => id);
  for (const { name, members } of config.fileSystems) {
    const host = node.host(name);
    const group = await host?.groupState(MANAGER_MS);
    if (!group || able.includes(group.manager)) continue;
    const successor = able.find((id) => members.includes(id) && group.voters.includes(id));
    if (successor !== undefined) await host?.moveManager(successor);
  }
}
