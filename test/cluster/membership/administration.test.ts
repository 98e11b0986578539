import test from 'ava';
import { nodeOf } from '../../../cluster/membership/cluster-view.js';
import { Membership } from '../../../cluster/membership/membership.js';
import { SimCluster } from './sim-cluster.js';

const count = (draft) => void draft.lastNsdId++;
const setQuorum = (ids) => (draft) => {
  for (const node of draft.nodes) node.quorum = ids.includes(node.id);
};

test('a change from any node reaches all nodes within milliseconds, and is saved', async (t) => {
  const cluster = await SimCluster.start({ size: 4 });
  const before = cluster.view(4).config();
  const config = await cluster.finish(cluster.view(4).change(count));
  t.deepEqual([before.lastNsdId, config.lastNsdId, config.version], [0, 1, before.version + 1]);
  t.is(cluster.view(4).config(), config);
  await cluster.settle(5);
  await cluster.run(100);
  for (const node of cluster.nodes.values()) t.deepEqual(node.saved, config);
});

test('concurrent changes all apply exactly once, on a network that loses and repeats', async (t) => {
  for (let seed = 1; seed <= 10; seed++) {
    const cluster = await SimCluster.start({ seed, size: 4 });
    cluster.network.faults = { loss: 0.1, duplication: 0.1, reordering: 0.05 };
    const changes = [1, 2, 3, 4, 1, 2, 3, 4, 4, 4].map((id) => cluster.view(id).change(count, 60_000));
    await cluster.finish(Promise.all(changes));
    await cluster.run(5000);
    t.is(cluster.newest.lastNsdId, changes.length, `seed ${seed}`);
  }
});

test('a change whose reply is lost with its manager succeeds, and is not made twice', async (t) => {
  const cluster = await SimCluster.start({ size: 4 });
  let edits = 0;
  const change = cluster.view(4).change((draft) => {
    for (const id of [1, 2, 3]) cluster.network.cut(id, 4);
    edits++;
    count(draft);
  });
  t.true(await cluster.until(() => cluster.newest.lastNsdId === 1, 1000));
  await cluster.finish(cluster.view(2).change(count));
  cluster.process(1).kill();
  cluster.network.heal();
  t.is((await cluster.finish(change)).lastNsdId, 2);
  t.is(edits, 1);
});

test('an edit sees the newest configuration, and its errors pass through', async (t) => {
  const cluster = await SimCluster.start({ size: 4 });
  cluster.network.isolate(4);
  await cluster.finish(cluster.view(1).change(count));
  cluster.network.heal();
  const change = cluster.view(4).change((draft) => {
    throw new RangeError(`saw ${draft.lastNsdId}`);
  });
  await t.throwsAsync(cluster.finish(change), { instanceOf: RangeError, message: 'saw 1' });
});

test('a change can neither set incarnations nor make the cluster unusable', async (t) => {
  const cluster = await SimCluster.start();
  const before = cluster.incarnations();
  const change = (edit) => cluster.finish(cluster.view(2).change(edit));
  const config = await change((draft) => {
    for (const node of draft.nodes) node.incarnation = node.id - 1;
  });
  t.deepEqual(
    config.nodes.map((node) => node.incarnation),
    before,
  );
  await t.throwsAsync(change(setQuorum([])), { code: 'invalid-config' });
  const removeLast = (draft) => draft.nodes.pop();
  await t.throwsAsync(change(removeLast), { code: 'node-active', message: /node3/ });
  await cluster.finish(cluster.view(2).expel(3, true));
  await change(removeLast);
  await cluster.awaitVoters([1, 2]);
});

test('without quorum a change fails in bounded time and never happens', async (t) => {
  const cluster = await SimCluster.start();
  for (const id of [2, 3]) cluster.process(id).kill();
  const expectation = { code: 'no-quorum', message: /majority of the quorum nodes \(node1, node2, node3\)/ };
  t.true((await cluster.time(t.throwsAsync(cluster.view(1).change(count, 3000), expectation))) < 3100);
  await cluster.boot(2);
  t.is((await cluster.finish(cluster.view(2).change(count))).lastNsdId, 1);
});

test('the quorum nodes can all be replaced, and a node that missed it finds the new ones', async (t) => {
  const cluster = await SimCluster.start({ quorum: 1 });
  cluster.process(3).kill();
  await cluster.finish(cluster.view(2).change(setQuorum([2])));
  await cluster.awaitVoters([2]);
  await cluster.run(40_000);
  t.is(cluster.nodes.get(1).incarnations.length, 2);
  cluster.process(1).kill();
  await cluster.boot(3);
  await cluster.settle();
  t.is(cluster.view(3).manager(), 2);
});

test('a node that has retired from the group can be a quorum node again', async (t) => {
  const cluster = await SimCluster.start();
  await cluster.finish(cluster.view(1).change(setQuorum([1, 2])));
  await cluster.run(40_000);
  await cluster.finish(cluster.view(1).change(setQuorum([1, 2, 3])));
  await cluster.awaitVoters([1, 2, 3]);
  await cluster.finish(cluster.view(1).moveManager(3));
  t.is(cluster.view(1).manager(), 3);
});

test('a demoted node whose vote is still needed keeps voting after a restart', async (t) => {
  const cluster = await SimCluster.start({ size: 2, quorum: 1 });
  cluster.process(2).kill();
  await cluster.finish(cluster.view(1).change(setQuorum([2])));
  await cluster.run(100);
  await cluster.boot(1);
  await cluster.boot(2);
  await cluster.awaitVoters([2]);
  await t.notThrowsAsync(cluster.settle());
});

test('the configuration survives a power cut of all nodes', async (t) => {
  const cluster = await SimCluster.start();
  const { version } = await cluster.finish(cluster.view(3).change(count));
  for (const id of [1, 2, 3]) cluster.process(id).kill();
  for (const id of [1, 2, 3]) await cluster.boot(id);
  await cluster.settle(5000);
  t.is(cluster.newest.lastNsdId, 1);
  t.true(cluster.incarnations().every((incarnation) => incarnation > version));
});

test('the manager moves to a quorum node and to no other', async (t) => {
  const cluster = await SimCluster.start({ size: 4 });
  const before = cluster.incarnations();
  t.true((await cluster.time(cluster.view(4).moveManager(2))) < 1000);
  t.is(cluster.view(4).manager(), 2);
  await t.throwsAsync(cluster.finish(cluster.view(1).moveManager(4)), { message: 'node4 is not a quorum node' });
  await t.throwsAsync(cluster.finish(cluster.view(1).moveManager(9)), { code: 'unknown-node' });
  await cluster.run(10_000);
  t.deepEqual(cluster.incarnations(), before);
  t.true(cluster.logged(3, /^node2 is the cluster manager/));
  cluster.process(3).kill();
  await t.throwsAsync(cluster.finish(cluster.view(1).moveManager(3)), { code: 'transfer-failed' });
});

test('an expelled node rejoins by itself, unless it is kept out', async (t) => {
  const cluster = await SimCluster.start();
  const first = cluster.view(3).incarnation();
  await cluster.finish(cluster.view(2).expel(3, false));
  t.true(cluster.knowEnded([2], first));
  await cluster.settle(500);
  await cluster.finish(cluster.view(2).expel(3, true));
  await cluster.run(20_000);
  await cluster.boot(3);
  await cluster.run(5000);
  t.like(nodeOf(cluster.newest, 3), { incarnation: 0, expelled: true });
  await cluster.finish(cluster.view(3).readmit(3));
  await cluster.settle(1000);
});

test('a node that leaves ends at once and stays out', async (t) => {
  const cluster = await SimCluster.start();
  const incarnation = cluster.view(2).incarnation();
  t.true((await cluster.time(cluster.view(2).leave())) < 100);
  t.true(await cluster.until(() => cluster.knowEnded([1, 2, 3], incarnation), 5));
  await cluster.run(10_000);
  t.deepEqual(cluster.nodes.get(2).incarnations, [0, incarnation, 0]);
  t.is(nodeOf(cluster.newest, 2).incarnation, 0);
});

test('a manager that stops has a successor within a second', async (t) => {
  const cluster = await SimCluster.start();
  const view = cluster.view(1);
  t.true((await cluster.time(view.leave().then(() => view.stop()))) < 500);
  cluster.process(1).kill();
  t.true(await cluster.until(() => [2, 3].every((id) => cluster.view(id).manager() > 1), 500));
});

test('leaving and stopping are bounded without quorum', async (t) => {
  const cluster = await SimCluster.start();
  for (const id of [2, 3]) cluster.process(id).pause();
  const change = t.throwsAsync(cluster.view(1).change(count), { code: 'closed' });
  t.true((await cluster.time(cluster.view(1).leave())) < 1100);
  t.true((await cluster.time(cluster.view(1).stop())) < 1200);
  await cluster.finish(change);
});

test('a node does not start on a configuration of a newer format', async (t) => {
  const { process, rpc, saved } = (await SimCluster.start({ size: 1 })).nodes.get(1);
  const options = { rpc, runtime: process.runtime, config: { ...saved, format: 2 }, found: false };
  await t.throwsAsync(Membership.start(options), { message: /format 2.*upgrade Shoal/ });
});
