/** What the configuration says about where data may go. */
import type { ClusterConfig } from '../membership/config.generated.js';
import type { FileSystemConfig, PoolConfig } from '../membership/file-system-config.generated.js';
import type { NsdConfig } from '../membership/nsd-config.generated.js';
import type { Placement } from './space.generated.js';

export const MAX_COPIES = 3;
export const SYSTEM_POOL: PoolConfig = {
  id: 0,
  name: 'system',
  writeAffinity: false,
  writeAffinityDepth: 0,
  blockGroupFactor: 1,
};

export function holdsData({ usage }: NsdConfig): boolean {
  return usage === 'data-and-metadata' || usage === 'data-only';
}

export function takesNewData(disk: NsdConfig): boolean {
  return holdsData(disk) && (disk.status === 'ready' || disk.status === 'replacement');
}

/** A suspended disk is the last resort for data that a write has already accepted. */
export function mayTakeData(disk: NsdConfig): boolean {
  return takesNewData(disk) || (holdsData(disk) && disk.status === 'suspended');
}

/** Of all pools, and whatever their status. */
export function dataDisks(config: ClusterConfig, fileSystem: number): NsdConfig[] {
  return config.nsds.filter((disk) => disk.fileSystem === fileSystem && holdsData(disk));
}

export function poolWithId(fileSystem: FileSystemConfig, id: number): PoolConfig {
  return fileSystem.pools.find((pool) => pool.id === id) ?? SYSTEM_POOL;
}

/** The disks of a pool that may get new data, be they up or not. */
export function openDisks(config: ClusterConfig, fileSystem: FileSystemConfig, pool: number): NsdConfig[] {
  const { name } = poolWithId(fileSystem, pool);
  return config.nsds.filter((disk) => disk.fileSystem === fileSystem.id && disk.pool === name && takesNewData(disk));
}

/**
 * Equal for the disks that must not hold two copies of anything. Of a topology vector, the rack and the position in it
 * count; its third number tells the nodes there apart.
 */
export function failureGroupOf({ id, failureGroup }: NsdConfig): string {
  if (failureGroup === '-1') return `disk ${id}`;
  if (!failureGroup.includes(',')) return failureGroup;
  const [rack, position] = failureGroup.split(',');
  return position === '0' ? `${rack}` : `${rack},${position}`;
}

export function countGroups(disks: readonly NsdConfig[]): number {
  return new Set(disks.map(failureGroupOf)).size;
}

const livePools = new WeakMap<ClusterConfig, Map<number, number[]>>();

/** The ids of the pools that have a disk for data, whatever its status. */
export function dataPools(config: ClusterConfig, fileSystem: FileSystemConfig): readonly number[] {
  const known = livePools.get(config) ?? new Map<number, number[]>();
  let ids = known.get(fileSystem.id);
  if (!ids) {
    const names = new Set(dataDisks(config, fileSystem.id).map(({ pool }) => pool));
    ids = fileSystem.pools.filter(({ name }) => names.has(name)).map(({ id }) => id);
    livePools.set(config, known.set(fileSystem.id, ids));
  }
  return ids;
}

/** For new files: `system` if it takes data, or else the oldest pool that does. */
export function defaultPlacement(config: ClusterConfig, fileSystem: FileSystemConfig): Placement {
  return { pool: dataPools(config, fileSystem)[0] ?? 0, copies: fileSystem.dataCopies };
}

/** Where data goes that asks for `wanted`. A file may outlive its pool, if it had no data there. */
export function effectivePlacement(config: ClusterConfig, fileSystem: FileSystemConfig, wanted: Placement): Placement {
  const pools = dataPools(config, fileSystem);
  return { pool: pools.includes(wanted.pool) ? wanted.pool : (pools[0] ?? 0), copies: wanted.copies || 1 };
}

export function samePlacement(a: Placement, b: Placement): boolean {
  return a.pool === b.pool && a.copies === b.copies;
}
