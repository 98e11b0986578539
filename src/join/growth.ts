/** How a file system and the quorum grow as hosts arrive. */
import type { ClusterConfig, NodeConfig } from '../../cluster/membership/config.generated.js';
import { quorumNodesOf } from '../../cluster/membership/config-rules.js';
import { fileSystemNamed } from '../daemon/names.js';
import { assignDisks } from '../node/disk-roles.js';
import { reconcileMembers } from '../node/members.js';

/**
 * Edits a draft configuration: the file system gets those of the NSDs that it lacks, and members of its metadata group
 * become quorum nodes until the cluster has as many. Raft gives either vote only to a node that has caught up.
 */
export function growFileSystem(config: ClusterConfig, name: string, nsds: readonly string[]): void {
  const fileSystem = fileSystemNamed(config, name);
  const lacking = nsds.filter((nsd) => config.nsds.find((disk) => disk.name === nsd)?.fileSystem !== fileSystem.id);
  const stanzas = lacking.map((nsd) => ({ where: '', nsd }));
  assignDisks(config, fileSystem, stanzas, []);
  reconcileMembers(config, fileSystem);
  for (const node of config.nodes) {
    if (quorumNodesOf(config).length < fileSystem.members.length) node.quorum ||= fileSystem.members.includes(node.id);
  }
}

export function lacksTieBreaker(config: ClusterConfig, name: string): boolean {
  return fileSystemNamed(config, name).members.length === 2;
}

/** The active nodes that could break the tie, quorum nodes first; none if there is no tie. */
export function tieBreakers(config: ClusterConfig, name: string): NodeConfig[] {
  if (!lacksTieBreaker(config, name)) return [];
  const { members } = fileSystemNamed(config, name);
  return config.nodes
    .filter(({ id, incarnation }) => incarnation > 0 && !members.includes(id))
    .sort((a, b) => +b.quorum - +a.quorum);
}
