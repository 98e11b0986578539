import test from 'ava';
import { SimCluster } from '../sim/cluster.js';
import { Paths, patternBytes } from '../sim/paths.js';

test('what one node wrote, the others list and read at once', async (t) => {
  const cluster = await SimCluster.create();
  const [a, b, c] = cluster.hosts.map(({ fs }) => new Paths(fs));
  await cluster.run(async () => {
    await a.mkdir('d');
    await a.write('d/small', 'hello');
    await a.write('d/large', patternBytes(1, 1_000_000));
    t.deepEqual(await b.list('d'), ['large', 'small']);
    t.is(`${await b.read('d/small')}`, 'hello');
    t.true((await c.read('d/large')).equals(patternBytes(1, 1_000_000)));
    await c.rename('d/large', 'd/small');
    t.is((await a.stat('d/small')).size, 1_000_000);
    await b.unlink('d/small');
    await cluster.sleep(2000);
    const usage = await a.fs.usage();
    t.is(usage.freeBytes, usage.totalBytes);
  });
  t.deepEqual(cluster.errors(), []);
});
