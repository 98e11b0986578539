import { strict as assert } from 'node:assert';
import test from 'ava';
import { hasCode } from '../../../cluster/rpc/method.js';
import { SimGroup, text } from './sim-group.js';

/** `RAFT_SEEDS=100-999` runs other seeds. */
const [FIRST_SEED, LAST_SEED = FIRST_SEED] = (process.env.RAFT_SEEDS ?? '1-30').split('-').map(Number);

async function run(seed: number): Promise<number> {
  const size = 2 + (seed % 4);
  const tuning = {
    logTailEntries: seed % 3 === 0 ? 500 : 8,
    logCacheBytes: 500,
    appendBytes: 300,
    inflightAppends: 8,
    snapshotChunkBytes: 2000,
    flushBytes: 4000,
    thrifty: seed % 8 >= 4,
  };
  const group = await SimGroup.form(size, seed, tuning);
  const { random, network, scheduler } = group;
  const ids = [...group.nodes.keys()];
  const pick = (items) => items[Math.floor(random() * items.length)];
  const acknowledged = new Map<string, number>();
  let highestCount = 0;
  let commands = 0;
  let lost: number | undefined;

  const expect = (code) => (error) => hasCode(error, code) || group.failures.push(error);
  const start = (id) => group.start(id).catch((error) => group.failures.push(error));
  const victim = () => (random() < 0.4 && group.leading()[0]) || group.nodes.get(pick(ids));
  const work = ({ replica }) => {
    const name = `c${commands++}`;
    const record = (count) => {
      acknowledged.set(name, count);
      highestCount = Math.max(highestCount, count);
    };
    replica.propose(Buffer.from(name)).then(record, expect('not-leader'));
    if (random() > 0.2) return;
    const floor = highestCount;
    const read = () => assert.ok(Number(text(replica.state.get('count')) ?? 0) >= floor, 'a confirmed read is stale');
    replica.confirmLeadership().then(read).catch(expect('not-leader'));
  };
  const faults = [
    () => group.kill(victim().id),
    () => start(victim().id),
    () => ids.forEach(start),
    () => victim().process.pause(),
    () => network.isolate(victim().id),
    () => network.cut(pick(ids), pick(ids)),
    () => group.leading()[0]?.replica.transferLeadership().catch(expect('transfer-failed')),
    () => {
      victim().stores.writeMs = pick([1, 1, 30, 300]);
    },
    () => {
      network.faults = { loss: random() * 0.1, duplication: random() * 0.1, reordering: random() * 0.1 };
    },
    () => {
      const voters = ids.filter(() => random() < 0.7);
      if (voters.length >= 2) group.want(voters);
    },
    () => {
      // One copy at a time is lost.
      if (lost !== undefined) return;
      const { id, stores } = victim();
      lost = id;
      group.kill(id);
      pick([() => stores.wipe(), () => stores.wipe('g-log'), () => stores.damage('g-state')])();
      start(id);
    },
  ];
  const mend = () => {
    network.heal();
    for (const { id, process } of [...group.nodes.values()]) {
      if (process.alive) process.resume();
      else start(id);
    }
  };

  for (let step = 0; step < 1000; step++) {
    for (const node of group.leading()) work(node);
    if (random() < 0.04) pick(faults)();
    if (random() < 0.02) mend();
    const core = lost && group.replica(lost)?.core;
    if (core && !core.recovering && core.isDurable) lost = undefined;
    await scheduler.runFor(random() ** 2 * 200);
    assert.deepEqual(group.failures, []);
  }

  mend();
  network.faults = { loss: 0, duplication: 0, reordering: 0 };
  for (const { stores } of group.nodes.values()) stores.writeMs = 1;
  group.want(ids);
  await scheduler.runFor(5000);
  await group.until(() => ids.every((id) => group.replica(id)?.status().voters.length === size));
  await group.commit('final');
  const state = await group.agreedState();
  for (const [name, count] of acknowledged) assert.equal(state.get(`command/${name}`), `${count}`, name);
  assert.equal(state.size, Number(state.get('count')) + 2, 'a command was applied twice, or a delete was lost');
  assert.deepEqual(group.failures, []);
  return acknowledged.size;
}

test('under random faults no term has two leaders, nothing acknowledged is lost, and the group heals', async (t) => {
  let acknowledged = 0;
  for (let seed = FIRST_SEED; seed <= LAST_SEED; seed++) {
    acknowledged += await run(seed).catch((error) => {
      t.fail(`seed ${seed}: ${error.stack}`);
    });
  }
  t.true(acknowledged > 50 * (LAST_SEED - FIRST_SEED), `only ${acknowledged} commands were acknowledged`);
});
