/**
 * The state machine of the cluster group. A command that does not fit the state changes nothing; its proposer reads the
 * state to see what became of it.
 *
 *   state      ClusterState
 *   node/ID    NodeHistory, kept after the node's removal so that its last change is still recognised
 */
import type { StateWriter } from '../raft/replica.js';
import type { NodeId } from '../rpc/transport.js';
import { type Incarnation, nodeOf } from './cluster-view.js';
import type { ClusterConfig } from './config.generated.js';
import { checkFormat, objectionTo } from './config-rules.js';
import { type Change, ClusterState, Command, type Join, NodeHistory } from './membership.generated.js';
import { settingsOf } from './settings.js';

type StateReader = Pick<StateWriter, 'get'>;

const STATE_KEY = 'state';
const historyKey = (node: NodeId): string => `node/${node}`;

/** `undefined` until the cluster has been founded. */
export function readState(store: StateReader): ClusterState | undefined {
  const bytes = store.get(STATE_KEY);
  const state = bytes && ClusterState.decode(bytes);
  if (state) checkFormat(state.config.format);
  return state;
}

export function readHistory(store: StateReader, node: NodeId): NodeHistory {
  const bytes = store.get(historyKey(node));
  return bytes ? NodeHistory.decode(bytes) : { joinId: 0, joinedAt: 0, changeId: 0 };
}

export function applyCommand(store: StateWriter, bytes: Uint8Array): void {
  const command = Command.decode(bytes);
  checkFormat(command.format);
  const state = readState(store);
  if (!state) {
    if (command.found) writeState(store, command.found, 0);
    return;
  }
  const next = nextConfig(store, state.config, command);
  if (next) writeState(store, { ...next, version: state.config.version + 1 }, state.longestLeaseMs);
  else if (command.longLeasesOver === state.config.version) writeState(store, state.config, 0);
}

function nextConfig(store: StateWriter, config: ClusterConfig, command: Command): ClusterConfig | undefined {
  const { origin } = command;
  if (command.join) return join(store, config, origin, command.join);
  if (command.change) return change(store, config, origin, command.change);
  if (command.end) return end(config, command.end);
  if (command.leave) {
    const { joinId, joinedAt } = readHistory(store, origin);
    if (joinId === command.leave) return end(config, joinedAt);
  }
  return undefined;
}

function join(store: StateWriter, config: ClusterConfig, origin: NodeId, request: Join): ClusterConfig | undefined {
  const node = nodeOf(config, origin);
  const history = readHistory(store, origin);
  if (!node || node.expelled || history.joinId === request.id) return undefined;
  // Whoever asks must have seen the node's last join. A process that died before that join cannot have.
  if (request.seenVersion < history.joinedAt) return undefined;
  node.incarnation = config.version + 1;
  store.put(historyKey(origin), NodeHistory.encode({ ...history, joinId: request.id, joinedAt: node.incarnation }));
  return config;
}

function end(config: ClusterConfig, incarnation: Incarnation): ClusterConfig | undefined {
  const node = config.nodes.find((candidate) => candidate.incarnation === incarnation);
  if (!node) return undefined;
  node.incarnation = 0;
  return config;
}

function change(store: StateWriter, config: ClusterConfig, origin: NodeId, request: Change): ClusterConfig | undefined {
  if (request.config.version !== config.version || objectionTo(config, request.config)) return undefined;
  store.put(historyKey(origin), NodeHistory.encode({ ...readHistory(store, origin), changeId: request.id }));
  const nodes = request.config.nodes.map((node) => ({
    ...node,
    incarnation: nodeOf(config, node.id)?.incarnation ?? 0,
  }));
  return { ...request.config, format: config.format, id: config.id, nodes };
}

export function writeState(store: StateWriter, config: ClusterConfig, earlierLeaseMs: number): void {
  const longestLeaseMs = Math.max(earlierLeaseMs, settingsOf(config).leaseDurationMs);
  store.put(STATE_KEY, ClusterState.encode({ config, longestLeaseMs }));
}
