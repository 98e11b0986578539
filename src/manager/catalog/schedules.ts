/**
 * Takes and deletes the snapshots of schedules. One change of the catalog takes a snapshot, notes its time and condemns
 * what it replaces, so a new manager neither repeats nor misses any of it.
 */
import { messageOf, type Timer } from '../../../cluster/runtime/runtime.js';
import type { CatalogRecord, Schedule } from '../../metadata/catalog.generated.js';
import { ROOT_FILESET } from '../../metadata/keys.js';
import {
  nextDueSeconds,
  PERIODS,
  type ScheduleOfSpace,
  scheduledSnapshots,
  schedulesOf,
  surplusSnapshots,
  timedName,
} from '../../metadata/schedule.js';
import type { SetSchedule } from './catalog-protocol.generated.js';
import type { Chores } from './chores.js';
import type { CatalogKeeper, Change } from './keeper.js';
import { independentNamed, quoted, toEdit } from './names.js';
import { Refusal } from './protocol.js';
import { createSnapshots, MAX_SNAPSHOTS } from './snapshots.js';

const TICK_MS = 5000;
const RETRY_MS = 60_000;

/** Lower counts delete nothing until the next snapshot is taken, which leaves time to correct a slip. */
export function setSchedule({ catalog, next }: Change, { fileset, schedule }: SetSchedule): void {
  const space = fileset === undefined ? undefined : independentNamed(catalog, fileset).id;
  const owner = ownerOf(next, space);
  if (schedule) checkSchedule(schedule);
  else if (!owner.schedule) {
    throw new Refusal(
      fileset === undefined ? 'there is no global schedule' : `fileset ${quoted(fileset)} has no schedule`,
    );
  }
  const lastSeconds = owner.schedule?.lastSeconds ?? scheduledSnapshots(next, space).at(-1)?.created.seconds ?? 0;
  owner.schedule = schedule && { schedule, lastSeconds };
}

function ownerOf(next: CatalogRecord, space: number | undefined): Pick<CatalogRecord, 'schedule'> {
  return space === undefined ? next : toEdit(next, { id: space });
}

function checkSchedule(schedule: Schedule): void {
  const { hourly, everyHours, offsetMinutes } = schedule;
  const total = PERIODS.reduce((sum, period) => sum + schedule[period], 0);
  if (total === 0) throw new Refusal('a schedule needs a count above 0 for --hourly, --daily, --weekly or --monthly');
  // A new snapshot is taken before an old one goes.
  if (total >= MAX_SNAPSHOTS)
    throw new Refusal(`a schedule keeps at most ${MAX_SNAPSHOTS - 1} snapshots, not ${total}`);
  if (!(everyHours < 24 && 24 % everyHours === 0)) throw new Refusal('--every takes 1, 2, 3, 4, 6, 8 or 12 hours');
  if (everyHours > 1 && hourly === 0) throw new Refusal('--every needs --hourly');
  if (offsetMinutes >= 24 * 60) throw new Refusal('--at takes a time from 00:00 to 23:59');
}

export class Scheduler {
  /** By inode space: when a schedule that failed may try again. It then does so alone, and holds up no other. */
  private readonly retries = new Map<number | undefined, number>();
  private timer: Timer | undefined;
  private stopped = false;

  constructor(
    private readonly keeper: CatalogKeeper,
    private readonly chores: Chores,
  ) {}

  start(): void {
    if (this.stopped) return;
    this.timer = this.keeper.steward.context.runtime.clock.after(TICK_MS, () => this.tick().then(() => this.start()));
  }

  stop(): void {
    this.stopped = true;
    this.timer?.cancel();
  }

  private async tick(): Promise<void> {
    const { steward } = this.keeper;
    const { clock, log } = steward.context.runtime;
    const catalog = steward.catalog();
    if (!steward.gate.isOpen) return;
    const due = dueSchedules(catalog.record, clock.wallMs() / 1000).map(({ space }) => space);
    for (const space of this.retries.keys()) if (!due.includes(space)) this.retries.delete(space);
    const together = due.filter((space) => !this.retries.has(space));
    if (together.length > 0) await this.take(together).catch(() => {}); // Each says below what is wrong with it.
    for (const space of due) {
      if (this.stopped || (this.retries.get(space) ?? 0) > clock.now()) continue;
      try {
        await this.take([space]);
        this.retries.delete(space);
      } catch (error) {
        const text = `a scheduled snapshot of ${steward.context.fileSystem().name} has to wait: ${messageOf(error)}`;
        if (!this.stopped && !this.retries.has(space)) log.warn(text);
        this.retries.set(space, clock.now() + RETRY_MS);
      }
    }
  }

  /** Does nothing for those that are no longer due. */
  private async take(spaces: readonly (number | undefined)[]): Promise<void> {
    const { steward } = this.keeper;
    const dueIn = (catalog: CatalogRecord, seconds: number): ScheduleOfSpace[] =>
      dueSchedules(catalog, seconds).filter(({ space }) => spaces.includes(space));
    if (dueIn(steward.catalog().record, steward.context.runtime.clock.wallMs() / 1000).length === 0) return;
    await this.keeper.change((change) => {
      const { seconds } = change.draft.now();
      return takeScheduled(change, dueIn(change.next, seconds), seconds);
    });
    this.chores.start();
  }
}

function dueSchedules(catalog: CatalogRecord, seconds: number): ScheduleOfSpace[] {
  const due = catalog.restore
    ? []
    : schedulesOf(catalog).filter((record) => nextDueSeconds(record, seconds) <= seconds);
  // Global snapshots share a directory with the root fileset's, which therefore wait for a later second.
  return due.some(({ space }) => space === undefined) ? due.filter(({ space }) => space !== ROOT_FILESET) : due;
}

async function takeScheduled(change: Change, due: readonly ScheduleOfSpace[], seconds: number): Promise<void> {
  const { catalog, next } = change;
  const name = timedName(seconds);
  const snapshots = due.map(({ space }) => ({
    name,
    fileset: space === undefined ? space : catalog.fileset(space)?.name,
  }));
  await createSnapshots(change, { snapshots, scheduled: true });
  // The standstill may have come in the next period, and the name says in which one they count.
  for (const snapshot of next.snapshots.slice(catalog.record.snapshots.length))
    snapshot.created = { seconds, nanos: 0 };
  for (const record of due) {
    ownerOf(next, record.space).schedule = { schedule: record.schedule, lastSeconds: seconds };
    for (const snapshot of surplusSnapshots(next, record)) snapshot.deleting = true;
  }
}
