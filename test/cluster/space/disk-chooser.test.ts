import test from 'ava';
import fc from 'fast-check';
import { capacityBytes } from '../../../cluster/space/capacity.js';
import { DiskChooser } from '../../../cluster/space/disk-chooser.js';
import { failureGroupOf, SYSTEM_POOL } from '../../../cluster/space/pools.js';
import { disksOf, MIB } from './layouts.js';

/** Returns a function that places one block of a file, written on node `self`, and gives the disks of its copies. */
function placer(disks, copies, { self = 1, pool = {}, freeBytesOf = ({ sizeBytes }) => sizeBytes - MIB } = {}) {
  const chooser = new DiskChooser(self, freeBytesOf);
  return (index, ino = 7) => {
    const wish = { pool: { ...SYSTEM_POOL, ...pool }, copies, block: { ino, index } };
    const candidates = chooser.rank(disks, [], wish).filter((disk) => freeBytesOf(disk) > 0);
    const holding = [];
    while (holding.length < copies) {
      const disk = chooser.take(candidates, holding, wish);
      if (!disk) break;
      holding.push(disk);
    }
    return holding;
  };
}

const placeMany = (place, count) => Array.from({ length: count }, (_, index) => place(index));
const idsOf = (disks) => disks.map(({ id }) => id);

function assertCounts(t, disks, placed, expected, tolerance = 3) {
  const counts = disks.map((disk) => placed.flat().filter((each) => each === disk).length);
  t.true(
    counts.every((count, index) => Math.abs(count - expected[index]) <= tolerance),
    `${counts} instead of ${expected}`,
  );
}

test('equal disks take turns', (t) => {
  const disks = disksOf(['1'], ['1'], ['2'], ['2']);
  t.deepEqual(placeMany(placer(disks, 1), 8).flatMap(idsOf), [1, 3, 2, 4, 1, 3, 2, 4]);
});

test('disks get data in proportion to their free space', (t) => {
  const disks = disksOf(['1', 400], ['2', 300], ['3', 200], ['3', 100]);
  assertCounts(t, disks, placeMany(placer(disks, 2), 1000), [800, 600, 400, 200]);
});

test('the proportions hold inside and beside a group that takes a copy of everything', (t) => {
  const disks = disksOf(['1', 9000], ['1', 3000], ['2', 300], ['3', 100]);
  assertCounts(t, disks, placeMany(placer(disks, 2), 1000), [750, 250, 750, 250]);
});

test('placement fills the disks to about the capacity that was promised, and never puts two copies in a group', (t) => {
  const layouts = fc.array(fc.tuple(fc.constantFrom('1', '2', '3', '4', '-1'), fc.integer({ min: 50, max: 400 })), {
    minLength: 1,
    maxLength: 7,
  });
  const property = fc.property(
    layouts,
    fc.integer({ min: 1, max: 3 }),
    fc.constantFrom(1, 2),
    (layout, wanted, factor) => {
      const disks = disksOf(...layout);
      const free = new Map(disks.map((disk, index) => [disk, layout[index][1]]));
      const copies = Math.min(wanted, new Set(disks.map(failureGroupOf)).size);
      const promised = capacityBytes(disks, copies, (disk) => free.get(disk));
      const place = placer(disks, copies, {
        pool: { blockGroupFactor: factor },
        freeBytesOf: (d) => free.get(d) * MIB,
      });
      let index = 0;
      for (let chosen = place(0); new Set(chosen.map(failureGroupOf)).size === copies; chosen = place(++index)) {
        for (const disk of chosen) free.set(disk, free.get(disk) - 1);
      }
      t.true(index >= 0.98 * promised - 1 && index <= promised, `${index} of ${promised}`);
    },
  );
  fc.assert(property, { seed: 4, numRuns: 60 });
});

test('of a topology vector, the rack and the position in it make the failure group', (t) => {
  const groups = disksOf(['1,0,1'], ['1,0,2'], ['1,0'], ['1'], ['1,1,1'], ['2,0,1'], ['-1'], ['-1']).map(
    failureGroupOf,
  );
  t.deepEqual(
    groups.map((group) => groups.indexOf(group)),
    [0, 0, 0, 0, 4, 5, 6, 7],
  );
});

test('two copies share a server only if they must', (t) => {
  const disks = disksOf(['1'], ['2', 1000, { servers: [1] }], ['3']);
  t.true(placeMany(placer(disks, 2), 30).every((chosen) => idsOf(chosen).includes(3)));
  t.is(placer(disks, 3)(0).length, 3);
});

test('when any disk will do, another pool comes after its own, and a suspended disk last', (t) => {
  const disks = disksOf(['1', 9000, { status: 'suspended' }], ['2', 5000, { pool: 'silver' }], ['3', 10]);
  t.deepEqual(idsOf(placer(disks, 3)(0)), [3, 2, 1]);
});

const racks = () => disksOf(...[1, 2, 3].flatMap((rack) => [[`${rack},0,1`], [`${rack},0,2`], [`${rack},1,1`]]));
const affinity = (writeAffinityDepth, self = 2) => ({ self, pool: { writeAffinity: true, writeAffinityDepth } });
const rackOf = ({ failureGroup }) => failureGroup[0];

test('at affinity depth 1 a copy stays on the writer, and two go to the halves of another rack', (t) => {
  const placed = placeMany(placer(racks(), 3, affinity(1)), 60);
  for (const [first, second, third] of placed) {
    t.true(first.id === 2 && rackOf(second) !== '1' && rackOf(third) === rackOf(second));
  }
  t.deepEqual([...new Set(placed.flatMap(idsOf))].sort(), [2, 4, 5, 6, 7, 8, 9]);
});

test("at affinity depth 2 the second copy stays in the writer's rack, and the third leaves it", (t) => {
  const placed = placeMany(placer(racks(), 3, affinity(2)), 60);
  for (const [first, second, third] of placed) t.true(first.id === 2 && second.id === 3 && rackOf(third) !== '1');
  t.is(new Set(placed.map((chosen) => chosen[2])).size, 6);
});

test('at affinity depth 0, and from a node without disks, data is striped over all', (t) => {
  for (const options of [affinity(0), affinity(1, 99)]) {
    const disks = racks();
    assertCounts(t, disks, placeMany(placer(disks, 1, options), 90), Array(9).fill(10), 1);
  }
});

test("with affinity, the writer's own disks still share the data by their free space", (t) => {
  const disks = disksOf(['1', 300], ['1', 100, { servers: [1] }], ['2', 9000], ['3', 3000]);
  assertCounts(t, disks, placeMany(placer(disks, 1, affinity(1, 1)), 400), [300, 100, 0, 0]);
});

test('the blocks of a block group share their disks on every node, and the groups are spread by free space', (t) => {
  const disks = disksOf(['1', 400], ['2', 300], ['3', 200], ['3', 100]);
  const [here, there] = [1, 2].map((self) => placer(disks, 2, { self, pool: { blockGroupFactor: 4 } }));
  const firsts = placeMany((group) => here(4 * group), 2000);
  for (const [group, first] of firsts.slice(0, 50).entries()) {
    for (const index of [3, 1, 2]) t.deepEqual(idsOf(there(4 * group + index)), idsOf(first));
  }
  assertCounts(t, disks, firsts, [1600, 1200, 800, 400], 100);
  t.true(new Set(placeMany((ino) => `${idsOf(here(0, ino))}`, 50)).size > 3);
});
