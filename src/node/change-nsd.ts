import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import { nameOf } from '../../cluster/membership/config-rules.js';
import type { NsdConfig } from '../../cluster/membership/nsd-config.generated.js';
import { volumeOf } from '../../cluster/nsd/disk-finder.js';
import { LABEL_BLOCK_BYTES } from '../../cluster/nsd/label.js';
import type { Sighting } from '../../cluster/nsd/nsd.generated.js';
import {
  appoint,
  isActive,
  isWhollyInDoubt,
  nsdNamed,
  releaseTenures,
  rivalsOf,
  serverOf,
} from '../../cluster/nsd/serving.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { messageOf, sleep } from '../../cluster/runtime/runtime.js';
import { reconcileMembers } from './members.js';
import type { Node } from './node.js';
import { about, checkServers, findOn, freshConfig, nodesSeeing, spreadConfig } from './nsd-requests.js';

const HANDOVER_TIMEOUT_MS = 20_000;
const HANDOVER_POLL_MS = 50;

export interface NsdChange {
  /** What its errors start with. */
  readonly where?: string;
  readonly name: string;
  /** Without them the disk becomes directly attached. */
  readonly servers?: NodeId[];
  /** Where to look first. */
  readonly path?: string;
}

export interface NsdChanges {
  readonly disks: readonly NsdChange[];
  /** The administrator vouches that these nodes have lost all I/O that they had under way. */
  readonly poweredOff?: readonly NodeId[];
}

interface Move {
  readonly change: NsdChange;
  readonly volumeId: string;
  readonly servers: NodeId[];
  readonly server: NodeId;
  readonly sighting: Sighting;
  readonly notes: string[];
}

/** All or none, while the disks are in use. Returns notes. */
export async function changeNsds(node: Node, { disks, poweredOff = [] }: NsdChanges): Promise<string[]> {
  const before = await freshConfig(node);
  const moves: Move[] = [];
  for (const change of disks) moves.push(await about(change.where, () => planMove(node, before, change)));
  await node.membership.change((config) => {
    const running = poweredOff.find((id) => isActive(config, id));
    if (running) throw new Error(`${nameOf(config, running)} is active, so it is not powered off`);
    const changed = moves.map((move) => applyMove(config, move, poweredOff));
    for (const fileSystem of config.fileSystems) {
      if (changed.some((disk) => disk.fileSystem === fileSystem.id)) reconcileMembers(config, fileSystem);
    }
  });
  const late = await Promise.all(moves.map(({ volumeId }) => awaitHandover(node, volumeId)));
  await spreadConfig(node);
  return [...moves.flatMap(({ notes }) => notes), ...late.flat()];
}

async function planMove(node: Node, config: ClusterConfig, change: NsdChange): Promise<Move> {
  const disk = nsdNamed(config, change.name);
  const volume = { ...volumeOf(disk), path: change.path ?? disk.path };
  const servers = change.servers ?? (await nodesSeeing(node, volume, serverOf(disk)));
  checkServers(config, servers);
  const sightings = (await Promise.all(servers.map((id) => findOn(node, id, [volume])))).flat();
  const first = sightings.findIndex(({ path }) => path !== '');
  const problems = sightings.map(({ problem }) => problem).filter((problem) => problem !== '');
  const [server, sighting] = [servers[first], sightings[first]];
  if (!server || !sighting) {
    throw new Error(`NSD ${disk.name} would have no server that sees it: ${problems[0] ?? 'no active node does'}`);
  }
  const notes = problems.map((problem) => `a server of NSD ${disk.name} cannot take over as things stand: ${problem}`);
  return { change, volumeId: disk.volumeId, servers, server, sighting, notes };
}

function applyMove(config: ClusterConfig, move: Move, poweredOff: readonly NodeId[]): NsdConfig {
  const disk = nsdNamed(config, move.change.name);
  if (disk.volumeId !== move.volumeId) throw new Error(`NSD ${disk.name} has been made anew meanwhile`);
  checkServers(config, move.servers);
  const release = (): void => releaseTenures(disk, ({ node }) => poweredOff.includes(node));
  // Before, to free slots, and after, for the tenure that ends now.
  release();
  appoint(disk, move.server, move.servers);
  release();
  disk.directlyAttached = !move.change.servers;
  disk.path = move.sighting.path;
  disk.blockDevice = move.sighting.blockDevice;
  return disk;
}

/** Waits until the disk works at its new server and the old one has let go. Returns notes on what is still amiss. */
async function awaitHandover(node: Node, volumeId: string): Promise<string[]> {
  const { clock } = node.options.runtime;
  for (const deadlineMs = clock.now() + HANDOVER_TIMEOUT_MS; ; await sleep(clock, HANDOVER_POLL_MS)) {
    const config = node.membership.config();
    const disk = config.nsds.find((nsd) => nsd.volumeId === volumeId);
    if (!disk) return [];
    const problems = await problemsOf(node, disk);
    const isSettled = problems.length === 0 && !rivalsOf(disk).some((tenure) => isActive(config, tenure.node));
    if (isSettled || clock.now() > deadlineMs) return [...problems, ...doubtsOn(config, disk)];
  }
}

async function problemsOf(node: Node, disk: NsdConfig): Promise<string[]> {
  try {
    if (!disk.stopped) await node.nsds.read(disk.id, 0, LABEL_BLOCK_BYTES);
    return disk.failed && !disk.stopped ? [`NSD ${disk.name} has failed at its new server`] : [];
  } catch (error) {
    return [`NSD ${disk.name} is not yet in service: ${messageOf(error)}`];
  }
}

function doubtsOn(config: ClusterConfig, disk: NsdConfig): string[] {
  if (!isWhollyInDoubt(disk)) return [];
  const names = [...new Set(rivalsOf(disk).map(({ node }) => nameOf(config, node)))].join(',');
  return [
    `NSD ${disk.name} takes no new data while ${names} may still be writing to it; ` +
      `start that node, or switch it off and repeat this command with --powered-off ${names}`,
  ];
}
