import test from 'ava';
import { checkFileSystem } from '../../../src/maintenance/fsck/fsck.js';
import { bitmapKey, superblockKey, usageKey } from '../../../src/metadata/keys.js';
import { Superblock, UsageRecord } from '../../../src/metadata/records.generated.js';
import { Paths, patternBytes } from '../../sim/paths.js';
import { seededRandom } from '../../sim/scheduler.js';
import { Bench } from './bench.js';

const RACES = ['ENOENT', 'EEXIST', 'ENOTEMPTY', 'ESTALE', 'EINVAL'];

/** Every node changes the same few names in `d` until `stop` is called. */
function startWorkload({ cluster }: Bench, seed: number) {
  const random = seededRandom(seed);
  const below = (limit) => Math.floor(random() * limit);
  const file = () => `d/f${below(6)}`;
  const directory = () => `d/${['a', 'b', 'a/b', 'b/a'][below(4)]}`;
  let stopped = false;
  const work = async ({ fs }) => {
    const paths = new Paths(fs);
    const withFile = async (use) => {
      const path = file();
      const handle = await paths.open(path);
      await (async () => use(handle, path))().finally(() => fs.release(handle));
    };
    const steps = [
      () => paths.write(file(), patternBytes(1, below(200_000)), { sync: true }),
      () => withFile((handle) => fs.write(handle, below(300_000), patternBytes(2, 1 + below(40_000)), {})),
      () => withFile((handle) => fs.allocate(handle, below(400_000), 1 + below(90_000), [0, 1, 3, 16][below(4)])),
      () => withFile((_handle, path) => paths.unlink(path).then(() => cluster.sleep(30))),
      async () => fs.setAttributes(await paths.resolve(file()), { size: below(300_000), uid: below(3) }),
      async () => fs.link(await paths.resolve(file()), ...(await paths.place(file()))),
      () => paths.rename(file(), file()),
      () => paths.mkdir(directory()),
      () => paths.rename(directory(), directory()),
      async () => fs.removeDirectory(...(await paths.place(directory()))),
    ];
    while (!stopped) {
      await steps[below(steps.length)]().catch((error) => RACES.includes(error.code) || Promise.reject(error));
      await cluster.sleep(below(20));
    }
    await fs.usage();
  };
  const done = Promise.all(cluster.hosts.map(work));
  return {
    stop: () => {
      stopped = true;
      return cluster.run(() => done);
    },
  };
}

test('a sound file system is counted, from any node', async (t) => {
  const { cluster } = await Bench.create();
  const counts = { inodes: 6, entries: 5, extents: 4, bytes: 3 * 65_536 + 5, replicas: 3, versions: 0 };
  const reports = await cluster.run(() =>
    Promise.all(cluster.hosts.map(({ host }) => checkFileSystem(host, { repair: false }))),
  );
  for (const report of reports) t.deepEqual(report, { problems: [], omittedProblems: 0, counts, notes: [] });
});

for (const seed of [1, 2]) {
  test(`no false alarm during a mixed workload or after it, seed ${seed}`, async (t) => {
    const bench = await Bench.create({ seed });
    for (const { device } of bench.cluster.hosts) if (device) device.latencyMs = 2;
    const workload = startWorkload(bench, seed);
    for (let checks = 0; checks < 12; checks++) {
      await bench.cluster.scheduler.runFor(100);
      t.deepEqual((await bench.check(checks % 2 === 1)).problems, []);
    }
    await workload.stop();
    t.deepEqual((await bench.check()).problems, []);
    t.deepEqual(bench.cluster.errors(), []);
  });

  test(`repairs are right although the file system is busy, seed ${seed}`, async (t) => {
    const bench = await Bench.create({ seed });
    await bench.damage([
      bench.editInode('d', { size: 50, nlink: 40 }),
      bench.edit(superblockKey, Superblock, { inodes: 0, inlineBytes: 1 << 20 }),
      bench.edit(usageKey('u', 0, 0), UsageRecord, { bytes: 0, inodes: 1 }),
      [bitmapKey(1, 0), Buffer.from(bench.state.get(bitmapKey(1, 0))).fill(255, 100, 110)],
    ]);
    const workload = startWorkload(bench, seed);
    await bench.cluster.scheduler.runFor(500);
    const { problems } = await bench.check(true);
    t.true(problems.length >= 5);
    t.deepEqual(
      problems.filter(({ repaired }) => !repaired),
      [],
    );
    await workload.stop();
    t.deepEqual((await bench.check()).problems, []);
  });
}

test('the dead blocks of a truncation that was cut short are no problem', async (t) => {
  const bench = await Bench.create();
  await bench.damage([bench.editInode('d/big', { size: 65_536, deadFrom: 1 })]);
  const { problems, counts } = await bench.check(true);
  t.deepEqual([problems, counts.extents], [[], 4]);
});

test('an orphan that is open and partly reaped is no problem', async (t) => {
  const bench = await Bench.create();
  const { cluster, paths } = bench;
  await cluster.run(async () => {
    await paths.open('d/big');
    await paths.unlink('d/big');
    await paths.fs.usage();
    const remains = [{ ino: bench.inos['d/big'], blocks: [0], last: false }];
    await cluster.manager().host.member.manager.propose({ reap: { remains } });
  });
  const { problems, counts } = await bench.check(true);
  t.deepEqual([problems, counts.inodes, counts.extents], [[], 6, 3]);
});

test('a node that is down is reported once for its replica and once for its disk', async (t) => {
  const bench = await Bench.create();
  const victim = bench.cluster.hosts.find((host) => host !== bench.cluster.manager());
  victim.kill();
  await bench.cluster.scheduler.runFor(10_000);
  const { problems, counts } = await bench.check(true);
  t.is(counts.replicas, 2);
  t.deepEqual(problems, [
    { text: `the metadata replica on node${victim.id} is unchecked: the node does not answer`, repaired: false },
    { text: `disk node${victim.id}_d1 is down or does not answer: 2 copies on it are unchecked`, repaired: false },
  ]);
});

test('a change of manager restarts the check', async (t) => {
  const bench = await Bench.create();
  const { cluster } = bench;
  for (const { device } of cluster.hosts) if (device) device.latencyMs = 100;
  const checking = checkFileSystem(bench.client.host, { repair: false });
  await cluster.scheduler.runFor(300);
  const old = cluster.manager();
  await cluster.run(() => old.host.moveManager(0));
  t.not(cluster.manager(), old);
  const { problems, counts } = await cluster.run(() => checking);
  t.deepEqual([problems, counts.inodes], [[], 6]);
});

test('without quorum the check fails in time', async (t) => {
  const bench = await Bench.create({ settings: { callTimeoutMs: 5000 } });
  for (const host of bench.cluster.hosts.slice(0, 2)) host.kill();
  await t.throwsAsync(bench.check(), { message: /quorum may be lost/ });
});

test('the list is bounded, and what it omits is repaired too', async (t) => {
  const bench = await Bench.create();
  const stray = UsageRecord.encode({ bytes: 1, inodes: 1 });
  await bench.damage(Array.from({ length: 1200 }, (_, index) => [usageKey('u', 0, 1 + index), stray]));
  const { problems, omittedProblems } = await bench.check(true);
  t.deepEqual([problems.length, omittedProblems], [1000, 200]);
  t.deepEqual((await bench.check()).problems, []);
});
