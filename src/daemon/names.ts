/** Finds what an administrator has named. */
import type { ClusterConfig, NodeConfig } from '../../cluster/membership/config.generated.js';
import type { FileSystemConfig } from '../../cluster/membership/file-system-config.generated.js';

/** By name, or else by number. */
export function nodeNamed(config: ClusterConfig, name: string): NodeConfig {
  const node = config.nodes.find((node) => node.name === name) ?? config.nodes.find(({ id }) => `${id}` === name);
  if (!node) throw new Error(`the cluster has no node ${name}`);
  return node;
}

/** GPFS also takes `/dev/NAME`. */
export function fileSystemNamed(config: ClusterConfig, name: string): FileSystemConfig {
  const fileSystem = config.fileSystems.find((candidate) => candidate.name === name.replace(/^\/dev\//, ''));
  if (!fileSystem) throw new Error(`File system ${name} is not known to the GPFS cluster.`);
  return fileSystem;
}
