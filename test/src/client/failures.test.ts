import { deviceRanges } from '../../../cluster/space/space.js';
import { StoreDamaged } from '../../../cluster/storage/store.js';
import { extentKeys } from '../../../src/metadata/keys.js';
import { ExtentRecord } from '../../../src/metadata/records.generated.js';
import { Paths, patternBytes } from '../../sim/paths.js';
import { codeOf, scenario } from '../../sim/scenario.js';

const DATA = patternBytes(1, 60_000);
const lock = (type) => ({ kind: 'posix', type, owner: 1n, pid: 1, start: 0n, end: 9n });

async function extentsOf(cluster) {
  const entries = await cluster.manager().host.member.replica.state.scan(extentKeys.from, extentKeys.to, 100);
  return entries.map(([, value]) => ExtentRecord.decode(value));
}

async function elapsedMs(cluster, work) {
  const startedAt = cluster.scheduler.now;
  await work();
  return cluster.scheduler.now - startedAt;
}

scenario(
  'when the manager dies the others pause briefly, keep their locks and get its',
  {},
  async (t, cluster, a, b, c) => {
    const [dead, kept, rival] = [await a.open('x'), await b.open('y'), await c.open('y')];
    await a.fs.setLock(dead, lock('exclusive'), undefined);
    await b.fs.setLock(kept, lock('exclusive'), undefined);
    await a.write('synced', DATA, { sync: true });
    await b.fs.write(kept, 0, DATA, {});
    cluster.manager().kill();
    t.true((await elapsedMs(cluster, async () => t.true((await c.read('synced')).equals(DATA)))) < 10_000);
    t.true((await c.read('y')).equals(DATA));
    t.is(await codeOf(() => c.fs.setLock(rival, lock('shared'), undefined)), 'EAGAIN');
    await c.fs.setLock(await c.open('x'), lock('exclusive'), undefined);
  },
);

scenario('a clean shutdown of the manager commits and hands over within a second', {}, async (t, cluster, a, b) => {
  await a.write('f', DATA);
  const stopped = cluster.manager().stop();
  await cluster.sleep(5);
  t.true((await elapsedMs(cluster, () => b.write('g', DATA, { sync: true }))) < 1000);
  t.true(await stopped);
  t.true((await b.read('f')).equals(DATA));
});

scenario(
  'nodes that shut down together all commit, also across a change of manager',
  {},
  async (t, cluster, a, b, c) => {
    const [first, second, third] = cluster.hosts;
    await a.write('a', DATA);
    await b.write('b', DATA);
    await c.write('c', DATA);
    const slowly = third.node.stop(async () => {
      await cluster.sleep(100);
      await first.host.moveManager(3);
    });
    t.deepEqual(await Promise.all([first.stop(), second.stop(), slowly]), [true, true, true]);
    third.kill();
    await Promise.all(cluster.hosts.map((host) => host.start()));
    t.true((await new Paths(first.fs).read('c')).equals(DATA));
  },
);

scenario('a node that was expelled fails what it lost and goes on with the rest', {}, async (t, cluster, a, b) => {
  await a.write('clean', 'old');
  await a.write('locked', '');
  await b.write('dirty', 'old', { sync: true });
  const [clean, locked, dirty] = [await b.open('clean'), await b.open('locked'), await b.open('dirty')];
  await b.pread(clean, 0, 3);
  await b.fs.setLock(locked, lock('exclusive'), undefined);
  await b.fs.write(locked, 0, DATA, {});
  await b.fs.write(dirty, 0, DATA, {});
  await b.mkdir('lost');
  cluster.hosts[1].process.pause();
  await a.write('clean', 'new');
  t.is(b.fs.cacheableMs(await a.resolve('clean')), 0);
  cluster.hosts[1].process.resume();
  t.is(`${await b.pread(clean, 0, 3)}`, 'new');
  t.is(await codeOf(() => b.fs.sync(dirty)), 'EIO');
  t.is(await codeOf(async () => b.fs.sync(await b.open('dirty'))), undefined);
  t.is(await codeOf(async () => b.fs.sync(await b.open('locked'))), 'EIO');
  t.is(await codeOf(() => b.pread(locked, 0, 1)), 'ESTALE');
  t.is(await codeOf(() => b.fs.syncDirectory(b.fs.root)), 'EIO');
  t.is(await codeOf(() => b.fs.syncDirectory(b.fs.root)), undefined);
  t.is(`${await b.read('dirty')}`, 'old');
});

scenario('a lock that is granted to a frozen node is not given to its application', {}, async (t, cluster, a, b, c) => {
  const [first, frozen, last] = [await a.open('f'), await b.open('f'), await c.open('f')];
  await a.fs.setLock(first, lock('exclusive'), undefined);
  const waiting = codeOf(() => b.fs.setLock(frozen, lock('exclusive'), new AbortController().signal));
  await cluster.sleep(100);
  cluster.hosts[1].process.pause();
  await a.fs.setLock(first, lock('unlock'), undefined);
  await cluster.sleep(100);
  await c.fs.setLock(last, lock('exclusive'), new AbortController().signal);
  cluster.hosts[1].process.resume();
  t.is(await waiting, 'ESTALE');
});

scenario(
  'without quorum calls time out, and with it service returns',
  { settings: { callTimeoutMs: 8000 } },
  async (t, cluster, a) => {
    await a.write('f', 'kept', { sync: true });
    cluster.hosts[1].kill();
    cluster.hosts[2].kill();
    await cluster.sleep(6000);
    const waitedMs = await elapsedMs(cluster, async () => t.is(await codeOf(() => a.write('g', '')), 'ETIMEDOUT'));
    t.true(waitedMs >= 8000 && waitedMs < 9000);
    await cluster.hosts[1].start();
    await cluster.sleep(10_000);
    t.deepEqual(await a.list(''), ['f']);
  },
);

scenario('a node that cannot reach the manager gets one that it can reach', {}, async (t, cluster, a, _b, c) => {
  cluster.network.cut(1, 3);
  cluster.network.cut(3, 1);
  t.true((await elapsedMs(cluster, () => c.write('f', DATA, { sync: true }))) < 20_000);
  t.is(cluster.manager().id, 2);
  t.true((await a.read('f')).equals(DATA));
  cluster.network.heal();
});

for (const mode of ['failing', 'stalled']) {
  scenario(`a ${mode} disk is bypassed`, {}, async (t, cluster, a, b) => {
    await a.write('before', patternBytes(2, 500_000), { sync: true });
    cluster.hosts[1].device.mode = mode;
    await b.write('after', patternBytes(3, 500_000), { sync: true });
    t.true((await b.read('before')).equals(patternBytes(2, 500_000)));
    t.true((await extentsOf(cluster)).every(({ copies }) => copies.length === 2));
    cluster.hosts[1].device.mode = 'ok';
  });
}

scenario('after an outage that forced single copies, writes get two again', {}, async (t, cluster, a) => {
  for (const { device } of cluster.hosts.slice(1)) device.mode = 'failing';
  await a.write('single', DATA, { sync: true });
  t.is((await extentsOf(cluster))[0].copies.length, 1);
  await a.unlink('single');
  for (const { device } of cluster.hosts) device.mode = 'ok';
  await cluster.hosts[2].stop();
  await cluster.sleep(20_000);
  await a.write('double', DATA, { sync: true });
  t.deepEqual(
    (await extentsOf(cluster)).map(({ copies }) => copies.length),
    [2],
  );
});

scenario('a bad copy is bypassed and rewritten; with no good one the read fails', {}, async (t, cluster, a) => {
  const damage = ({ disk, runs }) => cluster.hosts[disk - 1].device.flipBit(deviceRanges(runs, 5000, 1)[0].offset);
  await a.write('f', DATA, { sync: true });
  const [bad] = (await extentsOf(cluster))[0].copies;
  damage(bad);
  const reader = new Paths(cluster.hosts[bad.disk - 1].fs);
  t.true((await reader.read('f')).equals(DATA));
  await cluster.sleep(1000);
  const { copies } = (await extentsOf(cluster))[0];
  t.false(copies.some((copy) => JSON.stringify(copy) === JSON.stringify(bad)));
  copies.forEach(damage);
  t.is(await codeOf(() => reader.read('f')), 'EIO');
  t.true((await reader.pread(await reader.open('f'), 9000, 100)).equals(DATA.subarray(9000, 9100)));
  await a.fs.setAttributes(await a.resolve('f'), { size: 0 });
});

scenario(
  'a manager that finds its store damaged rebuilds it while its applications go on',
  {},
  async (t, cluster, a, b) => {
    await a.write('f', DATA, { sync: true });
    const { stores, host } = cluster.manager();
    const { replica } = host.member;
    stores.damage('fs1-state');
    replica.fail(new StoreDamaged('a value fails its checksum'));
    await a.write('g', DATA, { sync: true });
    t.true((await b.read('f')).equals(DATA));
    t.not(host.member.replica, replica);
  },
);

scenario('a manager that was paused does not blame a holder for the silence', {}, async (t, cluster, a, b) => {
  await b.write('f', 'held');
  const holder = cluster.hosts[1].node.membership.incarnation();
  for (const { process } of cluster.hosts.slice(1)) process.pause();
  const reading = a.read('f');
  await cluster.sleep(10);
  cluster.hosts[0].process.pause();
  await cluster.sleep(20_000);
  cluster.hosts[0].process.resume();
  await cluster.sleep(1100);
  for (const { process } of cluster.hosts) process.resume();
  t.is(`${await reading}`, 'held');
  await cluster.sleep(10_000);
  t.is(cluster.hosts[1].node.membership.incarnation(), holder);
});
