import test from 'ava';
import { ASK } from '../../../cluster/membership/protocol.js';
import { SimCluster } from './sim-cluster.js';

const others = (id) => [1, 2, 3].filter((other) => other !== id);
const setLease = (ms) => (draft) => {
  draft.settings = [{ name: 'leaseDurationMs', value: String(ms) }];
};

test('an idle cluster keeps its leases, changes nothing and says little', async (t) => {
  const cluster = await SimCluster.start({ size: 4 });
  const { version } = cluster.newest;
  const framesBefore = cluster.network.framesSent;
  t.false(await cluster.until(() => cluster.running().some((id) => cluster.view(id).leaseLeftMs() < 4200), 30_000));
  t.is(cluster.newest.version, version);
  t.true((cluster.network.framesSent - framesBefore) / 30 < 60);
  t.true(cluster.running().every((id) => cluster.view(id).manager() === 1 && cluster.view(id).hasQuorum()));
  t.true(cluster.logged(1, /^node4 joined the cluster/));
});

for (const fault of ['kill', 'pause']) {
  for (const [role, victim] of Object.entries({ manager: 1, follower: 3 })) {
    test(`after a ${fault} of the ${role} the others know within 8.5 s and keep their leases`, async (t) => {
      for (let seed = 1; seed <= 25; seed++) {
        const cluster = await SimCluster.start({ seed, size: 4 });
        const survivors = [...others(victim), 4];
        const incarnation = cluster.view(victim).incarnation();
        cluster.process(victim)[fault]();
        t.true(await cluster.until(() => cluster.knowEnded(survivors, incarnation), 8500), `seed ${seed}`);
        for (const id of survivors) t.like(cluster.nodes.get(id), { lapses: 0, incarnations: { length: 2 } });
        t.true(survivors.some((id) => cluster.logged(id, new RegExp(`^expelled node${victim}: it did not renew`))));
      }
    });
  }
}

test('a pause of one second expels nobody', async (t) => {
  const cluster = await SimCluster.start();
  const { version } = cluster.newest;
  for (const id of [1, 2, 3, 1, 1]) {
    cluster.process(id).pause();
    await cluster.run(1000);
    cluster.process(id).resume();
    await cluster.run(900);
  }
  await cluster.run(10_000);
  t.is(cluster.newest.version, version);
  for (const node of cluster.nodes.values()) t.is(node.lapses, 0);
});

for (const [role, victim] of Object.entries({ manager: 1, follower: 2 })) {
  test(`a ${role} that wakes up expelled reports 0, rejoins and harms nobody`, async (t) => {
    const cluster = await SimCluster.start();
    const old = cluster.view(victim).incarnation();
    cluster.process(victim).pause();
    await cluster.run(12_000);
    cluster.process(victim).resume();
    await cluster.settle(2000);
    await cluster.run(10_000);
    t.deepEqual(cluster.nodes.get(victim).incarnations, [0, old, 0, cluster.newest.version]);
    for (const id of others(victim)) t.is(cluster.nodes.get(id).incarnations.length, 2);
  });
}

test('a sole quorum node does not blame the others for its own pause', async (t) => {
  const cluster = await SimCluster.start({ quorum: 1 });
  const before = cluster.incarnations();
  cluster.process(1).pause();
  // Otherwise their renewals would be waiting for it when it wakes.
  cluster.network.isolate(1);
  await cluster.run(20_000);
  t.is(cluster.view(2).leaseLeftMs(), 0);
  const renewals = [];
  cluster.view(2).watch(() => renewals.push(cluster.view(2).leaseLeftMs() > 0));
  cluster.process(1).resume();
  await cluster.run(500);
  cluster.network.heal();
  await cluster.run(10_000);
  t.deepEqual(cluster.incarnations(), before);
  t.deepEqual(renewals, [true]);
});

test('a manager that is starved all the time still expels the dead, and only them', async (t) => {
  const cluster = await SimCluster.start({ quorum: 1 });
  const [, kept, dead] = cluster.incarnations();
  cluster.process(3).kill();
  for (let round = 0; round < 30; round++) {
    cluster.process(1).pause();
    await cluster.run(900);
    cluster.process(1).resume();
    await cluster.run(600);
  }
  t.true(cluster.knowEnded([1, 2], dead));
  t.is(cluster.view(2).incarnation(), kept);
});

test('a lease counts from when its renewal was sent', async (t) => {
  const cluster = await SimCluster.start({ quorum: 1 });
  const { framesSent } = cluster.network;
  cluster.view(2).refresh();
  await cluster.until(() => cluster.network.framesSent > framesSent, 100);
  cluster.process(2).pause();
  await cluster.run(2000);
  cluster.network.isolate(2);
  cluster.process(2).resume();
  await cluster.run(1);
  t.is(Math.round(cluster.view(2).leaseLeftMs() / 100), 30);
});

test('without quorum leases lapse; with it they return under the same incarnations', async (t) => {
  const cluster = await SimCluster.start();
  const before = cluster.incarnations();
  for (const id of [1, 2, 3]) cluster.network.isolate(id);
  await cluster.run(5100);
  for (const id of [1, 2, 3]) {
    const view = cluster.view(id);
    t.deepEqual([view.leaseLeftMs(), view.hasQuorum(), view.manager()], [0, false, 0]);
  }
  await cluster.run(15_000);
  cluster.network.heal();
  await cluster.run(15_000);
  t.deepEqual(cluster.incarnations(), before);
  t.true(cluster.view(2).leaseLeftMs() > 0);
  t.true(cluster.logged(2, /^lost quorum.*node1, node2, node3/) && cluster.logged(2, /has quorum again/));
});

test('a new process ends its predecessor at once, though its saved configuration is old', async (t) => {
  const cluster = await SimCluster.start({ size: 4 });
  const old = cluster.view(4).incarnation();
  const { version } = cluster.newest;
  const node = cluster.nodes.get(4);
  node.saved = { ...node.saved, version: old - 1 };
  await cluster.boot(4);
  await cluster.settle(200);
  t.true(cluster.knowEnded([1, 2, 3], old));
  t.is(cluster.view(4).incarnation(), version + 1);
});

test('joins that are repeated or left unanswered make one incarnation', async (t) => {
  const cluster = await SimCluster.start({ size: 4 });
  const { version } = cluster.newest;
  cluster.network.faults.duplication = 1;
  for (const id of [1, 2, 3]) cluster.network.cut(id, 4);
  await cluster.boot(4);
  await cluster.run(2000);
  cluster.network.heal();
  await cluster.run(10_000);
  t.deepEqual([cluster.newest.version, cluster.view(4).incarnation()], [version + 1, version + 1]);
});

for (const [direction, link] of Object.entries({ to: [4, 1], from: [1, 4] })) {
  test(`a node without a link ${direction} the manager renews through another`, async (t) => {
    const cluster = await SimCluster.start({ size: 4 });
    const before = cluster.incarnations();
    cluster.network.cut(...link);
    await cluster.run(30_000);
    t.deepEqual(cluster.incarnations(), before);
    t.is(cluster.nodes.get(4).lapses, 0);
  });
}

test('a node that can send but not hear is expelled', async (t) => {
  const cluster = await SimCluster.start();
  const deaf = cluster.view(3).incarnation();
  for (const id of [1, 2]) cluster.network.cut(id, 3);
  t.true(await cluster.until(() => cluster.knowEnded([1, 2], deaf), 16_000));
  cluster.network.heal();
  await cluster.settle(3000);
});

test('a manager that can send but not hear is replaced', async (t) => {
  const cluster = await SimCluster.start();
  const [deaf, ...kept] = cluster.incarnations();
  for (const id of [2, 3]) cluster.network.cut(id, 1);
  t.true(await cluster.until(() => cluster.knowEnded([2, 3], deaf), 25_000));
  t.deepEqual(cluster.incarnations().slice(1), kept);
});

test('a new manager honours leases from before the duration was lowered, and later ones do not wait', async (t) => {
  const cluster = await SimCluster.start({ size: 4, settings: { leaseDurationMs: 30_000 } });
  const long = cluster.view(4).incarnation();
  cluster.network.isolate(4);
  await cluster.finish(cluster.view(2).change(setLease(2000)));
  await cluster.finish(cluster.view(2).moveManager(2));
  t.false(await cluster.until(() => cluster.knowEnded([2], long), 30_000));
  t.true(await cluster.until(() => cluster.knowEnded([2], long), 3000));
  await cluster.run(3000);
  const short = cluster.view(2).incarnation();
  cluster.process(2).kill();
  t.true(await cluster.until(() => cluster.knowEnded([1, 3], short), 8000));
});

for (const [role, accused] of Object.entries({ manager: 1, follower: 3 })) {
  test(`an accused ${role} ends when its lease is out, and rejoins`, async (t) => {
    const cluster = await SimCluster.start();
    const incarnation = cluster.view(accused).incarnation();
    cluster.view(2).accuse(incarnation, 'no answer to a revoke');
    t.true(await cluster.until(() => cluster.knowEnded([1, 2, 3], incarnation), 5600));
    await cluster.settle(500);
    t.true(cluster.logged(1, new RegExp(`^expelled node${accused}: node2 accused it \\(no answer to a revoke`)));
  });
}

test('of two nodes that accuse each other one goes, also across a change of manager', async (t) => {
  for (const move of [false, true]) {
    const cluster = await SimCluster.start();
    const [, second, third] = cluster.incarnations();
    cluster.view(2).accuse(third, 'silent');
    cluster.view(3).accuse(second, 'silent');
    await cluster.run(500);
    if (move) await cluster.finish(cluster.view(1).moveManager(3));
    await cluster.run(30_000);
    t.not(cluster.knowEnded([1], second), cluster.knowEnded([1], third));
  }
});

test('the accusation of an ended incarnation counts for nothing', async (t) => {
  const cluster = await SimCluster.start();
  const [, kept, ended] = cluster.incarnations();
  cluster.network.isolate(3);
  await cluster.run(7000);
  cluster.network.heal();
  const renew = { incarnation: ended, lapsed: false, accusations: [{ incarnation: kept, reason: 'silent' }] };
  const question = { origin: 3, forwarded: false, seenVersion: 0, renew };
  t.like(await cluster.finish(cluster.nodes.get(3).rpc.call(1, ASK, question, 1000)), { manager: 1, leaseMs: 0 });
  await cluster.run(15_000);
  t.is(cluster.view(2).incarnation(), kept);
});

test('accusations made during a loss of quorum do not outlast it', async (t) => {
  const cluster = await SimCluster.start();
  const before = cluster.incarnations();
  for (const id of [2, 3]) cluster.process(id).pause();
  await cluster.run(3000);
  cluster.view(1).accuse(before[1], 'silent');
  await cluster.run(15_000);
  for (const id of [2, 3]) cluster.process(id).resume();
  await cluster.run(20_000);
  t.deepEqual(cluster.incarnations(), before);
});

test('a node that is expelled again and again waits ever longer, up to a bound', async (t) => {
  const cluster = await SimCluster.start();
  const view = cluster.view(3);
  const secondsOut = async () => {
    cluster.view(2).accuse(view.incarnation(), 'silent');
    await cluster.until(() => view.incarnation() === 0, 10_000);
    const outAtMs = cluster.scheduler.now;
    await cluster.settle();
    return Math.round((cluster.scheduler.now - outAtMs) / 1000);
  };
  for (const expected of [0, 1, 2, 4, 8, 16, 16]) t.is(await secondsOut(), expected);
  await cluster.run(70_000);
  t.is(await secondsOut(), 0);
});
