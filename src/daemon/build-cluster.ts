/**
 * Makes a mounted cluster out of running daemons. Every step first looks at what exists, so a second run resumes one
 * that was cut short, and on a finished cluster it only starts, mounts and waits.
 */
import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import type { Settings } from '../../cluster/membership/settings.js';
import { hasCode } from '../../cluster/rpc/method.js';
import type { NewNode } from '../node/add-node.js';
import type { NewFileSystem } from '../node/create-file-system.js';
import type { NewNsd } from '../node/create-nsd.js';
import type { DaemonIdentity } from './admin-calls.js';
import type { AdminClient } from './admin-client.js';
import { allFinished, poll } from './waiting.js';

const SETTLE_MS = 60_000;
const QUORUM_MS = 20_000;

export interface NodePlan {
  readonly admin: Pick<AdminClient, 'call'>;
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
  await allFinished(daemons.map((daemon) => mountWhenActive(daemon, fileSystem)));
  await waitForVoters(leader, fileSystem);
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
  const [problem] = (await allFinished(members.map(({ admin }) => admin.call('setRunning', { running: true })))).flat();
  if (problem) throw new Error(problem);
  return leader;
}

async function addNodes(leader: Daemon, daemons: readonly Daemon[]): Promise<ClusterConfig> {
  // A member that has moved can still call the others, so it reports its new address itself.
  await allFinished(
    daemons.map(async (daemon) => {
      if (daemon.identity.clusterId === undefined) return;
      const { self, config } = await daemon.admin.call('view', {});
      const known = config.nodes.find(({ id }) => id === self);
      if (known?.host === daemon.host && known.port === daemon.identity.port) return;
      await withQuorum(() => daemon.admin.call('addNode', describe(daemon)));
    }),
  );
  let { config } = await withQuorum(() => leader.admin.call('clusterState', {}));
  const newcomers = daemons.filter((daemon) => daemon !== leader && daemon.identity.clusterId === undefined);
  for (const daemon of newcomers) config = await leader.admin.call('addNode', describe(daemon));
  await allFinished(newcomers.map(({ admin }) => admin.call('join', { config })));
  return config;
}

async function createStorage({ nodes, fileSystem }: ClusterPlan, leader: Daemon, config: ClusterConfig): Promise<void> {
  if (config.fileSystems.some(({ name }) => name === fileSystem.name)) return;
  for (const { admin, disks } of nodes) {
    for (const disk of disks) {
      if (!config.nsds.some(({ name }) => name === disk.name)) await admin.call('createNsd', disk);
    }
  }
  const disks = nodes.flatMap((node) => node.disks.map(({ name }) => name));
  await leader.admin.call('createFileSystem', { ...fileSystem, disks });
}

async function mountWhenActive({ admin, name, mountPoint }: Daemon, fileSystem: string): Promise<void> {
  const { config } = await withQuorum(() => admin.call('clusterState', {}));
  if (config.nodes.some((node) => node.name === name && node.expelled)) {
    throw new Error(`${name} is expelled: run \`shoal mmexpelnode -r -N ${name}\``);
  }
  if (!(await poll(SETTLE_MS, async () => (await admin.call('view', {})).report.state === 'active'))) {
    throw new Error(`${name} did not join the cluster within ${SETTLE_MS / 1000} s`);
  }
  await admin.call('mount', { fileSystem, mountPoint });
}

export async function waitForVoters({ admin }: Pick<NodePlan, 'admin'>, fileSystem: string): Promise<void> {
  const whole = await poll(SETTLE_MS, async () => {
    const { config, voters } = await withQuorum(() => admin.call('clusterState', {}));
    const group = await admin.call('groupState', { fileSystem, timeoutMs: 0 });
    const members = config.fileSystems.find(({ name }) => name === fileSystem)?.members;
    return (
      config.nodes.every(({ id, quorum }) => !quorum || voters.includes(id)) &&
      members?.every((id) => group?.voters.includes(id))
    );
  });
  if (!whole) throw new Error(`not all members of the cluster and of ${fileSystem} caught up in ${SETTLE_MS / 1000} s`);
}

function describe({ name, host, quorum, identity }: Daemon): NewNode {
  return { name, host, quorum, peerId: identity.peerId, port: identity.port };
}

/** Nodes that have just started may need several elections. */
async function withQuorum<T>(call: () => Promise<T>): Promise<T> {
  const result = await poll(QUORUM_MS, () =>
    call().catch((error) => (hasCode(error, 'no-quorum') ? undefined : Promise.reject(error))),
  );
  if (!result) throw new Error('the cluster has no quorum: too few of its quorum nodes can reach each other');
  return result;
}
