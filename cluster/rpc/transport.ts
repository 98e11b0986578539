/**
 * Frames between the members of a cluster: libp2p in a daemon, a faulty network in the simulator.
 *
 * A transport vouches for the sender and the contents of a frame. It may lose, repeat or reorder frames, though it does
 * so only around a broken connection, and it never hands a process a frame that was sent to its predecessor.
 */

/** A node's number in its cluster, from 1. Numbers are not reused. */
export type NodeId = number;

/** Each lane is a connection of its own, so that heartbeats and revokes never queue behind file data. */
export type Lane = 'control' | 'bulk';

export const MAX_FRAME_BYTES = 32 << 20;

export interface Receiver {
  /** The receiver owns `frame`. If this throws, the frame was malformed and the transport drops the connection. */
  frame(from: NodeId, lane: Lane, frame: Uint8Array): void;
  /** The connection broke or could not be made: frames sent so far on this lane may never arrive. */
  lost(peer: NodeId, lane: Lane): void;
}

export interface Transport {
  /** Queues one frame, made of `parts`, which must not change afterwards. Connects if need be. Never throws. */
  send(to: NodeId, lane: Lane, parts: readonly Uint8Array[]): void;
  /** Bytes queued and not yet handed to the network. */
  backlogBytes(to: NodeId, lane: Lane): number;
  listen(receiver: Receiver): void;
}
