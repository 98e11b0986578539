import type { ClusterConfig, NodeConfig } from './config.generated.js';
import { CONFIG_FORMAT, flawOf } from './config-rules.js';
import { DEFAULT_SETTINGS, type Settings } from './settings.js';

export interface Founding {
  readonly name: string;
  readonly id: string;
  readonly node: Pick<NodeConfig, 'name' | 'peerId' | 'host' | 'port' | 'manager' | 'adminName'>;
  readonly settings?: Partial<Settings>;
}

/** The configuration of a new cluster, whose only member is quorum node 1. */
export function firstConfig({ name, id, node, settings = {} }: Founding): ClusterConfig {
  const config: ClusterConfig = {
    format: CONFIG_FORMAT,
    version: 1,
    name,
    id,
    nodes: [{ ...node, id: 1, quorum: true, incarnation: 0, expelled: false }],
    nsds: [],
    fileSystems: [],
    settings: Object.entries(settings)
      .filter(([key, value]) => value !== undefined && value !== DEFAULT_SETTINGS[key as keyof Settings])
      .map(([key, value]) => ({ name: key, value: String(value) })),
    lastNodeId: 1,
    lastNsdId: 0,
    lastFileSystemId: 0,
  };
  const flaw = flawOf(config);
  if (flaw) throw flaw;
  return config;
}
