/**
 * Makes a mounted cluster out of running daemons. Every step first looks at what exists, so a second run resumes one
 * that was cut short, and on a finished cluster it only starts, mounts and waits.
 */
import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import type { Settings } from '../../cluster/membership/settings.js';
import { isSameAddress } from '../../cluster/network/addresses.js';
import {
  type Admin,
  ensureNsds,
  mountWhenActive,
  startMember,
  stateWithQuorum,
  waitForVoters,
  waitUntilActive,
} from '../join/steps.js';
import type { NewNode } from '../node/add-node.js';
import type { NewFileSystem } from '../node/create-file-system.js';
import type { NewNsd } from '../node/create-nsd.js';
import type { DaemonIdentity } from './admin-calls.js';
import { allFinished } from './waiting.js';

export interface NodePlan {
  readonly admin: Admin;
  readonly name: string;
  /** Where the others reach it. */
  readonly host: string;
  readonly quorum: boolean;
  readonly disks: readonly NewNsd[];
  readonly mountPoint: string;
}

export interface ClusterPlan {
  readonly name: string;
  /** The first founds the cluster, and is a quorum node. */
  readonly nodes: readonly NodePlan[];
  /** For a new cluster. */
  readonly settings?: Partial<Settings>;
  /** It gets all the disks. */
  readonly fileSystem: Omit<NewFileSystem, 'disks'>;
  readonly rootOwner?: { readonly uid: number; readonly gid: number };
}

type Daemon = NodePlan & { readonly identity: DaemonIdentity };

/** Resolves when every node is active and has mounted, and both Raft groups have all their voters. */
export async function buildCluster(plan: ClusterPlan): Promise<void> {
  const daemons = await allFinished(
    plan.nodes.map(async (node) => ({ ...node, identity: await node.admin.call('identity', {}) })),
  );
  const leader = await startMembers(plan, daemons);
  const config = await addNodes(leader, daemons);
  await createStorage(plan, leader, config);
  const fileSystem = plan.fileSystem.name;
  const isNew = !daemons.some(({ identity }) => identity.mounts.some((entry) => entry.fileSystem === fileSystem));
  if (plan.rootOwner && isNew) await leader.admin.call('setRootOwner', { fileSystem, ...plan.rootOwner });
  await allFinished(daemons.map(({ admin, mountPoint }) => mountWhenActive(admin, { fileSystem, mountPoint })));
  await waitForVoters(leader.admin, fileSystem);
}

/** Returns a daemon that is in the cluster. */
async function startMembers({ name, settings }: ClusterPlan, daemons: readonly Daemon[]): Promise<Daemon> {
  const members = daemons.filter(({ identity }) => identity.clusterId !== undefined);
  const leader = members[0] ?? daemons[0];
  if (!leader) throw new Error('a cluster needs a node');
  const stranger = members.find(({ identity }) => identity.clusterId !== leader.identity.clusterId);
  if (stranger) throw new Error(`${leader.name} and ${stranger.name} belong to different clusters`);
  if (members.length === 0) {
    await leader.admin.call('createCluster', { name, nodeName: leader.name, host: leader.host, settings });
  }
  await allFinished(members.map(({ admin }) => startMember(admin)));
  return leader;
}

async function addNodes(leader: Daemon, daemons: readonly Daemon[]): Promise<ClusterConfig> {
  const { nodes } = (await leader.admin.call('view', {})).config;
  const addresses = daemons.map(describe).flatMap(({ peerId, host, port }) => {
    const known = nodes.find((node) => node.peerId === peerId);
    return known && !isSameAddress(known, { host, port }) ? [{ node: known.id, host, port }] : [];
  });
  // Each would report its own move, but not if all have moved.
  if (addresses.length > 0) await leader.admin.call('setAddresses', { addresses });
  let { config } = await stateWithQuorum(leader.admin);
  const newcomers = daemons.filter((daemon) => daemon !== leader && daemon.identity.clusterId === undefined);
  for (const daemon of newcomers) config = await leader.admin.call('addNode', describe(daemon));
  await allFinished(newcomers.map(({ admin }) => admin.call('join', { config })));
  return config;
}

async function createStorage({ nodes, fileSystem }: ClusterPlan, leader: Daemon, config: ClusterConfig): Promise<void> {
  if (config.fileSystems.some(({ name }) => name === fileSystem.name)) return;
  for (const { admin, disks } of nodes) await ensureNsds(admin, await waitUntilActive(admin), disks);
  const disks = nodes.flatMap((node) => node.disks.map(({ name }) => name));
  await leader.admin.call('createFileSystem', { ...fileSystem, disks });
}

function describe({ name, host, quorum, identity }: Daemon): NewNode {
  return { name, host, quorum, peerId: identity.peerId, port: identity.port };
}
