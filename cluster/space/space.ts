/**
 * Space is leased in two forms. *Credit* is a promise of room for so many bytes of file data, wherever they end up;
 * `write` spends it, so ENOSPC comes from `write`. *Runs* are places on a disk, taken when data is written out.
 */
import type { ClusterConfig, NsdConfig } from '../membership/config.generated.js';
import { DATA_START_BYTES } from '../nsd/label.js';
import { defineMethod } from '../rpc/method.js';
import { Empty } from '../rpc/rpc.generated.js';
import { Reclaim, type Run, SpaceGrant, SpaceRequest } from './space.generated.js';

export const UNIT_BYTES = 4096;
/** One allocation bitmap covers this many units. */
export const REGION_UNITS = 4096;

export const leaseSpaceMethod = defineMethod('space.lease', SpaceRequest, SpaceGrant);
/** Asks the manager to recall what other sessions do not use. */
export const reclaimMethod = defineMethod('space.reclaim', Reclaim, Empty);
export const recallMethod = defineMethod('space.recall', Reclaim, Empty);

export function unitsFor(bytes: number): number {
  return Math.ceil(bytes / UNIT_BYTES);
}

export function roundToUnits(bytes: number): number {
  return unitsFor(bytes) * UNIT_BYTES;
}

export function unitsIn(runs: readonly Run[]): number {
  return runs.reduce((sum, run) => sum + run.count, 0);
}

export function unitsOfDisk(disk: NsdConfig): number {
  return Math.max(0, Math.floor((disk.sizeBytes - DATA_START_BYTES) / UNIT_BYTES));
}

export function dataDisks(config: ClusterConfig, fileSystem: number): NsdConfig[] {
  const holdsData = ({ usage }: NsdConfig): boolean => usage === 'data-and-metadata' || usage === 'data-only';
  return config.nsds.filter((disk) => disk.fileSystem === fileSystem && holdsData(disk));
}

/** Whether the cluster as a whole takes the disk to be working. */
export function isUp(config: ClusterConfig, disk: NsdConfig): boolean {
  return !disk.failed && config.nodes.some(({ id, incarnation }) => id === disk.servers[0] && incarnation > 0);
}

/** The places on the device of `length` bytes at `offset` within a copy. */
export function deviceRanges(
  runs: readonly Run[],
  offset: number,
  length: number,
): { offset: number; length: number }[] {
  const ranges: { offset: number; length: number }[] = [];
  let position = 0;
  for (const { start, count } of runs) {
    const from = Math.max(offset, position);
    const to = Math.min(offset + length, position + count * UNIT_BYTES);
    if (from < to) ranges.push({ offset: DATA_START_BYTES + start * UNIT_BYTES + from - position, length: to - from });
    position += count * UNIT_BYTES;
  }
  return ranges;
}

/** How many bytes of data fit if each copy needs another failure group. With too few groups, each gets one copy. */
export function capacityBytes(
  disks: readonly NsdConfig[],
  copies: number,
  bytesOf: (disk: NsdConfig) => number,
): number {
  const groups = new Map<string, number>();
  for (const disk of disks) groups.set(disk.failureGroup, (groups.get(disk.failureGroup) ?? 0) + bytesOf(disk));
  const sizes = [...groups.values()].sort((a, b) => b - a);
  let rest = sizes.reduce((sum, size) => sum + size, 0);
  let left = Math.min(copies, sizes.length);
  // A group larger than an even share takes one copy of everything, and no more.
  for (const size of sizes) {
    if (left === 1 || size <= rest / left) return Math.floor(rest / left);
    rest -= size;
    left--;
  }
  return 0;
}
