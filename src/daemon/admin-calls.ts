/**
 * What a daemon does for its administrator. Each call is one connection to the admin socket: a line of JSON each way.
 * Nodes and file systems go by name. Relative paths start at the daemon's state directory.
 */
import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import type { FileCalls } from './calls/file-calls.js';
import type { FileSystemCalls } from './calls/file-system-calls.js';
import type { FilesetCalls } from './calls/fileset-calls.js';
import type { JoiningCalls } from './calls/joining-calls.js';
import type { MaintenanceCalls } from './calls/maintenance-calls.js';
import type { MountCalls } from './calls/mount-calls.js';
import type { NodeCalls } from './calls/node-calls.js';
import type { NsdCalls } from './calls/nsd-calls.js';
import type { QuotaCalls } from './calls/quota-calls.js';
import type { SnapshotCalls } from './calls/snapshot-calls.js';
import type { NodeReport } from './daemon.generated.js';

export const ADMIN_VERSION = 1;
/** For peers, as in GPFS. */
export const DEFAULT_PORT = 1191;

export interface Address {
  readonly host: string;
  readonly port: number;
}

export interface MountEntry {
  readonly fileSystem: string;
  readonly mountPoint: string;
}

export interface DaemonIdentity {
  readonly pid: number;
  readonly peerId: string;
  readonly port: number;
  /** Absent outside a cluster. */
  readonly clusterId?: string;
  /** Where it mounted each file system last. */
  readonly mounts: readonly MountEntry[];
}

/** What the node knows without asking another. */
export interface LocalView {
  readonly self: NodeId;
  readonly config: ClusterConfig;
  readonly report: NodeReport;
  /** 0 if there is none, as far as this node can tell. */
  readonly clusterManager: NodeId;
  readonly upDisks: readonly number[];
}

export type None = Record<string, never>;

export interface OnFileSystem {
  readonly fileSystem: string;
}

/** The calls that one node may also make on another. */
export interface SharedCalls
  extends JoiningCalls,
    NodeCalls,
    MountCalls,
    NsdCalls,
    FileSystemCalls,
    FileCalls,
    QuotaCalls,
    FilesetCalls,
    SnapshotCalls,
    MaintenanceCalls {
  identity(request: None): DaemonIdentity;
  view(request: None): LocalView;
}

export interface AdminCalls extends SharedCalls {
  /** Stops the node's service cleanly and ends the process. */
  shutdown(request: None): { committed: boolean };
}

export type CallName = keyof AdminCalls;
export type RequestOf<Name extends CallName> = Parameters<AdminCalls[Name]>[0];
export type ReplyOf<Name extends CallName> = ReturnType<AdminCalls[Name]>;
export type Handlers<Calls> = {
  [Name in keyof Calls]: Calls[Name] extends (request: infer Request) => infer Reply
    ? (request: Request) => Reply | Promise<Reply>
    : never;
};
export type AdminHandlers = Handlers<AdminCalls>;

export interface CallMessage {
  readonly version: number;
  readonly call: CallName;
  readonly request: unknown;
}

export interface ReplyMessage {
  readonly reply?: unknown;
  readonly error?: { readonly code: string; readonly message: string };
}
