import test from 'ava';
import { CopyPlan } from '../../../src/client/data/copy-plan.js';
import { seededRandom } from '../../sim/scheduler.js';

const FILE_SYSTEM = { id: 1, pools: ['system', 'gold'].map((name, id) => ({ id, name })) };

/** Any disks, any state of an extent's copies on them, any goal, and any share of the new copies written. */
function caseOf(seed: number) {
  const random = seededRandom(seed);
  const pick = (...items) => items[Math.floor(random() * items.length)];
  const some = (items, chance) => items.filter(() => random() < chance);
  const nsds = [1, 2, 3, 4, 5, 6].map((id) => ({
    id,
    servers: [1],
    fileSystem: 1,
    usage: 'data-only',
    failureGroup: `${pick(1, 2, 3, 4)}`,
    pool: pick('system', 'system', 'gold'),
    status: pick('ready', 'ready', 'ready', 'suspended', 'being-emptied'),
  }));
  const config = { nsds, lastNsdId: 6, nodes: [{ id: 1, incarnation: 1 }] };
  const ids = nsds.map(({ id }) => id);
  const copies = some(ids, 0.4).map((disk) => ({ disk, runs: [] }));
  const flags = { mayLoseCopies: pick(true, false), minimal: pick(true, false, false) };
  const goal = { vacate: new Set(some(ids, 0.3)), lost: new Set(some(ids, 0.1)), ...flags };
  const good = some(copies, 0.7).filter(({ disk }) => !goal.lost.has(disk));
  const unread = copies.filter((copy) => !good.includes(copy));
  const extent = { copies, pool: pick(0, 1), wantedCopies: pick(1, 2, 3) };
  const plan = new CopyPlan(config as never, FILE_SYSTEM as never, extent as never, goal as never, good, unread);
  const groupOf = ({ disk }) => nsds[disk - 1].failureGroup;
  const added = [];
  for (const { id: disk, status, pool } of some(nsds, 0.7)) {
    const isApart = [...plan.kept, ...added].every((copy) => groupOf(copy) !== groupOf({ disk }));
    const isOpen = status === 'ready' && pool === FILE_SYSTEM.pools[plan.placement.pool].name;
    const isWanted = added.length < plan.placeable && !goal.vacate.has(disk) && !goal.lost.has(disk);
    if (isApart && isOpen && isWanted) added.push({ disk, runs: [] });
  }
  const groupsOf = (list) => new Set(list.map(groupOf)).size;
  return { goal, extent, good, added, groupsOf, ...plan.outcome(added) };
}

test('no plan makes data less safe than its goal allows', (t) => {
  const flaws = [];
  let drops = 0;
  for (let seed = 1; seed <= 20_000; seed++) {
    const { goal, extent, good, added, groupsOf, to, reached } = caseOf(seed);
    if (good.length === 0) continue;
    const proven = to.filter((copy) => good.includes(copy) || added.includes(copy));
    const floor = goal.mayLoseCopies || goal.minimal ? 1 : extent.wantedCopies;
    if (groupsOf(proven) < Math.min(floor, groupsOf(good))) flaws.push(`seed ${seed} drops a good copy`);
    if (groupsOf(to) < Math.min(floor, groupsOf(extent.copies))) flaws.push(`seed ${seed} loses a failure group`);
    if (to.length < Math.min(floor, extent.copies.length)) flaws.push(`seed ${seed} loses a copy`);
    const stays = to.some(({ disk }) => goal.vacate.has(disk) || goal.lost.has(disk));
    if (reached && stays) flaws.push(`seed ${seed} claims a goal that it has not reached`);
    drops += Number(extent.copies.some((copy) => !to.includes(copy)));
  }
  t.deepEqual(flaws.slice(0, 5), []);
  t.true(drops > 1000);
});
