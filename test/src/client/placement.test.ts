import { patternBytes } from '../../sim/paths.js';
import { codeOf, scenario } from '../../sim/scenario.js';
import { adminOn, BLOCK, configure, copiesIn, fill, hostsIn, layOut, MIB } from './layouts.js';

const SMALL = { diskBytes: 16 << 20 };
const DATA = patternBytes(1, 12 * BLOCK);
const strict = (cluster, strictness) => configure(cluster, (fileSystem) => Object.assign(fileSystem, { strictness }));

for (const dataCopies of [1, 2, 3]) {
  scenario(`data has ${dataCopies} copies, apart and on all disks`, { dataCopies }, async (t, cluster, a, b) => {
    await a.write('f', DATA);
    const places = await adminOn(cluster.hosts[1], b).places('f');
    t.deepEqual([copiesIn(places), hostsIn(places), places.flat().length], [[dataCopies], [1, 2, 3], 12 * dataCopies]);
    const { totalBytes, freeBytes } = await b.fs.usage();
    t.is(totalBytes - freeBytes, DATA.length);
    if (dataCopies > 1) cluster.hosts[2].kill();
    t.true((await b.read('f')).equals(DATA));
  });
}

for (const strictness of ['no', 'whenpossible', 'always']) {
  scenario(`-K ${strictness} with too few failure groups`, { dataCopies: 3 }, async (t, cluster, a) => {
    await a.write('earlier', 'leaves credit behind', { sync: true });
    await layOut(cluster, [{ failureGroup: '1' }, { failureGroup: '1' }, { failureGroup: '2' }]);
    await strict(cluster, strictness);
    const code = await codeOf(() => a.write('f', DATA, { sync: true }));
    t.is(code, strictness === 'always' ? 'ENOSPC' : undefined);
    if (code) return;
    const admin = adminOn(cluster.hosts[0], a);
    t.true((await admin.places('f')).every((hosts) => hosts.length === 2 && hosts.includes(3)));
    t.deepEqual((await admin.facts('f')).flags, ['illreplicated']);
    await configure(cluster, (_, disks) => Object.assign(disks[1], { failureGroup: '3' }));
    t.deepEqual(await admin.restripe('f', 'replicate'), { stuck: 0, lost: 0 });
    t.deepEqual(copiesIn(await admin.places('f')), [3]);
  });

  scenario(`-K ${strictness} with a dead failure group`, { dataCopies: 3 }, async (t, cluster, a, b) => {
    await strict(cluster, strictness);
    await a.write('earlier', DATA, { sync: true });
    cluster.hosts[2].kill();
    await cluster.sleep(10_000);
    const writing = codeOf(() => a.write('f', DATA, { sync: true }));
    await cluster.sleep(1000);
    await a.mkdir('unhindered');
    t.deepEqual(await b.list(''), ['earlier', 'f', 'unhindered']);
    t.is(await writing, strictness === 'always' ? 'ETIMEDOUT' : undefined);
    const admin = adminOn(cluster.hosts[0], a);
    t.deepEqual(copiesIn(await admin.places('f')), strictness === 'always' ? [] : [2]);
    const waiting = a.write('g', DATA, { sync: true });
    await cluster.hosts[2].start();
    await waiting;
    await cluster.sleep(70_000);
    t.deepEqual(copiesIn([...(await admin.places('f')), ...(await admin.places('g'))]), [3]);
  });

  scenario(`-K ${strictness} with a full failure group`, SMALL, async (t, cluster, a) => {
    await layOut(cluster, [{ failureGroup: '1' }, { failureGroup: '1' }, { failureGroup: '2' }]);
    await strict(cluster, strictness);
    const { code, size } = await fill(a, 'f');
    t.is(code, 'ENOSPC');
    t.deepEqual(copiesIn(await adminOn(cluster.hosts[0], a).places('f')), strictness === 'no' ? [1, 2] : [2]);
    t.true(size > (strictness === 'no' ? 22 : 12) * MIB, `${size}`);
    await a.unlink('f');
  });

  scenario(`-K ${strictness} can store all that fallocate promised`, SMALL, async (t, cluster, a) => {
    await strict(cluster, strictness);
    const handle = await a.open('f');
    let size = 40 * MIB;
    while ((await codeOf(() => a.fs.allocate(handle, 0, size, 0))) === 'ENOSPC') size -= 4 * MIB;
    t.true(size >= 16 * MIB);
    for (let at = 0; at < size; at += MIB) await a.fs.write(handle, at, patternBytes(at, MIB), {});
    await a.fs.sync(handle);
  });
}

scenario(
  '-K always stores a reservation whose failure group single copies have filled',
  SMALL,
  async (t, cluster, a) => {
    await layOut(cluster, [{ failureGroup: '1' }, { failureGroup: '1' }, { failureGroup: '2' }]);
    await strict(cluster, 'always');
    const handle = await a.open('reserved');
    await a.fs.allocate(handle, 0, 12 * MIB, 0);
    await a.write('single', '');
    await adminOn(cluster.hosts[0], a).change('single', { copies: 1 });
    t.is((await fill(a, 'single')).code, 'ENOSPC');
    const data = patternBytes(1, 12 * MIB);
    for (let at = 0; at < data.length; at += MIB) await a.fs.write(handle, at, data.subarray(at, at + MIB), {});
    await a.fs.sync(handle);
    t.true((await a.read('reserved')).equals(data));
    await a.unlink('single');
    await cluster.sleep(70_000);
    t.deepEqual(copiesIn(await adminOn(cluster.hosts[0], a).places('reserved')), [2]);
  },
);

scenario('metadataOnly and descOnly disks get no data', { ...SMALL, nodes: 4 }, async (t, cluster, a) => {
  await layOut(cluster, [{ usage: 'metadata-only' }, { usage: 'desc-only' }, { pool: 'data' }, { pool: 'data' }]);
  const writesBefore = cluster.hosts.map(({ device }) => device.counts.writes);
  const { totalBytes } = await a.fs.usage();
  const { code, size } = await fill(a, 'f');
  t.is(code, 'ENOSPC');
  t.true(size > totalBytes - 2 * BLOCK && totalBytes < 15 * MIB);
  const admin = adminOn(cluster.hosts[0], a);
  t.like(await admin.facts('f'), { pool: 'data', flags: [] });
  t.deepEqual(
    cluster.hosts.map(({ device }, at) => device.counts.writes > writesBefore[at]),
    [false, false, true, true],
  );
  await t.throwsAsync(admin.change('f', { pool: 'system' }), {
    message: /no pool system with disks for data; it has data/,
  });
});

scenario('one pool is full while another works', { ...SMALL, nodes: 4 }, async (t, cluster, a, b) => {
  await layOut(cluster, [{}, {}, { pool: 'slow' }, { pool: 'slow' }]);
  const admin = adminOn(cluster.hosts[0], a);
  await a.write('slow', '');
  await admin.change('slow', { pool: 'slow' });
  t.is((await fill(b, 'slow')).code, 'ENOSPC');
  await b.write('fast', DATA, { sync: true });
  t.deepEqual(
    [hostsIn(await admin.places('slow')), hostsIn(await admin.places('fast'))],
    [
      [3, 4],
      [1, 2],
    ],
  );
});

scenario('with all disks suspended, only what was promised is stored', {}, async (t, cluster, a, b) => {
  const [accepted, reserved] = [await a.open('accepted'), await a.open('reserved')];
  await a.fs.allocate(reserved, 0, DATA.length, 0);
  await a.fs.write(accepted, 0, DATA.subarray(0, BLOCK / 2), {});
  const setStatus = (status) => configure(cluster, (_, disks) => disks.map((disk) => Object.assign(disk, { status })));
  await setStatus('suspended');
  t.is(await codeOf(() => a.write('new', DATA)), 'ENOSPC');
  await a.fs.write(reserved, 0, DATA, {});
  t.true((await b.read('reserved')).equals(DATA));
  t.true((await b.read('accepted')).equals(DATA.subarray(0, BLOCK / 2)));
  t.deepEqual((await adminOn(cluster.hosts[1], b).facts('reserved')).flags, ['exposed']);
  await setStatus('ready');
  await a.write('new', DATA, { sync: true });
});

scenario('write affinity keeps the first copy on the writer', { nodes: 4, clients: 1 }, async (t, cluster, ...all) => {
  const groups = ['1,0,1', '1,1,1', '2,0,1', '2,1,1'].map((failureGroup) => ({ failureGroup }));
  await layOut(cluster, groups, [{ where: 'pool', pool: 'system', allowWriteAffinity: true, writeAffinityDepth: 1 }]);
  const admin = adminOn(cluster.hosts[0], all[0]);
  for (const id of [1, 4, 5]) await all[id - 1].write(`${id}`, DATA);
  t.true((await admin.places('1')).every(([first, second]) => first === 1 && second > 2));
  t.true((await admin.places('4')).every(([first, second]) => first === 4 && second <= 2));
  t.deepEqual(hostsIn(await admin.places('5')), [1, 2, 3, 4]);
});

for (const blockBytes of [16 << 10, 4 << 20]) {
  scenario(`blocks of ${blockBytes} bytes go to the disks`, { blockBytes }, async (t, cluster, a, b) => {
    const data = patternBytes(2, 2 * blockBytes + 20_000);
    await a.write('streamed', data);
    const handle = await a.open('logged');
    for (let at = 0; at < 160 << 10; at += 4096) {
      await a.fs.write(handle, at, patternBytes(at, 4096), {});
      await a.fs.sync(handle);
    }
    await cluster.sleep(5000);
    const admin = adminOn(cluster.hosts[1], b);
    t.deepEqual(copiesIn(await admin.places('logged')), [2]);
    await admin.change('streamed', { copies: 3 });
    await admin.restripe('streamed');
    t.deepEqual(copiesIn((await admin.places('streamed')).slice(0, 3)), [3]);
    t.true((await b.read('streamed')).equals(data));
  });
}
