import test from 'ava';
import { NameCache } from '../../../src/client/cache/name-cache.js';
import { patternBytes } from '../../sim/paths.js';
import { callsOf, scenario } from '../../sim/scenario.js';
import { adminOn, BLOCK, configure, layOut } from './layouts.js';

/** How many of so many reads each host's disk served. */
async function readsOf(cluster, paths, count = 100): Promise<number[]> {
  const counts = () => cluster.hosts.map(({ device }) => device.counts.reads);
  const [before, handle] = [counts(), await paths.open('f')];
  for (let n = 0; n < count; n++) await paths.fs.read(handle, (n % 10) * BLOCK, 4096, true);
  return counts().map((reads, at) => reads - before[at]);
}

/** Makes a file with a copy on each of the first three hosts. */
async function onFirstThree(cluster, paths): Promise<void> {
  const setStatus = (status) => configure(cluster, (_, disks) => Object.assign(disks[3], { status }));
  await setStatus('suspended');
  await paths.write('f', patternBytes(1, 10 * BLOCK), { sync: true });
  await setStatus('ready');
}

const cluster = (readReplicaPolicy) => ({ nodes: 4, dataCopies: 3, settings: { readReplicaPolicy } });

scenario(
  "default reads the node's own copy, or else the first",
  cluster('default'),
  async (t, cluster, a, _b, _c, d) => {
    await onFirstThree(cluster, a);
    t.deepEqual(await readsOf(cluster, a), [100, 0, 0, 0]);
    const firsts = (await adminOn(cluster.hosts[0], a).places('f')).map(([first]) => first);
    t.deepEqual(
      await readsOf(cluster, d, 10),
      [1, 2, 3, 4].map((id) => firsts.filter((first) => first === id).length),
    );
  },
);

scenario('local reads the nearest copy that works', cluster('local'), async (t, cluster, a, _b, _c, d) => {
  await layOut(
    cluster,
    ['1,0,1', '2,0,1', '2,1,1', '2,1,2'].map((failureGroup) => ({ failureGroup })),
  );
  await onFirstThree(cluster, a);
  t.deepEqual(await readsOf(cluster, a), [100, 0, 0, 0]);
  t.deepEqual(await readsOf(cluster, d), [0, 0, 100, 0]);
  cluster.hosts[2].kill();
  t.deepEqual(await readsOf(cluster, d), [0, 100, 0, 0]);
});

scenario('fastest finds the quickest disk, also when that changes', cluster('fastest'), async (t, cluster, a) => {
  await onFirstThree(cluster, a);
  const [first, second, third] = cluster.hosts.map(({ device }) => device);
  first.latencyMs = third.latencyMs = 20;
  second.latencyMs = 3;
  t.true((await readsOf(cluster, a))[1] > 85);
  third.latencyMs = 0.05;
  await readsOf(cluster, a, 1000);
  t.true((await readsOf(cluster, a))[2] > 85);
});

scenario('a file system or a mount can suppress access times', {}, async (t, cluster, a, b) => {
  await a.mkdir('d');
  await a.write('d/f', 'data');
  const times = async () => [(await b.stat('d')).atime, (await b.stat('d/f')).atime];
  const [before, handle, directory] = [await times(), await b.open('d/f'), await b.resolve('d')];
  const access = async (noAtime) => {
    await cluster.sleep(1000);
    await b.fs.read(handle, 0, 4, false, noAtime);
    await b.fs.list(directory, 0, 10, false, noAtime);
    return times();
  };
  const suppress = (suppressAtime) => configure(cluster, (fileSystem) => Object.assign(fileSystem, { suppressAtime }));
  t.deepEqual(await access(true), before);
  await suppress(true);
  t.deepEqual(await access(false), before);
  await suppress(false);
  t.true((await access(false)).every(({ seconds }, at) => seconds > before[at].seconds));
});

test('the search for inodes to upgrade is bounded, and goes round', (t) => {
  const names = new NameCache();
  for (const ino of [10, 0, 0, 11, 12]) names.absorb(`${names.weight}`, ino, 0);
  t.deepEqual(
    [3, 2, 2, 100].map((entries) => [...names.nextInodes(entries)]),
    [[10], [11, 12], [10], [11, 12, 10]],
  );
});

scenario(
  "a sequential reader has a file's map fetched ahead of it",
  { diskBytes: 256 << 20 },
  async (t, cluster, a, b) => {
    const data = patternBytes(1, 300 * BLOCK);
    await a.write('f', data, { sync: true });
    const handle = await b.open('f');
    const read = async (from: number, to: number) => {
      for (let at = from * BLOCK; at < to * BLOCK; at += BLOCK) {
        t.true(Buffer.concat(await b.fs.read(handle, at, BLOCK, false)).equals(data.subarray(at, at + BLOCK)));
      }
    };
    await read(0, 250);
    await cluster.sleep(100);
    t.false((await callsOf(cluster.hosts[1], () => read(250, 300))).includes('blocks'));
  },
);
