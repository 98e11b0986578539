import test from 'ava';
import fc from 'fast-check';
import { DATA_START_BYTES } from '../../../cluster/nsd/label.js';
import { clearRuns, emptyBitmap, fill, isSet, joinRuns } from '../../../cluster/space/bitmap.js';
import { capacityBytes } from '../../../cluster/space/capacity.js';
import { deviceRanges, UNIT_BYTES } from '../../../cluster/space/space.js';

const capacity = (sizes, copies) =>
  capacityBytes(
    sizes.map((size, index) => ({ failureGroup: `${index}`, size })),
    copies,
    ({ size }) => size,
  );

test('capacity is what fits when each unit goes to the emptiest failure groups', (t) => {
  const sizes = fc.array(fc.nat(40), { minLength: 1, maxLength: 6 });
  const property = fc.property(sizes, fc.integer({ min: 1, max: 3 }), (groups, copies) => {
    const left = [...groups];
    const needed = Math.min(copies, left.length);
    let placed = 0;
    for (; left.sort((a, b) => b - a)[needed - 1] > 0; placed++)
      for (let index = 0; index < needed; index++) left[index]--;
    t.is(capacity(groups, copies), placed);
  });
  fc.assert(property, { seed: 2, numRuns: 300 });
});

test('disks of one failure group count as one', (t) => {
  const disks = [10, 10, 1].map((size, index) => ({ failureGroup: index < 2 ? 'a' : 'b', size }));
  t.is(
    capacityBytes(disks, 2, ({ size }) => size),
    1,
  );
});

test('the clear runs of a bitmap are exactly its clear bits', (t) => {
  const property = fc.property(fc.array(fc.tuple(fc.nat(200), fc.nat(40))), fc.nat(240), (taken, limit) => {
    const bitmap = emptyBitmap();
    for (const [start, count] of taken) fill(bitmap, start, start + count, true);
    const clear = Array.from({ length: limit }, (_, start) => ({ start, count: 1 })).filter(
      ({ start }) => !isSet(bitmap, start),
    );
    t.deepEqual([...clearRuns(bitmap, limit)], joinRuns(clear));
  });
  fc.assert(property, { seed: 3, numRuns: 200 });
});

test('a range of a copy is found across its runs', (t) => {
  const runs = [
    { start: 10, count: 1 },
    { start: 3, count: 2 },
  ];
  t.deepEqual(deviceRanges(runs, UNIT_BYTES - 6, 100), [
    { offset: DATA_START_BYTES + 11 * UNIT_BYTES - 6, length: 6 },
    { offset: DATA_START_BYTES + 3 * UNIT_BYTES, length: 94 },
  ]);
});
