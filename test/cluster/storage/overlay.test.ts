import test from 'ava';
import { Overlay } from '../../../cluster/storage/overlay.js';
import { SimProcess } from '../../sim/process.js';
import { Scheduler, seededRandom } from '../../sim/scheduler.js';
import { SimStores } from '../../sim/store.js';

test('an overlay on a simulated store reads as a map did at the time of the call', async (t) => {
  const random = seededRandom(1);
  const below = (limit) => Math.floor(random() * limit);
  const anyKey = () => String.fromCharCode(below(16) * 16, below(16));
  const scheduler = new Scheduler();
  const store = await new SimStores(random).provider(new SimProcess(scheduler, 'n', 1)).open('s');
  const model = new Map();
  let overlay = new Overlay(store);
  let changes = new Map();
  const change = () => {
    const [key, value] = [anyKey(), random() < 0.5 ? undefined : Buffer.of(below(256))];
    for (const target of [model, overlay, changes]) target.set(key, value);
  };
  for (let step = 0; step < 1000; step++) {
    for (let count = random() < 0.1 ? 150 : 2; count > 0; count--) change();
    const [from, to, limit] = [anyKey(), anyKey(), below(20)];
    const expected = [...model].filter(([key, value]) => value && key >= from && key < to);
    t.deepEqual(overlay.get(from), model.get(from));
    const scan = overlay.scan(from, to, limit);
    change();
    if (random() < 0.2) {
      await scheduler.finish(store.write(changes));
      [overlay, changes] = [new Overlay(store), new Map()];
    }
    t.deepEqual(await scheduler.finish(scan), expected.sort(([a], [b]) => (a < b ? -1 : 1)).slice(0, limit));
  }
});
