/** Who serves a disk, and whether it can be used, as far as the configuration tells. */
import { nodeOf } from '../membership/cluster-view.js';
import type { ClusterConfig } from '../membership/config.generated.js';
import type { DiskService, NsdConfig, Tenure } from '../membership/nsd-config.generated.js';
import type { NodeId } from '../rpc/transport.js';

/** For the current tenure of a disk and its former ones. */
export const MAX_SLOTS = 32;

export function nsdNamed(config: ClusterConfig, name: string): NsdConfig {
  const disk = config.nsds.find((nsd) => nsd.name === name);
  if (!disk) throw new Error(`there is no NSD ${name}`);
  return disk;
}

export function serviceOf(disk: NsdConfig): DiskService {
  return disk.service ?? { current: { serial: 0, node: disk.servers[0] ?? 0, slot: 0 }, former: [] };
}

export function serverOf(disk: NsdConfig): NodeId {
  return serviceOf(disk).current.node;
}

export function isActive(config: ClusterConfig, node: NodeId): boolean {
  return (nodeOf(config, node)?.incarnation ?? 0) > 0;
}

/** Whether the cluster as a whole takes the disk to be working. */
export function isUp(config: ClusterConfig, disk: NsdConfig): boolean {
  return !disk.failed && !disk.stopped && isActive(config, serverOf(disk));
}

/** The former tenures whose writes may still land. A node drains its own before it opens the disk again. */
export function rivalsOf(disk: NsdConfig): Tenure[] {
  const { current, former } = serviceOf(disk);
  return former.filter(({ node }) => node !== current.node);
}

/** A former sole server has recorded no zones, so no place on the disk is safe from it. */
export function isWhollyInDoubt(disk: NsdConfig): boolean {
  return rivalsOf(disk).some(({ slot }) => slot === 0);
}

/** Whether another host may write to the disk, so that its server must bypass its own host's cache. */
export function isShared(disk: NsdConfig): boolean {
  return serviceOf(disk).current.slot > 0 || rivalsOf(disk).length > 0;
}

export function firstService(servers: readonly NodeId[]): DiskService {
  return { current: { serial: 0, node: servers[0] ?? 0, slot: servers.length > 1 ? 1 : 0 }, former: [] };
}

/** Edits a draft: gives the disk a new list of servers, and unless its tenure still fits, a new one at `node`. */
export function appoint(disk: NsdConfig, node: NodeId, servers: NodeId[] = disk.servers): void {
  const { current, former } = serviceOf(disk);
  const needsSlot = servers.length > 1;
  disk.service = { current, former };
  disk.servers = servers;
  if (current.node === node && current.slot > 0 === needsSlot) return;
  const ended = [...former, current];
  if (ended.length >= MAX_SLOTS) {
    throw new Error(`too many former servers of NSD ${disk.name} have not let go of it; see mmchnsd --powered-off`);
  }
  let slot = needsSlot ? 1 : 0;
  while (needsSlot && ended.some((tenure) => tenure.slot === slot)) slot++;
  disk.service = { current: { serial: current.serial + 1, node, slot }, former: ended };
  disk.failed = false;
}

/** Edits a draft. No I/O of those tenures may be under way. */
export function releaseTenures(disk: NsdConfig, isOver: (tenure: Tenure) => boolean): void {
  if (disk.service) disk.service.former = disk.service.former.filter((tenure) => !isOver(tenure));
}
