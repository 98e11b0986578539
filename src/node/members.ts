/** GPFS's descriptor quorum: which nodes keep a file system's metadata. */
import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import type { FileSystemConfig } from '../../cluster/membership/file-system-config.generated.js';
import type { NsdConfig } from '../../cluster/membership/nsd-config.generated.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { failureGroupOf } from '../../cluster/space/pools.js';

interface Candidate {
  readonly node: NodeId;
  readonly group: string;
  readonly isMember: boolean;
  readonly isUp: boolean;
  readonly isManager: boolean;
  /** Its place among the disk's servers. */
  readonly rank: number;
}

/** Whether the disk entitles one of its servers to be a member. */
export function carriesMember({ usage, status }: NsdConfig): boolean {
  return usage !== 'data-only' && (status === 'ready' || status === 'suspended' || status === 'replacement');
}

/**
 * Edits a draft configuration so that the file system has a member in each failure group with a metadata or descOnly
 * disk, each on another node: three at most, or five where there can be five. Call it last in any edit of the disks'
 * status, usage, failure groups or servers. It throws if no member would be left.
 */
export function reconcileMembers(config: ClusterConfig, fileSystem: FileSystemConfig): void {
  const possible = inDistinctGroups(candidatesOf(config, fileSystem));
  if (possible.length === 0) throw new Error(`file system ${fileSystem.name} needs a disk that may hold metadata`);
  const chosen = possible.slice(0, possible.length >= 5 ? 5 : 3);
  const staying = fileSystem.members.filter((node) => chosen.includes(node));
  if (staying.length === chosen.length && staying.length === fileSystem.members.length) return;
  fileSystem.leaving = replicaNodes(fileSystem).filter((node) => !chosen.includes(node));
  fileSystem.members = [...new Set([...staying, ...chosen])];
  fileSystem.membersVersion++;
}

/** The nodes that run a replica of the metadata. Any of them may be the manager. */
export function replicaNodes({ members, leaving }: FileSystemConfig): NodeId[] {
  return [...members, ...leaving];
}

/** The best first. */
function candidatesOf(config: ClusterConfig, fileSystem: FileSystemConfig): Candidate[] {
  const disks = config.nsds.filter((disk) => disk.fileSystem === fileSystem.id && carriesMember(disk));
  const candidates = disks.flatMap((disk) =>
    disk.servers.flatMap((node, rank) => {
      const server = config.nodes.find(({ id }) => id === node);
      // A node without a key was given up when a quorum was forced.
      if (!server?.peerId) return [];
      const isUp = server.incarnation > 0 && !disk.failed && !disk.stopped;
      const [isMember, isManager] = [fileSystem.members.includes(node), server.manager ?? server.quorum];
      return { node, group: failureGroupOf(disk), isMember, isUp, isManager, rank };
    }),
  );
  return candidates.sort(
    (a, b) => +b.isMember - +a.isMember || +b.isUp - +a.isUp || +b.isManager - +a.isManager || a.rank - b.rank,
  );
}

/**
 * As many nodes as can each stand for a failure group of their own, the best first. A node that serves several groups
 * moves over to make room for a later one, but never loses its place to it.
 */
function inDistinctGroups(candidates: readonly Candidate[]): NodeId[] {
  const holders = new Map<string, NodeId>();
  const seat = (seated: NodeId, tried: Set<string>): boolean =>
    candidates.some(({ node, group }) => {
      if (node !== seated || tried.has(group)) return false;
      tried.add(group);
      const holder = holders.get(group);
      if (holder !== undefined && !seat(holder, tried)) return false;
      holders.set(group, node);
      return true;
    });
  return [...new Set(candidates.map(({ node }) => node))].filter((node) => seat(node, new Set()));
}
