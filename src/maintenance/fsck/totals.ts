/** Holds the records that follow from the others (bitmaps, disk and usage records, the superblock) against the truth. */

import { sleep } from '../../../cluster/runtime/runtime.js';
import { clearRuns, emptyBitmap } from '../../../cluster/space/bitmap.js';
import type { Run } from '../../../cluster/space/space.generated.js';
import { REGION_UNITS, unitsIn } from '../../../cluster/space/space.js';
import type { Key } from '../../../cluster/storage/store.js';
import { bitmapFrom } from '../../metadata/accounts.js';
import {
  bitmapKeys,
  diskKey,
  diskKeys,
  diskOfKey,
  inodeKeys,
  partsOfUsageKey,
  regionOfBitmapKey,
  usageKeys,
} from '../../metadata/keys.js';
import { WHOLE_FILE_SYSTEM } from '../../metadata/quota.js';
import { DiskRecord, UsageRecord } from '../../metadata/records.generated.js';
import { decodeIfSound } from '../../metadata/records.js';
import { countInode } from './census.js';
import { type Disks, diskName, disksOf } from './extents.js';
import type { Round } from './round.js';
import type { UsedSpace } from './used-space.js';

const STEP_RECORDS = 256;
const NO_USAGE: UsageRecord = { bytes: 0, inodes: 0 };

export async function checkTotals(round: Round, space: UsedSpace): Promise<void> {
  await checkSpace(round, space);
  if (!round.damaged.has('inode')) {
    await round.forEach(usageKeys, (key, value) => checkUsage(round, key, decodeIfSound(value, UsageRecord)));
    await forEachKey(round, round.usages.keys(), (key) => checkUsage(round, key, NO_USAGE));
  }
  const check = (total: 'inodes' | 'inlineBytes' | 'shortExtents', what: string, truth: number): void => {
    const recorded = round.superblock[total];
    if (recorded === truth) return;
    const totals = { inodes: 0, inlineBytes: 0, shortExtents: 0, [total]: truth - recorded };
    const text = `the superblock counts ${recorded} ${what}, but there are ${truth}`;
    round.findings.add({ subject: total, text, fix: round.correction('totals', { totals }) });
  };
  check('inodes', 'inodes', round.counts.inodes);
  if (round.damaged.has('extent')) return;
  check('shortExtents', 'extents short of copies', round.totals.shortExtents);
  check('inlineBytes', 'inline bytes', round.totals.inlineBytes);
}

/** A whole round, which looks only at what quotas count. */
export async function recountUsage(round: Round): Promise<void> {
  await round.forEach(inodeKeys, (key, value) => countInode(round, key, value));
  if (round.damaged.has('inode')) return;
  await round.forEach(usageKeys, (key, value) => {
    if (partsOfUsageKey(key).owner !== 'r') checkUsage(round, key, decodeIfSound(value, UsageRecord));
  });
  await forEachKey(round, round.usages.keys(), (key) => checkUsage(round, key, NO_USAGE));
}

async function forEachKey(round: Round, keys: Iterable<Key>, visit: (key: Key) => void): Promise<void> {
  let visited = 0;
  for (const key of keys) {
    visit(key);
    if (++visited % STEP_RECORDS === 0) await sleep(round.job.context.runtime.clock, 0);
  }
}

/** Takes the key out of `round.usages`, which leaves those that have no record. */
function checkUsage(round: Round, key: Key, stored: UsageRecord | undefined): void {
  const truth = round.usages.get(key) ?? NO_USAGE;
  round.usages.delete(key);
  if (stored?.bytes === truth.bytes && stored.inodes === truth.inodes) return;
  const { bytes, inodes } = stored ?? NO_USAGE;
  const { owner, fileset, id } = partsOfUsageKey(key);
  // A damaged block may have held a reservation.
  if (owner === 'r' && round.damaged.has('block')) return;
  const within = fileset === WHOLE_FILE_SYSTEM ? '' : ` in fileset ${fileset}`;
  const person = `${owner === 'u' ? 'user' : 'group'} ${id}${within}`;
  const whose =
    { r: `the reservations with ${id} copies in pool ${fileset}`, f: `fileset ${fileset}` }[owner] ?? person;
  const fault = stored ? `is recorded as ${bytes} bytes in ${inodes} inodes` : 'does not decode';
  const usage = { key, addedBytes: truth.bytes - bytes, addedInodes: truth.inodes - inodes };
  const text = `the usage of ${whose} ${fault}, but is ${truth.bytes} bytes in ${truth.inodes} inodes`;
  round.findings.add({ subject: key, text, fix: round.correction('totals', { usage }) });
}

async function checkSpace(round: Round, space: UsedSpace): Promise<void> {
  const disks = disksOf(round.job);
  /** By disk: the units that its bitmaps have beyond those in use. */
  const surplus = new Map<number, number>();
  const check = (key: Key, stored: Uint8Array | undefined): void => {
    const extra = checkBitmap(round, disks, key, stored, space.regions.get(key)?.bitmap ?? emptyBitmap());
    surplus.set(diskOfKey(key), (surplus.get(diskOfKey(key)) ?? 0) + extra);
    space.regions.delete(key);
  };
  await round.forEach(bitmapKeys, check);
  await forEachKey(round, space.regions.keys(), (key) => check(key, undefined));
  await round.forEach(diskKeys, (key) => surplus.set(diskOfKey(key), surplus.get(diskOfKey(key)) ?? 0));
  for (const [disk, extra] of surplus) {
    const truth = space.unitsByDisk.get(disk) ?? 0;
    const stored = round.snapshot.get(diskKey(disk));
    const recorded = stored ? decodeIfSound(stored, DiskRecord)?.usedUnits : 0;
    // The count moves with the bits, also when those are corrected, so it is the bitmaps that it is made to match.
    const addedUnits = truth + extra - (recorded ?? 0);
    if (addedUnits !== 0 || recorded === undefined) {
      round.findings.addFix(round.correction('totals', { disk: { disk, addedUnits } }));
    }
    if (recorded === (round.damaged.has('extent') && addedUnits === 0 ? truth + extra : truth)) continue;
    const fault = recorded === undefined ? 'does not decode' : `counts ${recorded} used units`;
    round.findings.add({
      subject: diskKey(disk),
      text: `the record of ${diskName(disks, disk)} ${fault}, but ${truth} are in use`,
    });
  }
}

/** Returns how many more bits are set than should be. */
function checkBitmap(round: Round, disks: Disks, key: Key, stored: Uint8Array | undefined, truth: Uint8Array): number {
  if (stored && Buffer.compare(stored, truth) === 0) return 0;
  const disk = diskOfKey(key);
  const region = regionOfBitmapKey(key);
  const runsOnlyIn = (a: Uint8Array, b: Uint8Array): Run[] =>
    [
      ...clearRuns(
        a.map((byte, index) => ~byte | (b[index] as number)),
        REGION_UNITS,
      ),
    ].map(({ start, count }) => ({
      start: region * REGION_UNITS + start,
      count,
    }));
  const recorded = bitmapFrom(stored);
  const used = runsOnlyIn(truth, recorded);
  const leaked = runsOnlyIn(recorded, truth);
  // Units that look leaked may hold the data of an extent whose record is damaged.
  const free = round.damaged.has('extent') ? [] : leaked;
  const place = `the bitmap of ${diskName(disks, disk)}, region ${region},`;
  if (used.length + free.length > 0) {
    const text = `${place} has ${unitsIn(used)} used units as free and ${unitsIn(free)} free units as used`;
    const bitmap = { used: { disk, runs: used }, free: { disk, runs: free } };
    round.findings.add({ subject: key, text, fix: round.correction('records', { bitmap }) });
  } else if (stored && stored.length !== truth.length) {
    round.findings.add({ subject: key, text: `${place} has ${stored.length} bytes instead of ${truth.length}` });
  }
  return unitsIn(leaked) - unitsIn(used);
}
