import test from 'ava';
import { DATA_START_BYTES as START } from '../../../cluster/nsd/label.js';
import { WRITE } from '../../../cluster/nsd/nsd-methods.js';
import { codeOf, DISK_BYTES, NsdCluster, WRITER } from './nsd-cluster.js';

const block = (index: number, bytes = 1024) => ({ offset: START + index * 1024, data: Buffer.alloc(bytes, index + 1) });
const times = (count: number, make) => Array.from({ length: count }, (_, index) => make(index));
const expelWriter = (config) => Object.assign(config.nodes[1], { incarnation: 0 });

test('answered writes survive a power cut, and share their flushes', async (t) => {
  const cluster = await NsdCluster.start();
  const { client, scheduler, media } = cluster;
  const flushesBefore = media[0].counts.flushes;
  await scheduler.finish(Promise.all(times(100, (index) => client.write(1, WRITER, [block(index)]))));
  t.true(media[0].counts.flushes - flushesBefore < 50);
  cluster.serverProcess.kill();
  media[0].powerCut();
  await cluster.startServer();
  t.deepEqual(await scheduler.finish(client.read(1, START, 102_400)), Buffer.concat(times(100, (i) => block(i).data)));
  t.deepEqual(cluster.reports, []);
});

test('adjacent ranges become one device write', async (t) => {
  const { client, scheduler, media } = await NsdCluster.start();
  const writesBefore = media[0].counts.writes;
  await scheduler.finish(client.write(1, WRITER, [block(3), block(1), block(0)]));
  t.is(media[0].counts.writes - writesBefore, 2);
  const expected = Buffer.concat([block(0).data, block(1).data, Buffer.alloc(1024), block(3).data]);
  t.deepEqual(await scheduler.finish(client.read(1, START, 4096)), expected);
});

test('a bad request changes nothing and leaves the disk usable', async (t) => {
  const cluster = await NsdCluster.start();
  const { client, media } = cluster;
  const writesBefore = media[0].counts.writes;
  const write = (...ranges) => cluster.outcome(client.write(1, WRITER, ranges));
  t.is(await write({ offset: START - 1, data: Buffer.alloc(1) }), 'bad-range');
  t.is(await write(block(0), { offset: DISK_BYTES - 1, data: Buffer.alloc(2) }), 'bad-range');
  t.is(await write(block(0, 1025), block(1)), 'bad-range');
  t.is(await write(block(0, (8 << 20) + 1)), 'too-large');
  t.is(await cluster.outcome(client.read(1, DISK_BYTES, 1)), 'bad-range');
  t.is(await cluster.outcome(client.read(9, START, 1)), 'not-serving');
  const short = { nsd: 1, incarnation: WRITER, ranges: [{ offset: START, length: 2 }], payload: Buffer.alloc(1) };
  t.is(await cluster.outcome(cluster.clientRpc.call(1, WRITE, short, 1000)), 'malformed');
  t.is(await cluster.outcome(client.write(1, 0, [block(0)])), 'fenced');
  t.is(media[0].counts.writes, writesBefore);
  t.true(client.isUsable(1));
});

test('a fence fetches the configuration, outwaits running writes and stops queued ones', async (t) => {
  const cluster = await NsdCluster.start();
  const { client, scheduler, media } = cluster;
  media[0].mode = 'stalled';
  const writes = times(10, (index) => codeOf(client.write(1, WRITER, [block(index)])));
  await scheduler.runFor(10);
  cluster.change(expelWriter);
  const fence = client.fence(1, cluster.config.version).then(() => media[0].counts.writes);
  scheduler.after(500, () => Object.assign(media[0], { mode: 'ok' }));
  const writesAtFence = await scheduler.finish(fence);
  t.deepEqual(await scheduler.finish(Promise.all(writes)), [...Array(4).fill('done'), ...Array(6).fill('fenced')]);
  t.is(await cluster.outcome(client.write(1, WRITER, [block(0)])), 'fenced');
  t.is(media[0].counts.writes, writesAtFence);
  t.is(await cluster.outcome(client.fence(1, 99)), 'stale-config');
});

test('a restarted server serves nothing until it has joined', async (t) => {
  const cluster = await NsdCluster.start();
  cluster.serverProcess.kill();
  cluster.serverIncarnation = 0;
  await cluster.startServer();
  t.is(await cluster.outcome(cluster.client.write(1, WRITER, [block(0)])), 'not-serving');
  t.is(await cluster.outcome(cluster.client.fence(1, 1)), 'not-serving');
  for (const incarnation of [6, 0]) {
    cluster.serverIncarnation = incarnation;
    cluster.tellServer();
    t.is(await cluster.outcome(cluster.client.write(1, WRITER, [block(0)])), 'done');
  }
});

test('a failed flush fails every write begun before it, and the disk comes back', async (t) => {
  const cluster = await NsdCluster.start();
  const { client, scheduler, reports } = cluster;
  cluster.intercept = async (name, call) => {
    if (name !== 'flush') return call();
    cluster.intercept = (_name, later) => later();
    await new Promise((resolve) => scheduler.after(20, resolve));
    throw new Error('EIO');
  };
  const first = codeOf(client.write(1, WRITER, [block(0)]));
  await scheduler.runFor(10);
  t.is(await cluster.outcome(client.write(1, WRITER, [block(1)])), 'disk-failed');
  t.is(await first, 'disk-failed');
  t.is(await cluster.outcome(client.read(1, START, 1)), 'disk-failed');
  t.is(await cluster.outcome(client.settle(1)), 'done');
  t.false(client.isUsable(1));
  t.deepEqual(reports, [[1, true]]);
  cluster.change((config) => Object.assign(config.nsds[0], { failed: true }));
  cluster.tellServer();
  await scheduler.runFor(7000);
  t.true(reports.length > 2 && reports.slice(1).every(([, failed]) => !failed));
  t.false(client.isUsable(1));
  cluster.change((config) => Object.assign(config.nsds[0], { failed: false }));
  t.true(await scheduler.runUntil(() => client.isUsable(1), 600));
  t.is(cluster.load.open, 1);
});

test('a stalled disk is avoided, then failed, and settles only when its write has returned', async (t) => {
  const cluster = await NsdCluster.start();
  const { client, scheduler, media, reports } = cluster;
  media[0].mode = 'stalled';
  const startedMs = scheduler.now;
  t.is(await cluster.outcome(client.write(1, WRITER, [block(0)])), 'timeout');
  t.is(Math.round(scheduler.now - startedMs), 4000);
  t.false(client.isUsable(1));
  t.is(await cluster.outcome(client.settle(1)), 'timeout');
  t.deepEqual(reports, []);
  await scheduler.runFor(3500);
  t.deepEqual(reports, [[1, true]]);
  await scheduler.runFor(30_000);
  t.is(await cluster.outcome(client.settle(1)), 'disk-failed');
  t.is(await cluster.outcome(client.fence(1, 1)), 'disk-failed');
  media[0].mode = 'ok';
  t.true(await scheduler.runUntil(() => client.isUsable(1), 3000));
  t.is(await cluster.outcome(client.settle(1)), 'done');
});

test('stalled disks leave threads for a healthy one', async (t) => {
  const cluster = await NsdCluster.start(5);
  for (const id of [1, 2, 3, 4]) {
    cluster.media[id - 1].mode = 'stalled';
    times(20, (index) => codeOf(cluster.client.write(id, WRITER, [block(index)])));
  }
  t.is(await cluster.outcome(Promise.all(times(20, (i) => cluster.client.write(5, WRITER, [block(i)])))), 'done');
  t.is(cluster.load.calls, 10);
});

test('a pause of the server is no stall', async (t) => {
  const cluster = await NsdCluster.start();
  cluster.media[0].latencyMs = 1500;
  void codeOf(cluster.client.read(1, START, 1));
  await cluster.scheduler.runFor(10);
  cluster.serverProcess.pause();
  await cluster.scheduler.runFor(60_000);
  cluster.media[0].latencyMs = 0.05;
  cluster.serverProcess.resume();
  t.true(await cluster.scheduler.runUntil(() => cluster.client.isUsable(1), 1000));
  t.deepEqual(cluster.reports, []);
});

test('a disk that keeps answering is busy, not dead', async (t) => {
  const cluster = await NsdCluster.start();
  cluster.media[0].latencyMs = 100;
  const startedMs = cluster.scheduler.now;
  t.is(await cluster.outcome(Promise.all(times(150, () => cluster.client.read(1, START, 1)))), 'done');
  t.true(cluster.scheduler.now - startedMs > 8000);
});

test('one failed read concerns its caller, but a disk that reads nothing fails', async (t) => {
  const cluster = await NsdCluster.start();
  const { client, scheduler, reports } = cluster;
  let failures = 1;
  cluster.intercept = (_name, call) => (failures-- > 0 ? Promise.reject(new Error('EIO')) : call());
  t.is(await cluster.outcome(client.read(1, START, 1)), 'io-error');
  await scheduler.runFor(100);
  t.true(client.isUsable(1));
  t.deepEqual(reports, []);
  cluster.media[0].mode = 'failing';
  t.is(await cluster.outcome(client.read(1, START, 1)), 'io-error');
  await scheduler.runFor(100);
  t.deepEqual(reports, [[1, true]]);
});

test('a blank or foreign disk is never written to', async (t) => {
  const cluster = new NsdCluster(3);
  await cluster.label(2, { clusterId: '43' });
  await cluster.label(3, { volumeId: 'other' });
  const writes = () => cluster.media.map(({ counts }) => counts.writes);
  const before = writes();
  await cluster.startServer();
  for (const id of [1, 2, 3]) t.is(await cluster.outcome(cluster.client.write(id, WRITER, [block(0)])), 'disk-failed');
  await cluster.scheduler.runFor(10_000);
  t.deepEqual(writes(), before);
  t.deepEqual([...new Set(cluster.reports.map(String))].sort(), ['1,true', '2,true', '3,true']);
});

test('a disk behind a broken network is usable again soon after it heals', async (t) => {
  const cluster = await NsdCluster.start();
  const { client, scheduler, network } = cluster;
  network.isolate(1);
  t.is(await cluster.outcome(client.read(1, START, 1)), 'timeout');
  await scheduler.runFor(30_000);
  t.false(client.isUsable(1));
  network.heal();
  t.true(await scheduler.runUntil(() => client.isUsable(1), 2600));
  cluster.change((config) => Object.assign(config.nodes[0], { incarnation: 0 }));
  t.false(client.isUsable(1));
  t.false(client.isLocal(1));
});

test('disks are closed when they leave the configuration and at stop, which a stall does not hang', async (t) => {
  const cluster = await NsdCluster.start(3);
  const { client, scheduler, load } = cluster;
  cluster.change((config) => config.nsds.pop());
  cluster.tellServer();
  await scheduler.runFor(10);
  t.is(load.open, 2);
  cluster.media[0].mode = 'stalled';
  const write = codeOf(client.write(1, WRITER, [block(0)]));
  await scheduler.runFor(10);
  await scheduler.finish(cluster.server.stop());
  t.is(await write, 'not-serving');
  t.is(load.open, 1);
  cluster.media[0].mode = 'ok';
  await scheduler.runFor(10);
  t.is(load.open, 0);
  client.stop();
  t.is(await cluster.outcome(client.read(1, START, 1)), 'closed');
});
