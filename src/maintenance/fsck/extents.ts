/** The pass over extent records: their reference counts, and where their copies lie. */
import type { NsdConfig } from '../../../cluster/membership/nsd-config.generated.js';
import { failureGroupOf } from '../../../cluster/space/pools.js';
import type { DiskRuns } from '../../../cluster/space/space.generated.js';
import { unitsFor, unitsIn, unitsOfDisk } from '../../../cluster/space/space.js';
import { extentKeys, idOfKey } from '../../metadata/keys.js';
import { ExtentRecord } from '../../metadata/records.generated.js';
import { decodeIfSound } from '../../metadata/records.js';
import { disksIn } from '../disks/disk-facts.js';
import type { Fix } from './findings.js';
import type { Job } from './job.js';
import type { Round } from './round.js';
import { UsedSpace } from './used-space.js';

/** Freeing a copy takes every member time in proportion to its size, so one that claims more is left alone. */
const MAX_FREED_UNITS = 1 << 16;

export type Disks = ReadonlyMap<number, NsdConfig>;

export function disksOf({ context }: Job): Disks {
  // A disk whose usage was changed keeps its data until the next restripe.
  return new Map(disksIn(context.cluster.config(), context.fileSystem()).map((disk) => [disk.id, disk]));
}

export const diskName = (disks: Disks, disk: number): string => `disk ${disks.get(disk)?.name ?? disk}`;

/** Copies on the `givenUp` disks are replaced whatever they hold, provided that the others have all the data. */
export function replaceCopies(id: number, givenUp: readonly number[] = []): Fix {
  const apply = async ({ volume }: Job): Promise<boolean> => {
    const result = await volume.call(async ({ repairer, journal }) => {
      const repair = await repairer.repair(id, { lost: new Set(givenUp), mayLoseCopies: givenUp.length > 0 });
      // The extent's next fix must see this one.
      await journal.commit();
      return repair;
    });
    return result === 'repaired' || result === 'sound';
  };
  return { stage: 'copies', apply };
}

export function isWellFormed({ length, inline, checksums, copies }: ExtentRecord): boolean {
  if (inline.length > 0) return inline.length === length && copies.length === 0;
  return length > 0 && checksums.length === 4 * unitsFor(length);
}

export function faultOfCopy(disks: Disks, { length }: ExtentRecord, { disk, runs }: DiskRuns): string | undefined {
  const config = disks.get(disk);
  if (!config) return 'is not on a data disk of this file system';
  if (runs.some(({ start, count }) => start + count > unitsOfDisk(config))) return 'ends beyond the disk';
  if (unitsIn(runs) !== unitsFor(length)) return `has ${unitsIn(runs)} units instead of ${unitsFor(length)}`;
  return undefined;
}

export async function checkExtents(round: Round): Promise<UsedSpace> {
  const disks = disksOf(round.job);
  const space = new UsedSpace();
  let row = 0;
  await round.forEach(extentKeys, (key, value) => {
    const references = round.extents.references.get(++row);
    const extent = decodeIfSound(value, ExtentRecord);
    if (!extent) return;
    const mayFree = checkPlaces(round, disks, space, idOfKey(key), extent);
    checkReferences(round, idOfKey(key), extent.references, references, mayFree);
  });
  return space;
}

/** Returns whether freeing the extent would free its own space and no other. */
function checkPlaces(round: Round, disks: Disks, space: UsedSpace, id: number, extent: ExtentRecord): boolean {
  const before = round.findings.count;
  const report = (aspect: string, text: string, fix?: Fix): void =>
    round.findings.add({ subject: `${aspect} of extent ${id}`, extent: id, text, fix });
  if (!isWellFormed(extent)) {
    round.damaged.add('extent');
    report('form', `its checksums, copies or inline data do not fit its length of ${extent.length}`);
    return false;
  }
  const groups = new Set<string | undefined>();
  for (const copy of extent.copies) {
    const reportCopy = (aspect: string, text: string, fix?: Fix): void =>
      report(`${aspect} ${copy.disk}`, `its copy on ${diskName(disks, copy.disk)} ${text}`, fix);
    const fault = faultOfCopy(disks, extent, copy);
    if (fault) {
      round.damaged.add('extent');
      reportCopy('place', fault, unitsIn(copy.runs) <= MAX_FREED_UNITS ? replaceCopies(id, [copy.disk]) : undefined);
      continue;
    }
    // At most one of the two can pass its checksums, and the check of the copies replaces the other.
    if (!space.claim(copy)) reportCopy('overlap', 'overlaps another copy');
    const group = failureGroupOf(disks.get(copy.disk) as NsdConfig);
    if (groups.has(group)) reportCopy('group', `is its second in failure group ${group}`, replaceCopies(id));
    groups.add(group);
  }
  return round.findings.count === before;
}

function checkReferences(round: Round, id: number, recorded: number, counted: number, mayFree: boolean): void {
  if (recorded === counted && counted > 0) return;
  if (counted <= recorded && round.damaged.has('block')) return;
  const text = counted === 0 ? 'no block uses it' : `it counts ${recorded} references, but has ${counted}`;
  const fix = round.correction('records', { references: { extent: id, added: counted - recorded } });
  round.findings.add({ subject: `references ${id}`, extent: id, text, fix: counted > 0 || mayFree ? fix : undefined });
}
