import type { NodeId } from '../rpc/transport.js';
import type { ClusterConfig, NodeConfig } from './config.generated.js';

/** One stay of one node in the cluster, from joining to leaving or being expelled. Above 0, rising, never reused. */
export type Incarnation = number;

/** What the services of a node know of the cluster. */
export interface ClusterView {
  readonly self: NodeId;
  /** The newest committed configuration that this node has seen. Never changed in place, and never older than before. */
  config(): ClusterConfig;
  /**
   * This process's incarnation: 0 before it has joined, and from learning that it was expelled until it has joined
   * again. While it is above 0, `config()` is at least as new as the join.
   */
  incarnation(): Incarnation;
  /** For how long the incarnation is sure to last. At 0 the node must serve nothing from its caches. */
  leaseLeftMs(): number;
  /** Calls the listener, synchronously, on a new configuration or incarnation, and when a lapsed lease is renewed. */
  watch(listener: () => void): () => void;
  /** Fetches the configuration now rather than with the next renewal. */
  refresh(): void;
  /**
   * Asks the cluster manager to end an incarnation that does not answer this node. It does so once its lease is out.
   * Accusations are dropped while this node's own lease is lapsed, so repeat them for as long as the silence lasts.
   */
  accuse(incarnation: Incarnation, reason: string): void;
}

/** False also for an incarnation too new for this configuration to know. */
export function hasEnded(config: ClusterConfig, incarnation: Incarnation): boolean {
  return incarnation <= config.version && !config.nodes.some((node) => node.incarnation === incarnation);
}

export function nodeOf(config: ClusterConfig, id: NodeId): NodeConfig | undefined {
  return config.nodes.find((node) => node.id === id);
}

/** A forced quorum gave it up and revoked its key. It stays on record for as long as disks name it. */
export function isLost(node: NodeConfig): boolean {
  return node.peerId === '';
}

/** A quorum node is a manager node unless it was designated otherwise. */
export function isManagerNode({ manager, quorum }: NodeConfig): boolean {
  return manager ?? quorum;
}
