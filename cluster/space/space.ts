/**
 * Space is leased in two forms. *Credit* is a promise of room for so many bytes of file data in one pool;
 * `write` spends it, so ENOSPC comes from `write`. *Runs* are places on a disk, taken when data is written out.
 */
import type { NsdConfig } from '../membership/nsd-config.generated.js';
import { DATA_START_BYTES } from '../nsd/label.js';
import type { DiskRange } from '../nsd/nsd.generated.js';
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

/** The units that a range of the device touches. */
export function runOf(disk: NsdConfig, { offset, length }: DiskRange): Run {
  const start = Math.max(0, Math.floor((offset - DATA_START_BYTES) / UNIT_BYTES));
  const end = Math.min(unitsOfDisk(disk), unitsFor(offset + length - DATA_START_BYTES));
  return { start, count: Math.max(0, end - start) };
}

export function overlaps(a: Run, b: Run): boolean {
  return Math.max(a.start, b.start) < Math.min(a.start + a.count, b.start + b.count);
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
