/**
 * The steps of setting a node up, as admin calls: the same for `init`, `join`, the demo and containers. Each first
 * looks at what exists, so it may be repeated.
 */
import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import { hasCode } from '../../cluster/rpc/method.js';
import type { MountEntry } from '../daemon/admin-calls.js';
import type { AdminClient } from '../daemon/admin-client.js';
import { poll } from '../daemon/waiting.js';
import type { NewNsd } from '../node/create-nsd.js';

export const FILE_SYSTEM = 'fs0';
/** A write that finds only one failure group makes one, and the other follows with the second group. */
export const DATA_COPIES = 2;

const SETTLE_MS = 60_000;
const QUORUM_MS = 20_000;

export type Admin = Pick<AdminClient, 'call'>;

/** Starts a member that is shut down. */
export async function startMember(admin: Admin): Promise<void> {
  const [problem] = await admin.call('setRunning', { running: true });
  if (problem) throw new Error(problem);
}

/** The newest configuration. Nodes that have just started may need several elections. */
export async function stateWithQuorum(admin: Admin): Promise<{ config: ClusterConfig; voters: number[] }> {
  const state = await poll(QUORUM_MS, () =>
    admin.call('clusterState', {}).catch((error) => (hasCode(error, 'no-quorum') ? undefined : Promise.reject(error))),
  );
  if (!state) throw new Error('the cluster has no quorum: too few of its quorum nodes can reach each other');
  return state;
}

export async function waitUntilActive(admin: Admin): Promise<ClusterConfig> {
  const { config } = await stateWithQuorum(admin);
  const { self } = await admin.call('view', {});
  const { name, expelled } = config.nodes.find(({ id }) => id === self) ?? { name: 'this node' };
  if (expelled) throw new Error(`${name} is expelled: run \`shoal mmexpelnode -r -N ${name}\``);
  if (await poll(SETTLE_MS, async () => (await admin.call('view', {})).report.state === 'active')) return config;
  throw new Error(`${name} did not join the cluster within ${SETTLE_MS / 1000} s`);
}

export async function ensureNsds(admin: Admin, config: ClusterConfig, disks: readonly NewNsd[]): Promise<void> {
  for (const disk of disks) {
    if (!config.nsds.some(({ name }) => name === disk.name)) await admin.call('createNsd', disk);
  }
}

export async function mountWhenActive(admin: Admin, entry: MountEntry): Promise<void> {
  await waitUntilActive(admin);
  await admin.call('mount', entry);
  // Only now does a new member mount by itself, lest it first take the file system's default place.
  await startMember(admin);
}

/** Until every active node that is to vote does, in the cluster group and in the file system's. */
export async function waitForVoters(admin: Admin, fileSystem?: string): Promise<void> {
  const whole = await poll(SETTLE_MS, async () => {
    const { config, voters } = await stateWithQuorum(admin);
    const active = config.nodes.filter(({ incarnation }) => incarnation > 0);
    if (active.some(({ id, quorum }) => quorum && !voters.includes(id))) return false;
    if (fileSystem === undefined) return true;
    const group = await admin.call('groupState', { fileSystem, timeoutMs: 0 });
    const members = config.fileSystems.find(({ name }) => name === fileSystem)?.members ?? [];
    return group && active.every(({ id }) => !members.includes(id) || group.voters.includes(id));
  });
  if (!whole) throw new Error(`not all voters caught up in ${SETTLE_MS / 1000} s`);
}

/** Until they are active and have their votes. */
export async function waitForNodes(admin: Admin, names: readonly string[]): Promise<void> {
  let absent = names;
  await poll(SETTLE_MS, async () => {
    const { config } = await stateWithQuorum(admin);
    const reports = await admin.call('nodeReports', {});
    const isActive = (id: number): boolean => reports.some((report) => report.id === id && report.state === 'active');
    absent = config.nodes.filter(({ id, name }) => names.includes(name) && !isActive(id)).map(({ name }) => name);
    return absent.length === 0;
  });
  if (absent.length > 0) throw new Error(`${absent.join(', ')} did not become active: see daemon.log there`);
  await waitForVoters(admin);
}
