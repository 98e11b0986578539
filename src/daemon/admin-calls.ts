/**
 * What a daemon does for its administrator. Each call is one connection to the admin socket: a line of JSON each way.
 * Nodes and file systems go by name. Relative paths start at the daemon's state directory.
 */
import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import type { Settings } from '../../cluster/membership/settings.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import type { CheckReport } from '../maintenance/fsck/fsck.js';
import type { UsageReport } from '../manager/protocol.generated.js';
import type { GroupState } from '../node/node.generated.js';
import type { NewFileSystem, NewNode, NewNsd } from '../node/set-up.js';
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
  /** What it mounts when it starts. */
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

type None = Record<string, never>;

interface OnFileSystem {
  readonly fileSystem: string;
}

export interface AdminCalls {
  identity(request: None): DaemonIdentity;
  /** `host` is where the others reach this node, which need not be what it listens on. */
  createCluster(request: { name: string; nodeName: string; host: string; settings?: Partial<Settings> }): void;
  /** Returns the configuration for the new node's `join`. For a known node it updates the address. */
  addNode(request: NewNode): ClusterConfig;
  join(request: { config: ClusterConfig }): void;
  /** The id of the cluster of the daemon at the address, if it has one. Both daemons need the same secret. */
  clusterAt(request: Address): string | undefined;
  /** Has a member with the same secret add this node, and joins. `host` is as in `createCluster`. */
  joinThrough(request: { member: Address; name: string; host: string; quorum: boolean }): void;
  createNsd(request: NewNsd): void;
  createFileSystem(request: NewFileSystem): void;
  setRootOwner(request: OnFileSystem & { uid: number; gid: number }): void;
  changeSettings(request: Partial<Settings>): void;
  /** Makes the mount point if need be. The node mounts there again whenever it starts. */
  mount(request: MountEntry): void;
  /** Commits afterwards. With `untilRestart` the node still mounts it at its next start. */
  unmount(request: OnFileSystem & { untilRestart?: boolean }): void;
  /** Stops the node's service cleanly and ends the process. */
  shutdown(request: None): { committed: boolean };
  /** Starts or stops the service of nodes, by default this one. Their processes stay. Returns what went wrong. */
  setRunning(request: { running: boolean; nodes?: readonly string[] }): string[];
  expel(request: { node: string; keepOut: boolean }): void;
  readmit(request: { node: string }): void;
  /** Moves a file system's manager, or else the cluster's. Returns the new manager's name. */
  moveManager(request: Partial<OnFileSystem> & { to?: string }): string;
  /** May take long. */
  check(request: OnFileSystem & { repair: boolean }): CheckReport;

  view(request: None): LocalView;
  /** Asks every node, in the order of the configuration. One that does not answer is `down`. */
  nodeReports(request: None): (NodeReport & { id: NodeId })[];
  /** The newest configuration and the voters of the cluster group. Needs quorum. */
  clusterState(request: None): { config: ClusterConfig; voters: NodeId[] };
  /** `undefined` if the file system has no manager. */
  groupState(request: OnFileSystem & { timeoutMs: number }): GroupState | undefined;
  usage(request: OnFileSystem & { timeoutMs: number }): UsageReport;
}

export type CallName = keyof AdminCalls;
export type RequestOf<Name extends CallName> = Parameters<AdminCalls[Name]>[0];
export type ReplyOf<Name extends CallName> = ReturnType<AdminCalls[Name]>;
export type AdminHandlers = {
  [Name in CallName]: (request: RequestOf<Name>) => ReplyOf<Name> | Promise<ReplyOf<Name>>;
};

export interface CallMessage {
  readonly version: number;
  readonly call: CallName;
  readonly request: unknown;
}

export interface ReplyMessage {
  readonly reply?: unknown;
  readonly error?: { readonly code: string; readonly message: string };
}
