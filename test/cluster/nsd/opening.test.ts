import test from 'ava';
import { DATA_START_BYTES as START } from '../../../cluster/nsd/label.js';
import { codeOf, NsdCluster, WRITER } from './nsd-cluster.js';

const DATA = [{ offset: START, data: Buffer.from('data') }];
const write = (cluster, id) => cluster.outcome(cluster.client.write(id, WRITER, DATA));
const writesOf = ({ media }) => media.map(({ counts }) => counts.writes);

async function change(cluster, edit) {
  cluster.change(edit);
  cluster.tellServer();
  await cluster.scheduler.runFor(10);
}

async function restart(cluster) {
  await cluster.scheduler.finish(cluster.server.stop());
  await cluster.startServer();
}

test('two disks that swap their paths keep their data', async (t) => {
  const cluster = await NsdCluster.start(2);
  await write(cluster, 1);
  cluster.media.reverse();
  await restart(cluster);
  const read = (id) => cluster.scheduler.finish(cluster.client.read(id, START, 4));
  t.deepEqual([await read(1), await read(2)], [Buffer.from('data'), Buffer.alloc(4)]);
  t.deepEqual(cluster.reports, []);
});

test('a disk with a clone stays out of service, and both are only read, until one is gone', async (t) => {
  const cluster = new NsdCluster(3);
  cluster.change((config) => config.nsds.splice(1));
  cluster.tellServer();
  for (const id of [2, 3]) await cluster.label(id, { volumeId: 'volume1' });
  const before = writesOf(cluster);
  await cluster.startServer();
  await t.throwsAsync(cluster.scheduler.finish(cluster.client.read(1, START, 1)), { message: /2 and 3 have the same/ });
  t.deepEqual(writesOf(cluster), before);
  await cluster.label(2, { volumeId: 'another' });
  await cluster.scheduler.runFor(7000);
  t.is(await write(cluster, 1), 'done');
});

test("a stranger's device that hangs delays a search once, and gets one read", async (t) => {
  const cluster = new NsdCluster(3);
  cluster.change((config) => config.nsds.splice(1));
  cluster.tellServer();
  cluster.media[1].mode = 'stalled';
  await cluster.startServer();
  await cluster.scheduler.runFor(60_000);
  await cluster.label(3, { volumeId: 'volume1' });
  await cluster.scheduler.runFor(7000);
  t.is(await write(cluster, 1), 'done');
  t.is(cluster.load.calls, 1);
});

test('either copy of the label is mended from the other', async (t) => {
  const cluster = await NsdCluster.start();
  for (const copy of [0, 256 << 10, 0]) {
    cluster.media[0].flipBit(copy + 30 + cluster.media[0].counts.flushes);
    await restart(cluster);
    t.is(await write(cluster, 1), 'done');
  }
});

test('a disk that was formatted for another use is left alone, though a copy of its label remains', async (t) => {
  const cluster = await NsdCluster.start();
  await cluster.scheduler.finish(cluster.media[0].open(cluster.serverProcess).write(0, Buffer.from('XFSB')));
  const before = writesOf(cluster);
  await restart(cluster);
  await t.throwsAsync(cluster.scheduler.finish(cluster.client.read(1, START, 1)), { message: /now holds an XFS/ });
  t.deepEqual(writesOf(cluster), before);
});

test('a disk that a forced quorum has opened is refused to the nodes that were given up', async (t) => {
  const cluster = await NsdCluster.start();
  const before = cluster.config;
  await change(cluster, (config) => Object.assign(config, { version: 2 ** 32 + 9 }));
  await restart(cluster);
  t.is(await write(cluster, 1), 'done');
  cluster.serverConfig = before;
  await restart(cluster);
  await t.throwsAsync(cluster.scheduler.finish(cluster.client.read(1, START, 1)), { message: /forced a quorum/ });
});

test('a stopped disk is closed and gets no I/O', async (t) => {
  const cluster = await NsdCluster.start();
  const { client, media, network, load } = cluster;
  await change(cluster, (config) => Object.assign(config.nsds[0], { stopped: true }));
  const before = { ...media[0].counts, frames: network.framesSent };
  t.false(client.isUsable(1));
  t.deepEqual(
    [await write(cluster, 1), await cluster.outcome(client.read(1, START, 1))],
    ['not-serving', 'not-serving'],
  );
  await cluster.scheduler.runFor(10_000);
  t.deepEqual({ ...media[0].counts, frames: network.framesSent }, before);
  t.is(load.open, 0);
  await change(cluster, (config) => Object.assign(config.nsds[0], { stopped: false }));
  t.is(await write(cluster, 1), 'done');
});

test('a disk is opened under a new id only when the I/O under its old one has returned', async (t) => {
  const cluster = await NsdCluster.start();
  let land;
  cluster.intercept = (_name, call) => {
    cluster.intercept = (_later, next) => next();
    return new Promise((resolve) => {
      land = resolve;
    }).then(call);
  };
  const old = codeOf(cluster.client.write(1, WRITER, DATA));
  await cluster.scheduler.runFor(10);
  await change(cluster, (config) => Object.assign(config.nsds[0], { id: ++config.lastNsdId }));
  t.deepEqual([await old, await write(cluster, 2)], ['not-serving', 'not-serving']);
  land();
  await cluster.scheduler.runFor(10);
  t.is(await write(cluster, 2), 'done');
  t.is(cluster.load.open, 1);
});

test('a request that was meant for an earlier tenure of the same server is refused', async (t) => {
  const cluster = await NsdCluster.start();
  const service = { current: { serial: 2, node: 1, slot: 0 }, former: [] };
  const stale = cluster.config;
  await change(cluster, (config) => Object.assign(config.nsds[0], { service }));
  t.is(await write(cluster, 1), 'done');
  cluster.config = stale;
  t.deepEqual(
    [await write(cluster, 1), await cluster.outcome(cluster.client.settle(1))],
    ['not-serving', 'not-serving'],
  );
});

test("a sole server bypasses its host's cache only until its predecessor has let go", async (t) => {
  const cluster = await NsdCluster.start();
  const opened = [];
  cluster.onOpen = (access) => access !== 'inspect' && opened.push(access);
  for (const former of [[{ serial: 0, node: 3, slot: 0 }], []]) {
    const service = { current: { serial: 1, node: 1, slot: 0 }, former };
    await change(cluster, (config) => Object.assign(config.nsds[0], { service }));
  }
  t.deepEqual(opened, ['share', 'serve']);
});

test('a device that is claimed for a moment has not failed, unlike one that stays so', async (t) => {
  const cluster = await NsdCluster.start();
  const claimFor = async (refusals) => {
    let left = refusals;
    cluster.onOpen = (access) => {
      if (access === 'serve' && left-- > 0) throw Object.assign(new Error('in use'), { code: 'EBUSY' });
    };
    await restart(cluster);
  };
  await claimFor(2);
  t.is(await write(cluster, 1), 'done');
  t.deepEqual(cluster.reports, []);
  await claimFor(Number.POSITIVE_INFINITY);
  await cluster.scheduler.runFor(5000);
  t.deepEqual(cluster.reports, [[1, true]]);
});
