import test from 'ava';
import fc from 'fast-check';
import { gatherSamples, setQos } from '../../../src/client/controls.js';
import { MAX_HISTORY_SECONDS, QosStatistics } from '../../../src/client/qos/statistics.js';
import { fairShare } from '../../../src/manager/qos-arbiter.js';
import { patternBytes } from '../../sim/paths.js';
import { scenario } from '../../sim/scenario.js';
import { adminOn, BLOCK, layOut } from './layouts.js';

const SMALL_BLOCKS = { blockBytes: 16 << 10 };
const PIECE = patternBytes(1, 16 << 10);

function limit({ hosts: [{ node, host }] }, qosClass, iops, pool = '*') {
  return setQos(node.membership, host.context, { enable: true, reset: false, limits: [{ pool, qosClass, iops }] });
}

/** What the disks have done, by host. */
const countOf = (cluster, kind) => cluster.hosts.reduce((sum, { device }) => sum + device.counts[kind], 0);

async function rateOf(cluster, count, seconds = 4): Promise<number> {
  const before = count();
  await cluster.sleep(seconds * 1000);
  return (count() - before) / seconds;
}

function near(t, actual, expected) {
  t.true(Math.abs(actual - expected) <= expected * 0.1, `${actual} is not about ${expected}`);
}

/** Repeats a step until it is stopped. */
function repeat(step) {
  const loop = { steps: 0, running: true, stop: undefined };
  const done = (async () => {
    while (loop.running) await step(loop.steps++);
  })();
  loop.stop = () => Object.assign(loop, { running: false }) && done;
  return loop;
}

async function reader(paths, path) {
  const handle = await paths.open(path);
  return repeat(() => paths.fs.read(handle, 0, 4096, true));
}

scenario('busy nodes share a limit, and one alone gets all of it', SMALL_BLOCKS, async (t, cluster, a, b, c) => {
  await a.write('f', PIECE, { sync: true });
  await limit(cluster, 'other', 120);
  const readers = await Promise.all([a, b, c].map((paths) => reader(paths, 'f')));
  const reads = () => countOf(cluster, 'reads');
  const [all, one] = await Promise.all([rateOf(cluster, reads), rateOf(cluster, () => readers[0].steps)]);
  near(t, all, 120);
  near(t, one, 40);
  await Promise.all(readers.slice(1).map(({ stop }) => stop()));
  await cluster.sleep(2000);
  near(t, await rateOf(cluster, reads), 120);
  await limit(cluster, 'other', 300, 'system');
  near(t, await rateOf(cluster, reads, 1), 300);
  await readers[0].stop();
});

scenario('writes are paced, and measured on all nodes', SMALL_BLOCKS, async (t, cluster, a, b) => {
  await limit(cluster, 'other', 100);
  const writes = () => countOf(cluster, 'writes');
  const before = writes();
  const handles = [await a.open('a'), await b.open('b')];
  const writers = [a, b].map(({ fs }, at) => repeat((n) => fs.write(handles[at], n * PIECE.length, PIECE, {})));
  await cluster.sleep(1000);
  near(t, await rateOf(cluster, writes, 10), 100);
  await Promise.all(writers.map(({ stop }) => stop()));
  await cluster.sleep(6000);
  const answers = await gatherSamples(cluster.hosts[2].host.context, 60);
  t.deepEqual(
    answers.map(({ samples }) => samples.length > 0),
    [true, true, false],
  );
  const total = (field) => answers.flatMap(({ samples }) => samples).reduce((sum, sample) => sum + sample[field], 0);
  t.deepEqual([total('ios'), total('bytes')], [writes() - before, (writes() - before) * PIECE.length]);
  // Each writer was held back nearly all the time, with the two copies of one write.
  near(t, total('delayMs'), 2 * 2 * 11_000);
  t.true(total('serviceMs') > 0 && total('serviceMs') < total('delayMs'));
});

scenario('a tiny limit delays no revoke, fails no call, and ends at once', SMALL_BLOCKS, async (t, cluster, a, b) => {
  await limit(cluster, 'other', 1);
  const handle = await a.open('f');
  const writes = Array.from({ length: 100 }, (_, n) => a.fs.write(handle, n * PIECE.length, PIECE, {}));
  await cluster.sleep(100_000);
  const since = cluster.scheduler.now;
  t.true((await b.stat('f')).size < 60 * PIECE.length);
  const [{ node, host }] = cluster.hosts;
  await setQos(node.membership, host.context, { enable: false, reset: false, limits: [] });
  await Promise.all(writes);
  t.is((await b.stat('f')).size, 100 * PIECE.length);
  t.true(cluster.scheduler.now - since < 1000);
});

scenario('a limit holds for its class and pool alone', { nodes: 4 }, async (t, cluster, a) => {
  await layOut(cluster, [{}, {}, { pool: 'slow' }, { pool: 'slow' }]);
  await limit(cluster, 'maintenance', 50);
  await limit(cluster, 'other', 1, 'slow');
  const since = cluster.scheduler.now;
  await a.write('f', patternBytes(1, 100 * BLOCK), { sync: true });
  t.true(cluster.scheduler.now - since < 1000);
  const admin = adminOn(cluster.hosts[0], a);
  await admin.change('f', { copies: 1 });
  const moving = admin.restripe('f');
  await cluster.sleep(1000);
  near(t, await rateOf(cluster, () => countOf(cluster, 'reads'), 2), 50);
  t.deepEqual(await moving, { stuck: 0, lost: 0 });
  await t.throwsAsync(limit(cluster, 'other', 100, 'fast'), { message: 'fs0 has no pool fast; it has system, slow' });
});

test('the shares add up to the limit, and none is less than it wants unless it is the largest', (t) => {
  const want = fc.oneof(fc.integer({ min: 1, max: 500 }), fc.constant(Number.POSITIVE_INFINITY));
  const property = fc.property(fc.integer({ min: 1, max: 1000 }), fc.array(want, { minLength: 1 }), (iops, wants) => {
    const shares = wants.map((own) => fairShare(iops, own, wants));
    t.true(Math.abs(shares.reduce((sum, share) => sum + share) - iops) < 1e-6);
    t.true(shares.every((share, at) => share >= Math.min(wants[at], Math.max(...shares))));
  });
  fc.assert(property, { seed: 1 });
});

test('statistics show finished intervals, and forget old ones', (t) => {
  let seconds = 0;
  const statistics = new QosStatistics({ wallMs: () => seconds * 1000 });
  for (; seconds < 5002; seconds++) statistics.current(0, 'other').ios++;
  t.like(statistics.recent(6), [
    { endsAt: 4995, ios: 5 },
    { endsAt: 5000, ios: 5 },
  ]);
  t.is(statistics.recent(MAX_HISTORY_SECONDS).length, 200);
  t.is(statistics.recent(5000).length, 200);
});
