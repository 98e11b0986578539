import test from 'ava';
import { changeNsds } from '../../../src/node/change-nsd.js';
import { Bench, BIG } from './bench.js';
import { onSite } from './site.js';

const disksOf = (bench) => [0, 1, 2].flatMap((index) => bench.extent(index).copies.map(({ disk }) => disk));

test('copies on a disk that stays away are rebuilt after the delay, and not before', async (t) => {
  const bench = await Bench.create({ settings: { rebuildDelayMs: 30_000 } });
  const { cluster } = bench;
  const before = disksOf(bench);
  const away = before.find((disk) => bench.hostOfDisk(disk) !== cluster.manager());
  bench.hostOfDisk(away).kill();
  await cluster.scheduler.runFor(30_000);
  t.deepEqual(disksOf(bench), before);
  await cluster.scheduler.runFor(15_000);
  t.is(disksOf(bench).filter((disk) => disk !== away).length, 6);
  t.true((await cluster.run(() => bench.paths.read('d/big'))).equals(BIG));
  await cluster.run(() => bench.hostOfDisk(away).start());
  await cluster.scheduler.runFor(5000);
  t.deepEqual((await bench.check()).problems, []);
});

test('an extent that was written short gets its copy when a disk returns', async (t) => {
  const bench = await Bench.create();
  const { cluster } = bench;
  const failing = cluster.hosts.slice(0, 2).map(({ device }) => device);
  for (const device of failing) device.mode = 'failing';
  await cluster.run(() => bench.paths.write('d/big', BIG, { sync: true }));
  t.is(disksOf(bench).length, 3);
  t.is(cluster.manager().host.member.manager.superblock().shortExtents, 3);
  for (const device of failing) device.mode = 'ok';
  t.true(await cluster.scheduler.runUntil(() => disksOf(bench).length === 6, 90_000));
  await cluster.scheduler.runFor(15_000);
  t.deepEqual((await bench.check()).problems, []);
});

onSite(
  'a disk that fails at each of its servers in turn is rebuilt',
  { disks: ['1a', '2a', '3a'], settings: { rebuildDelayMs: 30_000 } },
  async (t, site) => {
    await site.write('f', 6);
    const device = site.devices['3a'];
    const open = device.open.bind(device);
    const write = () => site.sleep(1500).then(() => Promise.reject(new Error('EIO')));
    device.open = (process) => ({ ...open(process), write });
    await changeNsds(site.hosts[0].node, { disks: [{ name: '3a', servers: [3, 2] }] });
    await site.sleep(60_000);
    t.true(site.disk('3a').service.current.serial > 3);
    t.deepEqual(await site.copiesByDisk(), { '1a': 6, '2a': 6 });
    device.open = open;
    await site.until(() => !site.disk('3a').failed);
    await site.sleep(20_000);
  },
);
