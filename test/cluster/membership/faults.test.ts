import test from 'ava';
import { hasCode } from '../../../cluster/rpc/method.js';
import { SimCluster } from './sim-cluster.js';

const SEEDS = Number(process.env.SIM_SEEDS ?? 20);
const STEPS = 40;

/** `SimCluster` checks all along that no lease outlives its incarnation. */
async function runWithFaults(t, seed) {
  const [size, quorum] = [
    [3, 3],
    [4, 3],
    [5, 5],
    [3, 1],
  ][seed % 4];
  const cluster = await SimCluster.start({ seed, size, quorum });
  const { random, network } = cluster;
  const ids = [...cluster.nodes.keys()];
  const pick = (items) => items[Math.floor(random() * items.length)];
  const acknowledged = [];
  const attempt = (work) =>
    work.catch((error) => {
      if (!hasCode(error, 'no-quorum', 'busy', 'timeout', 'transfer-failed')) t.fail(`seed ${seed}: ${error.stack}`);
    });
  const whenAwake = (act) => (id, step) => {
    if (cluster.process(id).alive && !cluster.process(id).paused) act(cluster.view(id), step);
  };
  const recover = async () => {
    network.heal();
    for (const id of ids) cluster.process(id).resume();
    for (const id of ids) if (!cluster.process(id).alive) await cluster.boot(id);
  };
  const mark = whenAwake((view, step) => {
    const name = `mark${step}`;
    const leaseDuration = { name: 'leaseDurationMs', value: String(pick([1500, 5000, 9000])) };
    const change = view.change((draft) => draft.settings.push({ name, value: '1' }, leaseDuration));
    void attempt(change.then(() => acknowledged.push(name)));
  });
  const faults = [
    (id) => network.isolate(id),
    (id) => network.cut(id, pick(ids)),
    (id) => ids.map((other) => network.cut(other, id)),
    (id) => cluster.process(id).pause(),
    (id) => cluster.process(id).resume(),
    (id) => cluster.process(id).kill(),
    (id) => cluster.boot(id),
    () => Object.assign(network.faults, { loss: random() * 0.2, duplication: 0.05, reordering: random() * 0.1 }),
    whenAwake((view) => view.accuse(cluster.view(pick(ids)).incarnation(), 'silent')),
    whenAwake((view) => attempt(view.expel(pick(ids), false))),
    whenAwake((view) => attempt(view.moveManager(pick(ids)))),
    mark,
    mark,
    recover,
    recover,
    recover,
  ];
  for (let step = 0; step < STEPS; step++) {
    await pick(faults)(pick(ids), step);
    await cluster.run(random() ** 2 * 9000);
  }

  network.faults = { loss: 0, duplication: 0, reordering: 0 };
  await recover();
  await cluster.run(45_000);
  await cluster.settle(1000);
  const { version, settings } = cluster.newest;
  await cluster.run(12_000);
  t.is(cluster.newest.version, version, `seed ${seed} does not come to rest`);
  const marks = settings.map(({ name }) => name).filter((name) => name.startsWith('mark'));
  t.is(new Set(marks).size, marks.length, `seed ${seed} made a change twice`);
  for (const name of acknowledged) t.true(marks.includes(name), `seed ${seed} lost a change`);
}

for (let seed = 1; seed <= SEEDS; seed++) {
  test(`seed ${seed}: no lease outlives its incarnation, and all rejoin once healed`, (t) => runWithFaults(t, seed));
}
