/**
 * One member's view of a key-value store that Raft replicates. Both the cluster group and the metadata groups are
 * built on this.
 *
 * A group is founded by one node, as its only voter. Every other member starts with empty stores and is brought in by
 * the leader, so a new member and one that lost its stores take the same path.
 */
import type { NodeId } from '../rpc/transport.js';
import type { Key, StoreReader, StoreSnapshot } from '../storage/store.js';

/** The state as one command sees it. Keys that start with `\xff\xff` are reserved. */
export interface StateWriter {
  get(key: Key): Uint8Array | undefined;
  put(key: Key, value: Uint8Array): void;
  delete(key: Key): void;
}

/** Deterministic: the same state and command give the same changes on every member. The result goes to the proposer. */
export type StateMachine<Outcome> = (state: StateWriter, command: Uint8Array) => Outcome;

export interface ReplicaStatus {
  readonly term: number;
  /** As far as this member knows; 0 for none. */
  readonly leader: NodeId;
  /** This member is the leader, and has applied everything that earlier leaders committed. */
  readonly leading: boolean;
  readonly voters: readonly NodeId[];
  readonly learners: readonly NodeId[];
  readonly appliedIndex: number;
}

export interface Replica<Outcome> {
  /** Everything applied so far. On a member that is not leading it may be behind, or empty. */
  readonly state: StoreReader;
  status(): ReplicaStatus;
  /** The state at exactly `appliedIndex`. */
  snapshot(): StoreSnapshot & { readonly appliedIndex: number };
  /**
   * Calls the listener, synchronously, when the term, the leader, `leading` or the members change, and when a snapshot
   * has replaced the state. Returns the function that ends this.
   */
  watch(listener: () => void): () => void;
  /**
   * Commands are applied in the order of these calls. Resolves once the command is durable on a majority and applied
   * here. Rejects with the `RpcError` `not-leader` when leadership is or gets lost (the command may commit all the
   * same), or `busy` when too much is uncommitted.
   */
  propose(command: Uint8Array): Promise<Outcome>;
  /** Resolves once a majority has confirmed, after this call, that this member leads. Rejects with `not-leader`. */
  confirmLeadership(): Promise<void>;
  /**
   * The voters that the group should have. While this member leads it works towards them one change at a time: a new
   * node is a learner until it has caught up, and a leader that is not wanted hands over first.
   */
  setWantedVoters(voters: readonly NodeId[]): void;
  /** Resolves once another member leads: `to`, or else the best one in reach. Rejects with `transfer-failed`. */
  transferLeadership(to?: NodeId): Promise<void>;
  /** Writes out what is buffered and closes the stores. */
  stop(): Promise<void>;
}
