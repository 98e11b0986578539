/** A pass over a range of the metadata, in rounds of bounded size: scan, plan, have the helpers work, look again. */
import type { Key } from '../../../cluster/storage/store.js';
import type { Goal } from '../../client/data/copy-plan.js';
import type { Manager } from '../../manager/manager.js';
import {
  extentKey,
  extentKeys,
  idOfKey,
  type inodeKey,
  inoOfKey,
  type KeyRange,
  keyAfter,
} from '../../metadata/keys.js';
import { ExtentRecord } from '../../metadata/records.generated.js';
import { decodeIfSound } from '../../metadata/records.js';
import { pagesOf } from '../fsck/walk.js';
import { Dispatcher, type Foreman } from './dispatch.js';
import { extentTask } from './helper.js';
import type { Tally, Task } from './jobs.generated.js';

const MAX_ROUND_RECORDS = 8192;
/** Between these, a round grows or shrinks so that it takes about `ROUND_MS`. */
const MIN_ROUND_TASKS = 16;
const MAX_ROUND_TASKS = 1024;
const ROUND_MS = 2000;

/** The tasks that one record needs. */
export type Planner = (key: Key, value: Uint8Array) => Task[];

export interface Sweep {
  /** It ends at what exists when the pass starts, so that no writer can keep the pass going. */
  range(): KeyRange;
  /** Called for each round, so it may hold what the configuration says. */
  planner(): Planner;
  /** How far a pass has come at this key, from 0 to 1. */
  shareAt(key: Key): number;
  /** The planner cannot tell from a record whether its work is done, so the helpers' word counts. */
  readonly trusting?: boolean;
}

export const NO_TALLY: Tally = { examined: 0, changed: 0, left: 0, lost: 0 };

export function addTallies(a: Tally, b: Tally): Tally {
  return {
    examined: a.examined + b.examined,
    changed: a.changed + b.changed,
    left: a.left + b.left,
    lost: a.lost + b.lost,
  };
}

/** Over the extents that have copies. A record that does not decode is passed over; mmfsck reports it. */
export function extentSweep(manager: Manager, goals: () => (extent: ExtentRecord) => Goal | undefined): Sweep {
  return {
    range: () => ({ from: extentKeys.from, to: extentKey(manager.superblock().nextExtent) }),
    shareAt: (key) => idOfKey(key) / manager.superblock().nextExtent,
    planner() {
      const goalOf = goals();
      return (key, value) => {
        const extent = decodeIfSound(value, ExtentRecord);
        const goal = extent && extent.copies.length > 0 && goalOf(extent);
        return goal ? [extentTask(idOfKey(key), goal)] : [];
      };
    },
  };
}

/** Over records that are ordered by inode. `keyOf` gives an inode's first key. */
export function fileSweep(manager: Manager, keyOf: typeof inodeKey, planner: () => Planner): Sweep {
  const nextIno = (): number => manager.superblock().nextIno;
  return {
    range: () => ({ from: keyOf(0), to: keyOf(nextIno()) }),
    shareAt: (key) => inoOfKey(key) / nextIno(),
    planner,
  };
}

/** Yields, after each round, the last key that it covered and what it found. An empty cursor is the start. */
export async function* roundsOf(foreman: Foreman, sweep: Sweep, cursor: Key): AsyncGenerator<[Key, Tally]> {
  const { clock } = foreman.context.runtime;
  const dispatcher = new Dispatcher(foreman);
  const { from, to } = sweep.range();
  let wantedTasks = MIN_ROUND_TASKS;
  for (let last = cursor; ; ) {
    const startedAt = clock.now();
    const round = await planRound(foreman, sweep, { from: last ? keyAfter(last) : from, to }, wantedTasks);
    if (round.examined === 0) return;
    const results = await dispatcher.run(round.tasks);
    const count = (wanted: string): number => results.filter((result) => result === wanted).length;
    const left = sweep.trusting ? count('stuck') + count('lost') : countLeft(foreman, sweep, round.keys);
    const resized = clock.now() - startedAt < ROUND_MS ? 2 * wantedTasks : wantedTasks / 2;
    if (results.length >= wantedTasks) wantedTasks = Math.max(MIN_ROUND_TASKS, Math.min(MAX_ROUND_TASKS, resized));
    last = round.last;
    yield [last, { examined: round.examined, changed: count('repaired'), left, lost: count('lost') }];
  }
}

interface Round {
  readonly tasks: Task[];
  /** Of the records that have tasks. */
  readonly keys: Key[];
  last: Key;
  examined: number;
}

async function planRound(foreman: Foreman, sweep: Sweep, range: KeyRange, wantedTasks: number): Promise<Round> {
  const round: Round = { tasks: [], keys: [], last: '', examined: 0 };
  const plan = sweep.planner();
  for await (const page of pagesOf(foreman.manager.replica.state, range, foreman.context.runtime.clock)) {
    // A former manager's state may have been replaced under the scan.
    foreman.requireWanted();
    for (const [key, value] of page) {
      const tasks = plan(key, value);
      round.tasks.push(...tasks);
      if (tasks.length > 0) round.keys.push(key);
      round.last = key;
      if (++round.examined === MAX_ROUND_RECORDS || round.tasks.length >= wantedTasks) return round;
    }
  }
  return round;
}

/** A move that lost a race changes nothing, and its helper never hears of that. */
function countLeft({ manager }: Foreman, sweep: Sweep, keys: readonly Key[]): number {
  const plan = sweep.planner();
  return keys.reduce((left, key) => {
    const value = manager.replica.state.get(key);
    return left + (value ? plan(key, value).length : 0);
  }, 0);
}
