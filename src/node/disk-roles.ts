/** Edits of a draft configuration that move NSDs into and out of file systems. Follow them with `reconcileMembers`. */
import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import type { FileSystemConfig } from '../../cluster/membership/file-system-config.generated.js';
import type { DiskUsage, NsdConfig } from '../../cluster/membership/nsd-config.generated.js';
import { holdsData, SYSTEM_POOL } from '../../cluster/space/pools.js';
import type { NsdStanza, PoolStanza } from '../stanzas/disk-list.js';
import { at } from '../stanzas/mistakes.js';
import { checkName } from './naming.js';

const MAX_POOLS = 8;
const FIRST_POOL_ID = 65537;

export interface Assignment {
  /** In the order of their stanzas, and part of the draft. */
  readonly disks: NsdConfig[];
  /** For the user: what the stanzas ask for that has no effect. */
  readonly notes: string[];
}

/** Gives free NSDs to a file system. What a stanza leaves out stays as the NSD has it. */
export function assignDisks(
  config: ClusterConfig,
  fileSystem: FileSystemConfig,
  disks: readonly NsdStanza[],
  pools: readonly PoolStanza[],
): Assignment {
  const assigned: NsdConfig[] = [];
  for (const stanza of disks) {
    at(stanza.where, () => {
      const disk = freeDisk(config, stanza, assigned);
      disk.pool = stanza.pool ?? disk.pool;
      const pool = pools.find((candidate) => candidate.pool === disk.pool);
      disk.usage = stanza.usage ?? defaultUsage(disk, pool);
      disk.failureGroup = stanza.failureGroup ?? disk.failureGroup;
      disk.fileSystem = fileSystem.id;
      checkUsage(disk, pool);
      addPool(config, fileSystem, disk.pool);
      assigned.push(disk);
    });
  }
  return { disks: assigned, notes: pools.flatMap((stanza) => describePool(config, fileSystem, stanza)) };
}

/** Makes the disk a free NSD. It keeps its usage, failure group and pool as the defaults for its next file system. */
export function releaseDisk(config: ClusterConfig, disk: NsdConfig): void {
  disk.id = ++config.lastNsdId;
  disk.fileSystem = 0;
  disk.status = 'ready';
  disk.stopped = false;
}

function freeDisk(config: ClusterConfig, { nsd }: NsdStanza, assigned: readonly NsdConfig[]): NsdConfig {
  if (nsd === undefined) throw new Error('the stanza names no NSD: run mmcrnsd on this file first');
  const disk = config.nsds.find(({ name }) => name === nsd);
  if (!disk) throw new Error(`there is no NSD ${nsd}: mmlsnsd -F lists the free ones, and mmcrnsd makes more`);
  if (assigned.includes(disk)) throw new Error(`NSD ${nsd} is listed twice`);
  const owner = config.fileSystems.find(({ id }) => id === disk.fileSystem);
  if (disk.fileSystem !== 0) throw new Error(`NSD ${nsd} already belongs to file system ${owner?.name}`);
  return disk;
}

/** An NSD that was never given a usage has dataAndMetadata, which gives way to what its pool allows. */
function defaultUsage(disk: NsdConfig, pool: PoolStanza | undefined): DiskUsage {
  if (disk.usage !== 'data-and-metadata') return disk.usage;
  return pool?.usage ?? (disk.pool === SYSTEM_POOL.name ? disk.usage : 'data-only');
}

function checkUsage(disk: NsdConfig, pool: PoolStanza | undefined): void {
  const { name, usage } = disk;
  if (disk.pool !== SYSTEM_POOL.name && usage !== 'data-only') {
    throw new Error(`NSD ${name} must be dataOnly to be in pool ${disk.pool}: only pool system holds metadata`);
  }
  if (pool?.usage === 'metadata-only' && holdsData(disk)) {
    throw new Error(`NSD ${name} would hold data, but ${pool.where} makes pool ${pool.pool} metadataOnly`);
  }
  if (pool?.usage === 'data-only' && usage !== 'data-only' && usage !== 'desc-only') {
    throw new Error(`NSD ${name} would hold metadata, but ${pool.where} makes pool ${pool.pool} dataOnly`);
  }
}

function poolsInUse(config: ClusterConfig, { id }: FileSystemConfig): Set<string> {
  return new Set([SYSTEM_POOL.name, ...config.nsds.filter((disk) => disk.fileSystem === id).map(({ pool }) => pool)]);
}

function addPool(config: ClusterConfig, fileSystem: FileSystemConfig, name: string): void {
  checkName('pool', name);
  if (poolsInUse(config, fileSystem).size > MAX_POOLS) {
    throw new Error(`pool ${name} is one too many: a file system has at most ${MAX_POOLS}, counting system`);
  }
  if (fileSystem.pools.some((pool) => pool.name === name)) return;
  const id = Math.max(FIRST_POOL_ID, ...fileSystem.pools.map((pool) => pool.id + 1));
  fileSystem.pools.push({ ...SYSTEM_POOL, id, name });
}

/** Applies a pool stanza, and returns the notes on it. */
function describePool(config: ClusterConfig, fileSystem: FileSystemConfig, stanza: PoolStanza): string[] {
  const { where, pool: name, blockBytes, layoutMap } = stanza;
  const pool = fileSystem.pools.find((candidate) => candidate.name === name);
  if (!pool || !poolsInUse(config, fileSystem).has(name)) {
    return [`${where}: no disk is in pool ${name}, so its stanza has no effect`];
  }
  pool.writeAffinity = stanza.allowWriteAffinity ?? pool.writeAffinity;
  pool.writeAffinityDepth = stanza.writeAffinityDepth ?? pool.writeAffinityDepth;
  pool.blockGroupFactor = stanza.blockGroupFactor ?? pool.blockGroupFactor;
  const notes: string[] = [];
  if (blockBytes !== undefined && blockBytes !== fileSystem.blockBytes) {
    notes.push(
      `${where}: a file system has one block size, so pool ${name} has ${fileSystem.blockBytes / 1024} KiB, ` +
        `not ${blockBytes / 1024} KiB`,
    );
  }
  if (layoutMap !== undefined) notes.push(`${where}: layoutMap has no effect: there is one way of allocating space`);
  if (stanza.writeAffinityDepth && !pool.writeAffinity) {
    notes.push(`${where}: writeAffinityDepth has no effect without allowWriteAffinity=yes`);
  }
  return notes;
}
