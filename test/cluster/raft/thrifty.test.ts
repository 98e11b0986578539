import test from 'ava';
import { DEFAULT_TUNING } from '../../../cluster/raft/tuning.js';
import { CoreBench } from './core-bench.js';
import { SimGroup, text } from './sim-group.js';

const { tickMs } = DEFAULT_TUNING;

/** Node 1 leads, and everyone holds its first entry. */
function led(size: number, { tuning = {}, ...members } = {}): CoreBench {
  const bench = new CoreBench(Array(size).fill([]), { ...members, tuning: { ...tuning, thrifty: true } });
  bench.campaign(1);
  bench.heartbeat(1);
  return bench;
}

const holders = (bench, index) => [...bench.cores.keys()].filter((id) => bench.core(id).log.lastIndex >= index);

test('an entry commits on a bare majority, and reaches the other voters with the next tick', (t) => {
  for (const size of [2, 3, 4, 5]) {
    const bench = led(size);
    const index = bench.propose(1);
    bench.run();
    t.is(bench.core(1).commitIndex, index);
    t.is(holders(bench, index).length, (size >> 1) + 1);
    bench.tick(1, tickMs);
    bench.run();
    t.is(holders(bench, index).length, size);
  }
});

test('the death of the needed follower costs one tick, and only once', (t) => {
  const bench = led(3);
  const survivors = bench.among(1, 3);
  const first = bench.propose(1);
  bench.run(survivors);
  t.is(bench.core(1).commitIndex, first - 1);
  bench.tick(1, tickMs);
  bench.run(survivors);
  t.is(bench.core(1).commitIndex, first);
  const second = bench.propose(1);
  bench.run(survivors);
  t.is(bench.core(1).commitIndex, second);
});

test("behind the leader's hung disk, the followers commit an entry within a tick", (t) => {
  const bench = led(3);
  bench.slowDisks.add(1);
  const index = bench.propose(1);
  bench.run();
  t.is(bench.core(1).commitIndex, index - 1);
  bench.tick(1, tickMs);
  bench.run();
  t.is(bench.core(1).commitIndex, index);
});

test('a spare follower cannot win an election against a commit that it lacks', (t) => {
  const bench = led(3);
  const index = bench.propose(1);
  bench.run();
  const survivors = bench.among(2, 3);
  bench.campaign(3, survivors, [2]);
  t.is(bench.core(3).leader, 0);
  bench.campaign(2, survivors);
  t.is(bench.core(3).log.termAt(index), 2);
  t.true(bench.core(2).commitIndex > index);
});

test('neither a hand-over, a confirmation nor a learner waits for a tick', (t) => {
  const handing = led(3);
  handing.propose(1);
  handing.core(1).leadership.beginTransfer(3);
  handing.run();
  t.is(handing.core(1).leader, 3);

  const confirming = led(3);
  const round = confirming.core(1).leadership.requestRound();
  confirming.run(confirming.among(1, 3));
  t.is(confirming.core(1).leadership.confirmedRound, round);

  const teaching = led(4, { voters: [1, 2, 3], learners: [4] });
  const index = teaching.propose(1);
  teaching.run();
  t.deepEqual(holders(teaching, index), [1, 2, 4]);
});

test('a follower that is recovering does not stand in for the spare one', (t) => {
  const bench = led(3);
  bench.wipe(2);
  bench.heartbeat(1, ({ to, message }) => to !== 2 || !message.append.entries.length);
  t.true(bench.core(2).recovering);
  const index = bench.propose(1);
  bench.run(bench.among(1, 3));
  t.is(bench.core(1).commitIndex, index);
});

test('a spare follower keeps up with more than a window of entries per tick', (t) => {
  const bench = led(3, { tuning: { appendBytes: 1000, inflightBytes: 2000 } });
  for (let count = 0; count < 100; count++) {
    bench.propose(1, 300);
    bench.run();
  }
  t.true(bench.core(1).log.lastIndex - bench.core(3).log.lastIndex < 3);
});

test('followers apply a tick later at most, and a successor has applied everything when it leads', async (t) => {
  const group = await SimGroup.form(3, 1, { thrifty: true });
  await group.commit('early');
  await group.scheduler.runFor(DEFAULT_TUNING.heartbeatMs + 2 * tickMs);
  for (const id of [1, 2, 3]) t.is(text(group.replica(id).state.get('command/early')), '1');
  await group.commit('late');
  group.kill((await group.leader()).id);
  t.is(text((await group.leader()).replica.state.get('command/late')), '2');
  t.deepEqual(group.failures, []);
});
