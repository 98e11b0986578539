import type { NodeId } from '../rpc/transport.js';
import { nodeOf } from './cluster-view.js';
import type { ClusterConfig, Setting } from './config.generated.js';

export type ReadReplicaPolicy = 'default' | 'local' | 'fastest';

/** The cluster's tunable values and their defaults. */
export const DEFAULT_SETTINGS = {
  /** Memory for data that is waiting to be written or has been read ahead. */
  pagepoolBytes: 256 << 20,
  /** Inodes that a node caches, with their tokens. */
  maxFilesToCache: 30_000,
  /** How long a silent node keeps its tokens. */
  leaseDurationMs: 5000,
  /** How long a call waits for quorum, a manager or a token before it fails. */
  callTimeoutMs: 60_000,
  /** How long a disk may be away before its copies are rebuilt elsewhere. */
  rebuildDelayMs: 300_000,
  /** Which copy a node reads first. */
  readReplicaPolicy: 'default' as ReadReplicaPolicy,
  /** From one scheduled scrub of a file system to the next; 0 for none. */
  scrubIntervalMs: 30 * 86_400_000,
  /** Whether a daemon starts its node without waiting for `mmstartup`. */
  autoload: true,
  /** The nodes that may run a long job which names none, as `-N` would give them. Empty for any. */
  defaultHelperNodes: '',
  /** The largest block size that a new file system may have. */
  maxBlockBytes: 16 << 20,
  /** The port of a new node whose address names none. */
  tscTcpPort: 1191,
};

export type Settings = Readonly<typeof DEFAULT_SETTINGS>;

const parsed = new WeakMap<ClusterConfig, Settings>();

/**
 * The values in force. For a node's own copy of the configuration, which is what `ClusterView.config()` returns, they
 * include those set for that node alone. For any other, such as a draft, they are the common ones.
 */
export function settingsOf(config: ClusterConfig): Settings {
  return parsed.get(config) ?? settingsOn(config, undefined);
}

/** Makes a node's own copy of a configuration. */
export function heldBy(node: NodeId, config: ClusterConfig): ClusterConfig {
  const copy = { ...config };
  parsed.set(copy, settingsOn(copy, node));
  return copy;
}

export function settingsOn(config: ClusterConfig, node: NodeId | undefined): Settings {
  const common = config.settings.filter((setting) => setting.node === undefined);
  // A temporary value is always stored after the lasting one.
  const own = config.settings.filter((each) => node !== undefined && each.node === node && isInForce(config, each));
  const changed = [...common, ...own].filter(({ name }) => Object.hasOwn(DEFAULT_SETTINGS, name));
  return { ...DEFAULT_SETTINGS, ...Object.fromEntries(changed.map((setting) => [setting.name, typedValue(setting)])) };
}

/** False once its node is gone, or for a temporary value, that node's incarnation. */
export function isInForce(config: ClusterConfig, { node, incarnation }: Setting): boolean {
  if (node === undefined) return true;
  const holder = nodeOf(config, node);
  return holder !== undefined && (incarnation ?? holder.incarnation) === holder.incarnation;
}

export function typedValue({ name, value }: Setting): Settings[keyof Settings] {
  const kind = typeof DEFAULT_SETTINGS[name as keyof Settings];
  if (kind === 'boolean') return value === 'true';
  return kind === 'number' ? Number(value) : value;
}
