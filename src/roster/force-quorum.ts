/**
 * Lets the survivors go on after most quorum nodes, or most members of a metadata group, are lost for good.
 *
 * The order makes a crash harmless. First every survivor revokes the lost nodes' keys, then the metadata groups are
 * forced, and the cluster group comes last. Until then no survivor gets a lease, so none serves or writes; and a second
 * run finds what the first has done to be the most advanced state.
 */
import { isLost, isManagerNode, nodeOf } from '../../cluster/membership/cluster-view.js';
import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import { nameOf } from '../../cluster/membership/config-rules.js';
import type { FileSystemConfig, LogPosition } from '../../cluster/membership/file-system-config.generated.js';
import type { NsdConfig } from '../../cluster/membership/nsd-config.generated.js';
import { appoint, releaseTenures, serverOf } from '../../cluster/nsd/serving.js';
import { isOutdated } from '../../cluster/raft/election.js';
import { FORCE_GAP, formMajority, mostAdvanced } from '../../cluster/raft/force.js';
import { RpcError } from '../../cluster/rpc/method.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { messageOf } from '../../cluster/runtime/runtime.js';
import { takesNewData } from '../../cluster/space/pools.js';
import { replicaNodes } from '../node/members.js';
import type { Survey, Survivor } from './survivor.js';

/** Numbers of nodes, NSDs and file systems that the lost majority may have given out. */
const SKIPPED_NUMBERS = 100;

export interface ForceOrder {
  readonly lost: readonly NodeId[];
  /** File systems to leave without a manager if no survivor has their metadata. */
  readonly abandon: readonly string[];
}

export interface FileSystemFate {
  readonly id: number;
  readonly name: string;
  /** `intact` if its surviving members are a majority. */
  readonly fate: 'intact' | 'forced' | 'abandoned';
  /** The survivor with the newest metadata; 0 for none. */
  readonly source: NodeId;
  /** If it is forced: only the new history reaches this far. */
  readonly parting?: LogPosition;
}

export interface ForcePlan {
  readonly config: ClusterConfig;
  /** The first voter of the new cluster group. */
  readonly founder: NodeId;
  readonly fileSystems: readonly FileSystemFate[];
}

export type Survivors = ReadonlyMap<NodeId, Survivor>;

export function quorumExists(): RpcError {
  const advice = 'start them, and use mmchnode without --force or mmdelnode';
  return new RpcError('has-quorum', `the other nodes have quorum, for the cluster and every file system: ${advice}`);
}

/** Changes nothing. Throws if the quorum need not or cannot be forced. */
export async function planForce(survivors: Survivors, { lost, abandon }: ForceOrder): Promise<ForcePlan> {
  const entries = await Promise.all([...survivors].map(async ([id, node]) => [id, await node.survey()] as const));
  const newest = newestConfig(entries.map(([, survey]) => survey));
  const unnamed = newest.nodes.find((node) => !isLost(node) && !lost.includes(node.id) && !survivors.has(node.id));
  if (unnamed) throw new Error(`this node has not heard of ${unnamed.name}: run the command on another survivor`);
  const surveys = entries.filter(([id]) => nodeOf(newest, id)?.peerId).map(([, survey]) => survey);
  const fileSystems = newest.fileSystems.map((fileSystem) => fateOf(fileSystem, surveys, abandon));
  const wasBegun = newest.nodes.some((node) => lost.includes(node.id) && isLost(node));
  const clusterStands = formMajority(surveys.flatMap(({ cluster }) => cluster?.survey ?? []));
  if (clusterStands && !wasBegun && fileSystems.every(({ fate }) => fate !== 'forced')) throw quorumExists();

  const config = withoutLost(newest, lost, fileSystems);
  const able = config.nodes
    .filter((node) => !isLost(node))
    .sort((a, b) => +a.expelled - +b.expelled || +b.quorum - +a.quorum);
  const [founder] = able;
  if (!founder) throw new Error('no node would be left');
  Object.assign(founder, { manager: isManagerNode(founder), quorum: true, expelled: false });
  return { config, founder: founder.id, fileSystems };
}

export async function carryOut(survivors: Survivors, { config, founder, fileSystems }: ForcePlan): Promise<void> {
  const on = async (id: NodeId, step: (survivor: Survivor) => Promise<void>): Promise<void> => {
    try {
      await step(survivors.get(id) as Survivor);
    } catch (error) {
      throw new Error(
        `${nameOf(config, id)}: ${messageOf(error)}; the quorum is half forced, so run the command again`,
      );
    }
  };
  for (const node of config.nodes) if (!isLost(node)) await on(node.id, (survivor) => survivor.adopt(config));
  for (const { id, fate, source } of fileSystems) {
    if (fate === 'forced') await on(source, (survivor) => survivor.forceFileSystem(id));
  }
  await on(founder, (survivor) => survivor.forceCluster());
}

/** Saved copies are committed. Of the logs, only the most advanced can hold a commit that none of them shows. */
function newestConfig(surveys: readonly Survey[]): ClusterConfig {
  const best = mostAdvanced(surveys.flatMap(({ cluster }) => cluster?.survey ?? []));
  const logged = surveys.flatMap(({ cluster }) => (cluster && cluster.survey === best ? cluster.found : []));
  const configs = [...surveys.map(({ config }) => config), ...logged];
  return configs.reduce((newest, config) => (config.version > newest.version ? config : newest));
}

function fateOf(
  { id, name, parting }: FileSystemConfig,
  surveys: readonly Survey[],
  abandon: readonly string[],
): FileSystemFate {
  const replicas = surveys.flatMap(({ fileSystems }) => fileSystems.filter(({ fileSystem }) => fileSystem === id));
  const best = mostAdvanced(replicas);
  if (best) {
    const { node: source, lastTerm } = best;
    if (formMajority(replicas) && !isOutdated(best, parting)) return { id, name, source, fate: 'intact' };
    return { id, name, source, fate: 'forced', parting: { term: lastTerm + FORCE_GAP, index: 0 } };
  }
  if (abandon.includes(name)) return { id, name, source: 0, fate: 'abandoned' };
  throw new Error(
    `no surviving node has the metadata of ${name}: bring one of its members back, or give it up with --abandon ${name}`,
  );
}

function withoutLost(base: ClusterConfig, lost: readonly NodeId[], fates: readonly FileSystemFate[]): ClusterConfig {
  const config = structuredClone(base);
  const survives = (id: NodeId): boolean => !lost.includes(id);
  // Incarnations are versions, so this also ends every incarnation that the lost majority may have begun.
  config.version += FORCE_GAP;
  config.lastNodeId += SKIPPED_NUMBERS;
  config.lastNsdId += SKIPPED_NUMBERS;
  config.lastFileSystemId += SKIPPED_NUMBERS;
  for (const node of config.nodes) {
    node.incarnation = 0;
    if (!survives(node.id)) Object.assign(node, { peerId: '', quorum: false, manager: false });
  }
  for (const disk of config.nsds) {
    if (disk.servers.some(survives)) keepSurvivingServers(disk, survives);
    // Otherwise writes would wait for it to come back, and its free space would count.
    else if (disk.fileSystem !== 0 && takesNewData(disk)) disk.status = 'suspended';
  }
  for (const fileSystem of config.fileSystems) {
    const { source, parting } = fates.find(({ id }) => id === fileSystem.id) ?? {};
    if (!source) continue;
    const members = [...new Set([...fileSystem.members.filter(survives), source])];
    fileSystem.leaving = replicaNodes(fileSystem).filter((node) => !members.includes(node));
    fileSystem.members = members;
    fileSystem.membersVersion++;
    fileSystem.founder = 0;
    if (parting) fileSystem.parting = parting;
  }
  return config;
}

/** The administrator vouches that the lost nodes are off. The disk's label keeps them from opening it again. */
function keepSurvivingServers(disk: NsdConfig, survives: (id: NodeId) => boolean): void {
  const servers = disk.servers.filter(survives);
  const release = (): void => releaseTenures(disk, ({ node }) => !survives(node));
  release();
  appoint(disk, servers.find((id) => id === serverOf(disk)) ?? (servers[0] as NodeId), servers);
  release();
}
