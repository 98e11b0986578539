/**
 * Takes nodes out of the cluster. They hand over their votes while they still run, so that no group loses its majority
 * on the way. Each step may be repeated, so a deletion that was cut short is finished by asking for it again.
 */
import { isLost, nodeOf } from '../../cluster/membership/cluster-view.js';
import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import { nameOf } from '../../cluster/membership/config-rules.js';
import type { FileSystemConfig } from '../../cluster/membership/file-system-config.generated.js';
import type { NsdConfig } from '../../cluster/membership/nsd-config.generated.js';
import { isInForce } from '../../cluster/membership/settings.js';
import { appoint, rivalsOf, serverOf } from '../../cluster/nsd/serving.js';
import { isMajority } from '../../cluster/raft/membership.js';
import { RpcError } from '../../cluster/rpc/method.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { sleep } from '../../cluster/runtime/runtime.js';
import { reconcileMembers, replicaNodes } from '../node/members.js';
import type { Node } from '../node/node.js';
import { awaitVoters, checkQuorum } from './change-nodes.js';

/** A successor may have to copy all the metadata first. */
const HAND_OVER_MS = 600_000;
const TAKE_OVER_MS = 30_000;
const MANAGER_MS = 5000;
const POLL_MS = 100;

/**
 * Resolves with what the administrator should know. `dismiss` shuts down the nodes that can be reached, and has them
 * forget the cluster while their keys still work.
 */
export async function deleteNodes(
  node: Node,
  ids: readonly NodeId[],
  dismiss: () => Promise<string[]>,
): Promise<string[]> {
  const { membership } = node;
  if (ids.includes(membership.self)) throw new Error('run this on a node that stays in the cluster');
  const answering = await membership.activeNodes();
  for (const { name } of fileSystemsOn(membership.config(), ids)) {
    if (await node.host(name)?.groupState(MANAGER_MS)) continue;
    throw new Error(`${name} has no manager, so it cannot do without a node that holds its metadata`);
  }
  await handOverDisks(node, ids, answering);
  await membership.change((draft) => relieve(draft, ids, answering));
  const [pending] = await awaitVoters(node, answering);
  if ((await membership.voters()).some((voter) => ids.includes(voter))) throw new Error(pending);
  await waitOut(node, HAND_OVER_MS, (config) => {
    const [waiting] = fileSystemsOn(config, ids);
    return waiting && `the metadata of ${waiting.name} has not moved yet; run the command again`;
  });
  const notes = await dismiss();
  // One that could not be reached may still hold a lease.
  await Promise.all(ids.filter((id) => nodeOf(membership.config(), id)).map((id) => membership.expel(id, true)));
  const { nsds } = await membership.change((draft) => remove(draft, ids));
  const doubts = nsds.flatMap((disk) => {
    const rivals = rivalsOf(disk).filter(({ node: id }) => ids.includes(id));
    const remedy = `once it is off, run mmchnsd with --powered-off ${rivals[0]?.node}`;
    return rivals.length > 0 ? `NSD ${disk.name} avoids the space where a deleted node may still write; ${remedy}` : [];
  });
  return [...notes, ...doubts];
}

/** Throws if one of the nodes is the last way to a disk. A free disk of a lost node is no loss. */
export function checkDisks(config: ClusterConfig, ids: readonly NodeId[]): void {
  const isGone = (id: NodeId): boolean => config.nodes.some((node) => node.id === id && isLost(node));
  for (const { name, servers, fileSystem } of config.nsds) {
    if (!servers.every((id) => ids.includes(id)) || (fileSystem === 0 && servers.every(isGone))) continue;
    const remedy = fileSystem === 0 ? 'mmdelnsd' : `mmdeldisk${servers.every(isGone) ? ' -p' : ' and mmdelnsd'}`;
    const who = servers.map((id) => nameOf(config, id)).join(', ');
    throw new Error(
      `NSD ${name} has no other server than ${who}: give it one with mmchnsd, or remove it with ${remedy}`,
    );
  }
}

function fileSystemsOn(config: ClusterConfig, ids: readonly NodeId[]): FileSystemConfig[] {
  return config.fileSystems.filter((fileSystem) => replicaNodes(fileSystem).some((id) => ids.includes(id)));
}

/** Takes the nodes' votes and disks from them. */
function relieve(draft: ClusterConfig, ids: readonly NodeId[], answering: readonly NodeId[]): void {
  const answers = (id: NodeId): boolean => answering.includes(id);
  checkDisks(draft, ids);
  for (const disk of draft.nsds) {
    const others = disk.servers.filter((id) => !ids.includes(id));
    if (needsHeir(disk, ids) && !others.some(answers)) {
      throw new Error(`none of the other servers of NSD ${disk.name} is active`);
    }
    const server = others.find((id) => id === serverOf(disk)) ?? others[0];
    if (server !== undefined && others.length < disk.servers.length) appoint(disk, server, others);
  }
  for (const each of draft.nodes) if (ids.includes(each.id)) each.quorum = false;
  checkQuorum(draft, answering);
  for (const fileSystem of fileSystemsOn(draft, ids)) {
    reconcileMembers(draft, fileSystem);
    if (!isMajority(fileSystem.members, answers)) {
      throw new Error(`that would leave ${fileSystem.name} without quorum: too few of its other members are active`);
    }
  }
}

function needsHeir(disk: NsdConfig, ids: readonly NodeId[]): boolean {
  return disk.fileSystem !== 0 && !disk.failed && !disk.stopped && ids.includes(serverOf(disk));
}

/** The nodes go last among their disks' servers. Only a takeover proves that another server sees the disk. */
async function handOverDisks(node: Node, ids: readonly NodeId[], answering: readonly NodeId[]): Promise<void> {
  await node.membership.change((draft) => {
    relieve(structuredClone(draft), ids, answering);
    for (const disk of draft.nsds.filter((each) => needsHeir(each, ids))) {
      appoint(
        disk,
        serverOf(disk),
        disk.servers.toSorted((a, b) => +ids.includes(a) - +ids.includes(b)),
      );
    }
  });
  const isHeld = (disk: NsdConfig): boolean =>
    needsHeir(disk, ids) || rivalsOf(disk).some(({ node: id }) => ids.includes(id) && answering.includes(id));
  await waitOut(node, TAKE_OVER_MS, ({ nsds }) => {
    const held = nsds.find(isHeld);
    return held && `no other server has taken over NSD ${held.name}: see mmlsnsd -X`;
  });
}

/** Rejects with the obstacle if it outlasts the time. */
async function waitOut(
  { membership, options }: Node,
  timeoutMs: number,
  obstacleIn: (config: ClusterConfig) => string | undefined,
): Promise<void> {
  const { clock } = options.runtime;
  for (const deadlineMs = clock.now() + timeoutMs; ; await sleep(clock, POLL_MS)) {
    const obstacle = obstacleIn(membership.config());
    if (!obstacle) return;
    if (clock.now() >= deadlineMs) throw new RpcError('timeout', obstacle);
  }
}

function remove(draft: ClusterConfig, ids: readonly NodeId[]): void {
  checkDisks(draft, ids);
  const going = draft.nodes.filter(({ id }) => ids.includes(id));
  const serves = draft.nsds.some(
    ({ servers }) => servers.some((id) => ids.includes(id)) && !servers.every((id) => ids.includes(id)),
  );
  if (serves || going.some(({ quorum }) => quorum) || fileSystemsOn(draft, ids).length > 0) {
    throw new Error('another command has given the nodes new duties; run this one again');
  }
  draft.nodes = draft.nodes.filter((node) => !going.includes(node));
  draft.nsds = draft.nsds.filter(({ servers }) => !servers.some((id) => ids.includes(id)));
  for (const setting of draft.settings.filter(({ name }) => name === 'defaultHelperNodes')) {
    setting.value = `${setting.value.split(',').filter((word) => !going.some(({ name }) => name === word))}`;
  }
  draft.settings = draft.settings.filter((setting) => setting.value !== '' && isInForce(draft, setting));
}
