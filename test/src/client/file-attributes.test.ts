import { inodeAt } from '../../../src/client/placement/file-attributes.js';
import { patternBytes } from '../../sim/paths.js';
import { codeOf, scenario } from '../../sim/scenario.js';
import { adminOn, BLOCK, configure, copiesIn, fill, hostsIn, layOut, MIB } from './layouts.js';

const TWO_POOLS = { nodes: 5, diskBytes: 16 << 20 };
const DISKS = [{}, {}, {}, { pool: 'slow' }, { pool: 'slow' }];
const DONE = { stuck: 0, lost: 0 };
const DATA = patternBytes(1, 12 * BLOCK);

scenario('a file changes its copies and its pool, at once or later', TWO_POOLS, async (t, cluster, a, b) => {
  await layOut(cluster, DISKS);
  await b.mkdir('d');
  await b.write('d/f', DATA);
  const admin = adminOn(cluster.hosts[0], a);
  t.is(await inodeAt(cluster.hosts[0].host.volume, '//d/f'), await b.resolve('d/f'));
  t.like(await admin.facts('d/f'), { dataCopies: 2, pool: 'system', flags: [] });
  const { ctime, mtime } = await b.stat('d/f');
  for (const copies of [3, 1]) {
    await admin.change('d/f', { copies });
    t.like(await admin.facts('d/f'), { dataCopies: copies, flags: ['illreplicated'] });
    t.deepEqual(await admin.restripe('d/f'), DONE);
    t.deepEqual([copiesIn(await admin.places('d/f')), (await admin.facts('d/f')).flags], [[copies], []]);
  }
  await admin.change('d/f', { pool: 'slow' });
  await admin.restripe('d/f', 'migrate');
  t.like(await adminOn(cluster.hosts[1], b).facts('d/f'), { pool: 'slow', flags: ['illplaced'] });
  t.deepEqual(await admin.restripe('d/f', 'pool'), DONE);
  t.deepEqual(hostsIn(await admin.places('d/f')), [4, 5]);
  t.true((await b.read('d/f')).equals(DATA));
  t.deepEqual((await b.stat('d/f')).mtime, mtime);
  t.notDeepEqual((await b.stat('d/f')).ctime, ctime);

  await t.throwsAsync(admin.change('d/f', { copies: 3 }), { message: /pool slow has 2/ });
  await t.throwsAsync(admin.change('d/f', { pool: 'fast' }), { message: /no pool fast/ });
  await t.throwsAsync(admin.change('d', { copies: 1 }), { message: /only a regular file/ });
  await configure(cluster, (fileSystem) => Object.assign(fileSystem, { maxDataCopies: 2 }));
  await t.throwsAsync(admin.change('d/f', { pool: 'system', copies: 3 }), { message: /1 to 2 data copies/ });
  t.like(await admin.facts('d/f'), { dataCopies: 1, pool: 'slow', flags: [] });
});

scenario('a file of many windows moves while two other nodes write it', { nodes: 5 }, async (t, cluster, a, b, c) => {
  await layOut(cluster, DISKS);
  const expected = patternBytes(1, 300 * BLOCK);
  await b.write('f', expected);
  let [moving, writes] = [true, 0];
  const writer = async (paths, half) => {
    const handle = await paths.open('f');
    for (; moving; await cluster.sleep(2)) {
      const offset = (150 * half + Math.floor(cluster.random() * 149)) * BLOCK + 4096 * (writes % 16);
      const data = patternBytes(++writes, 40_000);
      data.copy(expected, offset);
      await paths.fs.write(handle, offset, data, {});
    }
  };
  const writers = [writer(b, 0), writer(c, 1)];
  const admin = adminOn(cluster.hosts[0], a);
  await admin.change('f', { pool: 'slow' });
  t.deepEqual(await Promise.all([admin.restripe('f'), adminOn(cluster.hosts[2], c).restripe('f')]), [DONE, DONE]);
  moving = false;
  await Promise.all(writers);
  t.true(writes > 20);
  t.deepEqual([hostsIn(await admin.places('f')), (await admin.facts('f')).flags], [[4, 5], []]);
  t.true((await a.read('f')).equals(expected));
});

scenario('a move without room is refused, or stops with nothing lost', TWO_POOLS, async (t, cluster, a, b) => {
  await layOut(cluster, DISKS);
  const data = patternBytes(1, 16 * MIB);
  await a.write('f', data);
  const admin = adminOn(cluster.hosts[0], a);
  await t.throwsAsync(admin.change('f', { pool: 'slow' }), { code: 'ENOSPC', message: /nothing was changed/ });
  t.like(await admin.facts('f'), { pool: 'system', flags: [] });
  await admin.change('f', { pool: 'slow', checkRoom: false });
  t.true((await admin.restripe('f')).stuck > 0);
  t.deepEqual([copiesIn(await admin.places('f')), (await admin.facts('f')).flags], [[2], ['illplaced']]);
  t.true((await b.read('f')).equals(data));
  await cluster.sleep(10_000);
  await admin.change('f', { copies: 1 });
  t.deepEqual(await admin.restripe('f'), DONE);
  t.true((await b.read('f')).equals(data));
});

scenario('a reservation follows its file to another pool', TWO_POOLS, async (t, cluster, a, b) => {
  await layOut(cluster, DISKS);
  const handle = await b.open('f');
  await b.fs.allocate(handle, 0, 8 * MIB, 0);
  await b.fs.write(handle, BLOCK / 2, DATA, {});
  const admin = adminOn(cluster.hosts[0], a);
  await admin.change('f', { pool: 'slow' });
  t.deepEqual(await admin.restripe('f'), DONE);
  t.deepEqual((await admin.facts('f')).flags, []);
  t.true((await fill(a, 'system')).size > 19 * MIB);
  await a.write('slow', '');
  await admin.change('slow', { pool: 'slow' });
  t.true((await fill(a, 'slow')).size < 6 * MIB);
  const data = patternBytes(2, 7 * MIB);
  for (let at = 0; at < data.length; at += MIB) await b.fs.write(handle, MIB + at, data.subarray(at, at + MIB), {});
  t.is(await codeOf(() => b.fs.write(handle, 8 * MIB, DATA, {})), 'ENOSPC');
  t.true((await a.read('f')).subarray(MIB).equals(data));
  t.deepEqual(hostsIn(await admin.places('f')), [4, 5]);
});

scenario('a file leaves a suspended disk, and returns when it is balanced', TWO_POOLS, async (t, cluster, a) => {
  const admin = adminOn(cluster.hosts[0], a);
  const setStatus = (status) => configure(cluster, (_, disks) => Object.assign(disks[4], { status }));
  await a.write('f', '');
  await admin.change('f', { copies: 1 });
  await a.write('f', patternBytes(1, 200 * BLOCK), { sync: true });
  await setStatus('suspended');
  t.deepEqual((await admin.facts('f')).flags, ['exposed']);
  t.deepEqual(await admin.restripe('f', 'migrate'), DONE);
  t.deepEqual([hostsIn(await admin.places('f')), (await admin.facts('f')).flags], [[1, 2, 3, 4], []]);
  await setStatus('ready');
  t.deepEqual(await admin.restripe('f', 'balance'), DONE);
  t.true((await admin.places('f')).filter(([host]) => host === 5).length > 25);

  cluster.hosts[4].kill();
  await cluster.sleep(10_000);
  await admin.change('f', { copies: 2 });
  t.true((await admin.restripe('f', 'replicate')).lost > 25);
  t.deepEqual((await admin.facts('f')).flags, ['exposed', 'illreplicated']);
  await cluster.hosts[4].start();
  await cluster.sleep(5000);
  t.deepEqual(await admin.restripe('f', 'replicate'), DONE);
});
