import test from 'ava';
import { entryKey } from '../../../cluster/raft/log-store.js';
import { HEADER_KEY } from '../../../cluster/raft/stored-header.js';
import { MAX_COMMAND_BYTES } from '../../../cluster/raft/tuning.js';
import { LAST_KEY, StoreDamaged } from '../../../cluster/storage/store.js';
import { SimProcess } from '../../sim/process.js';
import { SimGroup, text } from './sim-group.js';

const SHORT_LOG = { logTailEntries: 10, snapshotChunkBytes: 1000 };
const names = (prefix, count) => Array.from({ length: count }, (_, index) => `${prefix}${index}`);

/** Kills the node and opens one of its stores. */
async function withStore(group, id, name, use) {
  group.kill(id);
  const provider = group.nodes.get(id).stores.provider(new SimProcess(group.scheduler, 'test', 0));
  const store = await provider.open(name);
  const result = await group.finish(use(store));
  await store.close();
  return result;
}

test('three voters form within a second, even if the others open late', async (t) => {
  const group = new SimGroup(1);
  const founder = await group.finish(group.start(1, true));
  t.like(founder.status(), { leading: true, leader: 1, voters: [1] });
  group.want([1, 2, 3]);
  await group.scheduler.runFor(5000);
  t.like(founder.status(), { voters: [1], learners: [2, 3] });
  await group.finish(Promise.all([group.start(2), group.start(3)]));
  await group.until(() => founder.status().voters.length === 3, 300);
});

test('a commit takes one round trip and one write, with no timer and no further message', async (t) => {
  const group = await SimGroup.form(3, 1, { heartbeatMs: 1000 });
  const { network, scheduler } = group;
  await scheduler.runFor(1100);
  const [frames, started] = [network.framesSent, scheduler.now];
  t.deepEqual(await group.commit('a', 'b', 'c'), [1, 2, 3]);
  t.true(scheduler.now - started < 1.4);
  await scheduler.runFor(50);
  t.is(network.framesSent - frames, 4);
});

test('a pause of one second changes nothing, whoever is paused', async (t) => {
  const group = await SimGroup.form(3);
  const before = group.replica(1).status();
  for (const ids of [[1], [2], [2, 3], [1, 2, 3]]) {
    for (const id of ids) group.nodes.get(id).process.pause();
    await group.scheduler.runFor(1000);
    for (const id of ids) group.nodes.get(id).process.resume();
    await group.scheduler.runFor(3000);
    t.deepEqual(group.replica(1).status(), before);
  }
});

test('a follower that resumes from a long pause does not give up on its leader', async (t) => {
  const group = await SimGroup.form(3);
  group.replica(2).watch(() => t.fail('the status changed'));
  group.nodes.get(2).process.pause();
  group.network.cut(1, 2);
  await group.scheduler.runFor(60_000);
  group.nodes.get(2).process.resume();
  await group.scheduler.runFor(1000);
  t.is(group.replica(2).status().leader, 1);
});

test('after a power cut of all members a leader comes quickly, and `found` is ignored', async (t) => {
  const group = await SimGroup.form(3);
  await group.commit('a');
  await group.finish(Promise.all([1, 2, 3].map((id) => group.start(id, true))));
  await group.until(() => group.leading().length === 1, 700);
  t.is((await group.agreedState()).get('command/a'), '1');
});

test('a leader that is cut off rejects its waiting callers', async (t) => {
  const group = await SimGroup.form(3);
  group.network.isolate(1);
  const waiting = [group.replica(1).propose(Buffer.from('a')), group.replica(1).confirmLeadership()];
  await group.finish(Promise.all(waiting.map((call) => t.throwsAsync(call, { code: 'not-leader' }))));
  await t.throwsAsync(group.replica(1).propose(Buffer.from('b')), { code: 'not-leader' });
});

test('a leader whose disk hangs steps down', async (t) => {
  const group = await SimGroup.form(3);
  group.nodes.get(1).stores.writeMs = 1e9;
  await t.throwsAsync(group.commit('a'), { code: 'not-leader' });
  t.not((await group.leader()).id, 1);
});

test('commands of the largest size commit, larger ones and too many are refused', async (t) => {
  const group = await SimGroup.form(3, 1, { pendingBytes: MAX_COMMAND_BYTES });
  const leader = group.replica(1);
  await t.throwsAsync(leader.propose(Buffer.alloc(MAX_COMMAND_BYTES + 1)), { code: 'too-large' });
  const large = leader.propose(Buffer.alloc(MAX_COMMAND_BYTES));
  await t.throwsAsync(leader.propose(Buffer.from('a')), { code: 'busy' });
  t.is(await group.finish(large), 1);
  t.is(await group.finish(leader.propose(Buffer.alloc(0))), 2);
});

test('a transfer finishes earlier commands; one that fails only delays later ones', async (t) => {
  const group = await SimGroup.form(3);
  const earlier = group.replica(1).propose(Buffer.from('a'));
  await group.finish(group.replica(1).transferLeadership(2));
  t.is(await earlier, 1);
  const { id, replica } = await group.leader();
  t.is(id, 2);
  group.kill(3);
  const failing = t.throwsAsync(replica.transferLeadership(3), { code: 'transfer-failed' });
  t.deepEqual(await group.commit('b'), [2]);
  await group.finish(failing);
});

test('the voters can be replaced entirely, the leader included', async (t) => {
  const group = await SimGroup.form(3, 1, SHORT_LOG);
  await group.commit(...names('a', 100));
  await group.scheduler.runFor(1000);
  await group.finish(Promise.all([4, 5, 6].map((id) => group.start(id))));
  group.want([4, 5, 6]);
  await group.until(
    () => `${group.replica(4).status().voters}` === '4,5,6' && !group.replica(1).status().voters.includes(1),
    2000,
  );
  for (const id of [1, 2, 3]) group.kill(id);
  t.deepEqual(await group.commit('b'), [101]);
});

test('the log is compacted behind the durable state only, and its old entries are deleted', async (t) => {
  const group = await SimGroup.form(1, 1, SHORT_LOG);
  const storedEntries = () => withStore(group, 1, 'g-log', (store) => store.scan('', HEADER_KEY, Infinity));
  await group.commit(...names('a', 50));
  await group.scheduler.runFor(300);
  t.true((await storedEntries()).length > 50);
  await group.finish(group.start(1));
  await group.scheduler.runFor(1000);
  t.is((await storedEntries()).length, 10);
});

test('a snapshot survives a crash of its receiver at any moment, and readers never see part of it', async (t) => {
  for (let crashMs = 0; crashMs < 25; crashMs += 0.7) {
    const group = await SimGroup.form(3, 1, { ...SHORT_LOG, snapshotChunkBytes: 1500 });
    await group.commit(...names('a', 600));
    await group.scheduler.runFor(1000);
    group.kill(3);
    await group.commit(...names('b', 30));
    await group.scheduler.runFor(1000);
    const receiver = await group.finish(group.start(3));
    await group.until(() => receiver.core.stateless);
    await group.scheduler.runFor(crashMs);
    const view = receiver.snapshot();
    const records = await group.finish(view.scan('', LAST_KEY, Infinity));
    t.is(records.length, Number(text(view.get('count'))) + 2);
    // With the leader gone as well, the survivor needs the receiver's vote.
    group.kill(1);
    await group.finish(group.start(3));
    t.deepEqual(await group.commit('c'), [631]);
    t.is((await group.agreedState([2, 3])).size, 633);
  }
});

const LOSSES = {
  'wiped stores': (group) => group.nodes.get(1).stores.wipe(),
  'a missing log': (group) => group.nodes.get(1).stores.wipe('g-log'),
  'a missing state': (group) => group.nodes.get(1).stores.wipe('g-state'),
  'a damaged log': (group) => group.nodes.get(1).stores.damage('g-log'),
  'two damaged stores': (group) => ['g-log', 'g-state'].map((name) => group.nodes.get(1).stores.damage(name)),
  'a hole in its log': (group) => {
    const key = entryKey(group.replica(1).status().appliedIndex - 3);
    return withStore(group, 1, 'g-log', (store) => store.write(new Map([[key, undefined]])));
  },
};

for (const [loss, inflict] of Object.entries(LOSSES)) {
  const afterLoss = async (size) => {
    const group = await SimGroup.form(size, 1, SHORT_LOG);
    await group.commit(...names('a', 50));
    await group.scheduler.runFor(1000);
    await inflict(group);
    return group;
  };

  test(`a leader with ${loss} is rebuilt, by two others or by one`, async (t) => {
    for (const size of [2, 3]) {
      const group = await afterLoss(size);
      await group.finish(group.start(1));
      t.deepEqual(await group.commit('b'), [51]);
      t.is((await group.agreedState()).get('count'), '51');
      await group.finish((await group.leader()).replica.transferLeadership(1));
    }
  });

  if (loss === 'wiped stores') continue;
  test(`a sole voter with ${loss} refuses to start, and discards nothing`, async (t) => {
    const group = await afterLoss(1);
    for (const found of [false, true]) {
      await t.throwsAsync(group.finish(group.start(1, found)), { instanceOf: StoreDamaged, message: /no other known/ });
    }
  });
}

test('a newer format is refused and kept, even beside a damaged store', async (t) => {
  const group = await SimGroup.form(3);
  await withStore(group, 2, 'g-state', (store) => store.write(new Map([[HEADER_KEY, Buffer.of(2)]])));
  group.nodes.get(2).stores.damage('g-log');
  const error = await t.throwsAsync(group.finish(group.start(2)), { message: /g-state has format 2/ });
  t.false(error instanceof StoreDamaged);
  t.deepEqual(await withStore(group, 2, 'g-state', (store) => store.get(HEADER_KEY)), Buffer.of(2));
});

test('a state machine that throws stops the replica and leaves no partial changes', async (t) => {
  const group = await SimGroup.form(1);
  await t.throwsAsync(group.commit('a', 'poison'), { code: 'not-leader' });
  await group.finish(group.replica(1).stop());
  t.regex(group.failures.join(), /^Error: group g has stopped on this node: the command is poison$/);
  t.is(text(await withStore(group, 1, 'g-state', (store) => store.get('count'))), '1');
  await t.throwsAsync(group.finish(group.start(1)), { message: /poison/ });
});

test('a failed write of either store stops the replica', async (t) => {
  for (const store of ['log', 'state']) {
    const group = await SimGroup.form(1);
    await group.commit('a');
    group.nodes.get(1).stores.writeError = new Error('no space left');
    if (store === 'log') await t.throwsAsync(group.commit('b'), { code: 'not-leader' });
    await group.scheduler.runFor(1000);
    t.is(group.failures.length, 1);
    t.regex(group.failures[0].message, /no space left/);
    t.false(group.replica(1).status().leading);
  }
});

test('applying waits for a flush that lags', async (t) => {
  const group = await SimGroup.form(1, 1, { flushBytes: 1000 });
  const { stateStore } = group.replica(1);
  let mostBytes = 0;
  const committed = group.commit(...names('a', 200));
  const { apply } = stateStore;
  stateStore.apply = (...parameters) => {
    mostBytes = Math.max(mostBytes, stateStore.dirtyBytes);
    return apply.apply(stateStore, parameters);
  };
  t.is((await committed).length, 200);
  t.true(mostBytes > 0 && mostBytes < 2000);
});
