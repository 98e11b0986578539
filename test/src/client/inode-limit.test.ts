import { callsOf, codeOf, scenario } from '../../sim/scenario.js';
import { configure } from './layouts.js';

const limitTo = (cluster, maxInodes) => configure(cluster, (fileSystem) => Object.assign(fileSystem, { maxInodes }));

/** Resolves with how many files it made before ENOSPC. */
async function createAll(t, paths, prefix: string, pause = async () => {}): Promise<number> {
  let count = 0;
  const create = async () => {
    for (; count < 5000; count++) await paths.write(`${prefix}${count}`, '').then(pause);
  };
  t.is(await codeOf(create), 'ENOSPC');
  return count;
}

scenario('nodes that create together get exactly the limit', {}, async (t, cluster, ...all) => {
  await limitTo(cluster, 500);
  await Promise.all(all.map((paths, at) => paths.mkdir(`${at}`)));
  const counts = await Promise.all(all.map((paths, at) => createAll(t, paths, `${at}/`, () => cluster.sleep(1))));
  t.is(counts[0] + counts[1] + counts[2], 500 - 4);
  t.like(await all[0].fs.usage(), { totalInodes: 500, freeInodes: 0 });
  t.is(await codeOf(() => all[0].mkdir('d')), 'ENOSPC');
  for (const name of (await all[1].list('1')).slice(0, 7)) await all[1].unlink(`1/${name}`);
  t.is(await createAll(t, all[2], 'again'), 7);
});

scenario('what an idle or a dead node was allowed goes to another', {}, async (t, cluster, a, b, c) => {
  await limitTo(cluster, 300);
  await b.write('idle', '');
  await c.write('dead', '', { sync: true });
  cluster.hosts[2].kill();
  t.is(await createAll(t, a, 'f'), 300 - 3);
});

scenario('a new or lower limit counts what is not yet committed', {}, async (t, cluster, a, b) => {
  await b.mkdir('d');
  for (let n = 0; n < 50; n++) await b.write(`d/${n}`, '');
  await limitTo(cluster, 60);
  t.is(await createAll(t, a, 'f'), 8);
  await limitTo(cluster, 100_000);
  await b.write('d/plenty', '');
  await limitTo(cluster, 64);
  t.is(await createAll(t, b, 'd/g'), 3);
  await limitTo(cluster, 0);
  await b.write('d/unlimited', '');
});

scenario('the limit holds across changes of manager', {}, async (t, cluster, ...all) => {
  await limitTo(cluster, 400);
  await Promise.all(all.map((paths, at) => paths.mkdir(`${at}`)));
  const creating = Promise.all(all.map((paths, at) => createAll(t, paths, `${at}/`, () => cluster.sleep(5))));
  for (let move = 0; move < 4; move++) {
    await cluster.sleep(100);
    await cluster.hosts[0].host.moveManager(0);
  }
  t.is(
    (await creating).reduce((sum, count) => sum + count),
    400 - 4,
  );
});

scenario('creates ask rarely under a distant limit, and never without one', {}, async (t, cluster, a) => {
  const requests = async (prefix) => {
    const calls = await callsOf(cluster.hosts[0], async () => {
      for (let n = 0; n < 1000; n++) await a.write(`${prefix}${n}`, '');
    });
    return calls.filter((name) => name === 'inodes.allow').length;
  };
  t.is(await requests('f'), 0);
  await limitTo(cluster, 1_000_000);
  t.is(await requests('g'), 1);
});
