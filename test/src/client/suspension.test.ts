import { crc32 } from 'node:zlib';
import { setSuspension } from '../../../src/client/controls.js';
import { Paths, patternBytes } from '../../sim/paths.js';
import { codeOf, scenario } from '../../sim/scenario.js';
import { adminOn, BLOCK } from './layouts.js';

const DATA = patternBytes(1, 4 * BLOCK);
const suspend = ({ hosts: [{ node, host }] }, suspension) => setSuspension(node.membership, host.volume, suspension);

/** All that the disks were told and that the metadata holds. */
async function contentsOf(cluster) {
  const records = await cluster.manager().host.member.replica.state.scan('', '\xff\xfe\xff', 100_000);
  const inHex = records.map(([key, value]) => [Buffer.from(key, 'latin1').toString('hex'), crc32(value)]);
  return { writes: cluster.hosts.map(({ device }) => device.counts.writes), ...Object.fromEntries(inHex) };
}

function watch(work) {
  const watched = { settled: false, code: undefined };
  watched.code = codeOf(work).finally(() => Object.assign(watched, { settled: true }));
  return watched;
}

scenario('a suspension commits everything and then nothing changes', {}, async (t, cluster, a, b, c) => {
  await a.write('moving', patternBytes(2, 200 * BLOCK));
  await c.write('doomed', DATA, { sync: true });
  const doomed = await c.open('doomed');
  await c.unlink('doomed');
  await c.write('fragmented', DATA, { sync: true });
  await c.fs.setAttributes(await c.resolve('fragmented'), { size: 100 });
  const admin = adminOn(cluster.hosts[0], a);
  await admin.change('moving', { copies: 3 });
  const moving = admin.restripe('moving');
  let written = 0;
  const writing = (async () => {
    for (; written < 40; written++) await b.write(`f${written}`, DATA).then(() => cluster.sleep(1));
  })();
  await cluster.sleep(15);

  await suspend(cluster, 'writes');
  const [before, writtenBefore] = [await contentsOf(cluster), written];
  t.deepEqual(
    cluster.hosts.flatMap(({ host }) => host.volume.current.cache.dirtyInodes()),
    [],
  );
  c.fs.release(doomed);
  t.true((await c.read('f0')).equals(DATA));
  await cluster.sleep(20_000);
  t.deepEqual(await contentsOf(cluster), before);
  t.true(written === writtenBefore && written < 40);
  t.deepEqual((await admin.facts('moving')).flags, ['illreplicated']);

  await suspend(cluster, 'none');
  await writing;
  t.deepEqual(await moving, { stuck: 0, lost: 0 });
  await cluster.sleep(5000);
  const { totalBytes, freeBytes } = await a.fs.usage();
  t.is(totalBytes - freeBytes, 40 * DATA.length + 300 * BLOCK + 4096);
});

scenario('a full suspension holds reads too, but not for ever', {}, async (t, cluster, a, b) => {
  await a.write('f', DATA);
  await suspend(cluster, 'all');
  t.is((await b.stat('f')).size, DATA.length);
  t.deepEqual(
    await Promise.all([() => b.read('f'), () => b.list(''), () => b.mkdir('late')].map(codeOf)),
    Array(3).fill('ETIMEDOUT'),
  );
  const [reading, making] = [watch(() => b.read('f')), watch(() => b.mkdir('d'))];
  await cluster.sleep(1000);
  t.false(reading.settled);
  await suspend(cluster, 'writes');
  t.is(await reading.code, undefined);
  t.false(making.settled);
  await suspend(cluster, 'none');
  t.is(await making.code, undefined);
  t.deepEqual(await a.list(''), ['d', 'f']);
});

scenario('nodes that die, stop, restart or unmount obey a suspension', {}, async (t, cluster, a, b) => {
  const [, second, third] = cluster.hosts;
  await b.write('f', DATA);
  third.kill();
  await suspend(cluster, 'writes');
  await third.start();
  const restarted = watch(() => new Paths(third.fs).mkdir('restarted'));
  const unmounted = watch(() => a.mkdir('unmounted'));
  await cluster.sleep(10_000);
  a.fs.attach(undefined);
  t.is(await unmounted.code, 'ENOTCONN');
  t.true(await second.stop());
  t.false(restarted.settled);
  await suspend(cluster, 'none');
  t.is(await restarted.code, undefined);
  t.deepEqual(await a.list(''), ['f', 'restarted']);
});

scenario('a suspension that a node cannot confirm is taken back', {}, async (t, cluster, a, b) => {
  await b.write('earlier', DATA, { sync: true });
  for (const { device } of cluster.hosts) device.mode = 'stalled';
  await b.write('f', DATA);
  await t.throwsAsync(suspend(cluster, 'writes'), { message: /^node2 did not confirm.*fs0 is left as it was$/ });
  for (const { device } of cluster.hosts) device.mode = 'ok';
  await a.mkdir('d');
  t.true((await a.read('f')).equals(DATA));
});
