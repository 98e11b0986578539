/** When a schedule takes a snapshot, and which ones it keeps. Times are seconds since 1970, and the calendar is UTC's. */
import type { CatalogRecord, Schedule, ScheduleRecord, SnapshotRecord } from './catalog.generated.js';

export const PERIODS = ['hourly', 'daily', 'weekly', 'monthly'] as const;
type Period = (typeof PERIODS)[number];

export interface ScheduleOfSpace extends ScheduleRecord {
  /** The independent fileset that it is of; absent for the whole file system. */
  readonly space: number | undefined;
}

const HOUR = 3600;
const DAY = 24 * HOUR;
const FIRST_MONDAY = 4 * DAY;

/** The form in which Samba and Windows look for previous versions. */
export function timedName(seconds: number): string {
  const [date = '', time = ''] = new Date(seconds * 1000).toISOString().split(/[T.]/);
  return `@GMT-${date.replaceAll('-', '.')}-${time.replaceAll(':', '.')}`;
}

export function schedulesOf({ schedule: global, filesets }: CatalogRecord): ScheduleOfSpace[] {
  const own = filesets.flatMap(({ id, state, schedule }) =>
    schedule && state === 'live' ? { ...schedule, space: id } : [],
  );
  return global ? [{ ...global, space: undefined }, ...own] : own;
}

export function nextDueSeconds({ schedule, lastSeconds }: ScheduleRecord, nowSeconds: number): number {
  // Clocks differ a little, which must not cause a second snapshot. One that was far ahead must not stop the schedule.
  if (lastSeconds === 0 || lastSeconds > nowSeconds + DAY) return 0;
  const periods = PERIODS.filter((period) => schedule[period] > 0);
  return Math.min(...periods.map((period) => endOfPeriod(schedule, period, lastSeconds)));
}

/** The oldest first. */
export function scheduledSnapshots({ snapshots }: CatalogRecord, space: number | undefined): SnapshotRecord[] {
  return snapshots.filter((snapshot) => snapshot.scheduled && !snapshot.deleting && snapshot.space === space);
}

/** Only periods that have a snapshot count, so no outage and no jump of a clock makes the old ones expire. */
export function surplusSnapshots(catalog: CatalogRecord, { space, schedule }: ScheduleOfSpace): SnapshotRecord[] {
  const snapshots = scheduledSnapshots(catalog, space);
  const kept = new Set<SnapshotRecord>();
  for (const period of PERIODS) {
    const ends = snapshots.map(({ created }) => endOfPeriod(schedule, period, created.seconds));
    const firsts = snapshots.filter((_, at) => ends[at] !== ends[at - 1]);
    for (const snapshot of firsts.reverse().slice(0, schedule[period])) kept.add(snapshot);
  }
  return snapshots.filter((snapshot) => !kept.has(snapshot));
}

function endOfPeriod({ everyHours, offsetMinutes }: Schedule, period: Period, seconds: number): number {
  const offset = 60 * offsetMinutes;
  if (period === 'monthly') {
    const date = new Date((seconds - offset) * 1000);
    return Date.UTC(date.getUTCFullYear(), date.getUTCMonth() + 1) / 1000 + offset;
  }
  const length = { hourly: everyHours * HOUR, daily: DAY, weekly: 7 * DAY }[period];
  const origin = FIRST_MONDAY + offset;
  return origin + length * (Math.floor((seconds - origin) / length) + 1);
}
