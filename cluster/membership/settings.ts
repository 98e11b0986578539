import type { ClusterConfig } from './config.generated.js';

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
};

export type Settings = Readonly<typeof DEFAULT_SETTINGS>;

const parsed = new WeakMap<ClusterConfig, Settings>();

export function settingsOf(config: ClusterConfig): Settings {
  let settings = parsed.get(config);
  if (!settings) {
    const changed = config.settings.map(({ name, value }) => [name, Number(value)]);
    settings = { ...DEFAULT_SETTINGS, ...Object.fromEntries(changed) } as Settings;
    parsed.set(config, settings);
  }
  return settings;
}
