import test from 'ava';
import { ZoneGuard } from '../../../cluster/nsd/zone-guard.js';
import { MAX_ZONES, splitByZone } from '../../../cluster/nsd/zones.js';
import { Scheduler, seededRandom } from '../../sim/scheduler.js';

test('a write runs only in a zone that is claimed from before its start until its end, and none starves', async (t) => {
  for (let seed = 1; seed <= 20; seed++) {
    const scheduler = new Scheduler();
    const random = seededRandom(seed);
    const pause = () => new Promise((resolve) => scheduler.after(5 * random(), resolve));
    let claimed = [];
    const guard = new ZoneGuard(async (zones) => {
      t.true(zones.length <= MAX_ZONES);
      claimed = claimed.filter((zone) => zones.includes(zone));
      await pause();
      if (random() < 0.1) throw new Error('no quorum');
      claimed = zones;
    });
    const write = (zone) =>
      guard
        .inZone(zone, async () => {
          const wasClaimed = claimed.includes(zone);
          await pause();
          if (!wasClaimed || !claimed.includes(zone)) t.fail(`zone ${zone} is not claimed, seed ${seed}`);
        })
        .catch(({ message }) => t.is(message, 'no quorum'));
    let busy = true;
    const hogs = Array.from({ length: 8 * MAX_ZONES }, async (_, index) => {
      while (busy) await write(index % MAX_ZONES);
    });
    for (let zone = 100; zone < 105; zone++) await scheduler.finish(Promise.all([write(zone), write(2 * zone)]), 200);
    busy = false;
    await scheduler.finish(Promise.all(hogs));
  }
});

test('a write is cut at the borders of zones', (t) => {
  const ranges = [{ offset: (2 << 20) - 2, data: Buffer.from('abcde') }];
  t.deepEqual(
    [...splitByZone({ sizeBytes: 64 << 20 }, ranges)],
    [
      [1, [{ offset: (2 << 20) - 2, data: Buffer.from('ab') }]],
      [2, [{ offset: 2 << 20, data: Buffer.from('cde') }]],
    ],
  );
});
