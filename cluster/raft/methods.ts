import { defineMethod, type Method } from '../rpc/method.js';
import { Empty } from '../rpc/rpc.generated.js';
import { RaftMessage, SnapshotChunk, SnapshotReply } from './raft.generated.js';

export interface RaftMethods {
  readonly message: Method<RaftMessage, Empty>;
  readonly snapshot: Method<SnapshotChunk, SnapshotReply>;
}

export function raftMethods(group: string): RaftMethods {
  return {
    message: defineMethod(`${group}.raft`, RaftMessage, Empty),
    snapshot: defineMethod(`${group}.raft-snapshot`, SnapshotChunk, SnapshotReply, 'bulk'),
  };
}
