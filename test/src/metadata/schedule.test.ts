import test from 'ava';
import fc from 'fast-check';
import { nextDueSeconds, surplusSnapshots, timedName } from '../../../src/metadata/schedule.js';

const DAY = 86_400;
const NONE = { hourly: 0, daily: 0, weekly: 0, monthly: 0, everyHours: 1, offsetMinutes: 0 };
const at = (time: string): number => Date.parse(`${time}Z`) / 1000;

/** The times of the snapshots that are left by a schedule that never misses its moment. */
function follow(counts, from: number, to: number): number[] {
  const record = { schedule: { ...NONE, ...counts }, lastSeconds: 0 };
  let snapshots = [];
  for (let now = from; now <= to; now = nextDueSeconds(record, now)) {
    snapshots.push({ scheduled: true, created: { seconds: now } });
    record.lastSeconds = now;
    const surplus = surplusSnapshots({ snapshots }, record);
    snapshots = snapshots.filter((snapshot) => !surplus.includes(snapshot));
  }
  return snapshots.map(({ created }) => created.seconds);
}

test('each count keeps the first snapshot of so many periods', (t) => {
  const counts = { hourly: 5, daily: 3, weekly: 3, monthly: 4 };
  t.deepEqual(follow(counts, at('2023-10-17T09:41:07'), at('2024-03-01T02:30')).map(timedName), [
    '@GMT-2023.12.01-00.00.00',
    '@GMT-2024.01.01-00.00.00',
    '@GMT-2024.02.01-00.00.00',
    '@GMT-2024.02.12-00.00.00',
    '@GMT-2024.02.19-00.00.00',
    '@GMT-2024.02.26-00.00.00',
    '@GMT-2024.02.28-00.00.00',
    '@GMT-2024.02.29-00.00.00',
    '@GMT-2024.02.29-22.00.00',
    '@GMT-2024.02.29-23.00.00',
    '@GMT-2024.03.01-00.00.00',
    '@GMT-2024.03.01-01.00.00',
    '@GMT-2024.03.01-02.00.00',
  ]);
});

test('daily versions for a week and weekly ones for eight weeks leave nothing older', (t) => {
  const now = at('2025-06-15T12:00');
  const ages = follow({ daily: 7, weekly: 8 }, at('2025-01-01T00:00'), now).map((time) =>
    Math.floor((now - time) / DAY),
  );
  t.deepEqual(ages, [55, 48, 41, 34, 27, 20, 13, 6, 5, 4, 3, 2, 1, 0]);
});

test('two a day for a week, five weeks and six months make about 25 snapshots', (t) => {
  const counts = { hourly: 14, everyHours: 12, offsetMinutes: 5 * 60, weekly: 5, monthly: 6 };
  const names = follow(counts, at('2024-01-01T05:00'), at('2025-06-15T18:00')).map(timedName);
  t.is(names.length, 24);
  t.is(names[0], '@GMT-2025.01.01-05.00.00');
  t.deepEqual(names.slice(-3), ['@GMT-2025.06.14-17.00.00', '@GMT-2025.06.15-05.00.00', '@GMT-2025.06.15-17.00.00']);
});

test('a clock that is behind causes no second snapshot, and one that was far ahead stops nothing', (t) => {
  const record = { schedule: { ...NONE, hourly: 1 }, lastSeconds: at('2025-03-04T09:00:02') };
  t.is(nextDueSeconds(record, at('2025-03-04T08:50')), at('2025-03-04T10:00'));
  t.is(nextDueSeconds(record, at('2024-03-04T08:50')), 0);
});

test('any schedule keeps its newest snapshot, and no more than its counts add up to', (t) => {
  const count = fc.integer({ min: 0, max: 4 });
  const counts = fc
    .record({ hourly: count, daily: count, weekly: count, monthly: count, offsetMinutes: fc.nat(1439) })
    .filter(({ hourly, daily, weekly, monthly }) => hourly + daily + weekly + monthly > 0);
  const property = fc.property(counts, fc.nat(400 * DAY), (schedule, start) => {
    const from = at('2024-01-01T00:00') + start;
    const kept = follow(schedule, from, from + 40 * DAY);
    const next = nextDueSeconds({ schedule: { ...NONE, ...schedule }, lastSeconds: kept.at(-1) }, from + 40 * DAY);
    return (
      next > from + 40 * DAY && kept.length <= schedule.hourly + schedule.daily + schedule.weekly + schedule.monthly
    );
  });
  t.notThrows(() => fc.assert(property, { seed: 1, numRuns: 50 }));
});
