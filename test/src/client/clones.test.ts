import {
  createFileset,
  createSnapshot,
  deleteFileset,
  deleteSnapshot,
  linkFileset,
  restoreSnapshot,
  unlinkFileset,
} from '../../../src/client/administration.js';
import { patternBytes } from '../../sim/paths.js';
import { codeOf, scenario } from '../../sim/scenario.js';
import { clonesOn, copy, O_RDONLY, usedBytes } from './copies.js';
import { BLOCK } from './layouts.js';

const DATA = patternBytes(1, 10 * BLOCK);

scenario('clones share with their parent, which is read-only and outlives them', {}, async (t, cluster, a, b, c) => {
  const mmclone = clonesOn(cluster.hosts[0], a);
  await b.write('file', DATA);
  await b.fs.setXattr(await b.resolve('file'), 'user.note', Buffer.from('x'), 0, false);
  const used = await usedBytes(b);
  await mmclone.snap('file', 'parent');
  await mmclone.copy('parent', 'clone');
  t.is(await usedBytes(a), used);
  t.deepEqual(await c.fs.listXattrs(await c.resolve('clone')), []);
  const parent = await c.resolve('parent');
  t.like(await mmclone.show('parent'), { isParent: true, depth: 0, parent: undefined });
  for (const name of ['file', 'clone']) t.like(await mmclone.show(name), { isParent: false, depth: 1, parent });

  await c.fs.write(await c.open('clone'), 0, patternBytes(2, BLOCK), {});
  t.is(await usedBytes(c), used + BLOCK);
  t.true((await b.read('parent')).equals(DATA));
  t.is(await codeOf(() => b.open('parent')), 'EACCES');
  t.is(await codeOf(() => b.fs.setAttributes(parent, { size: 0 })), 'EACCES');
  await b.write('other', '');
  t.is(await codeOf(() => b.rename('other', 'parent')), 'EBUSY');
  await b.unlink('file');
  t.is(await codeOf(() => b.unlink('parent')), 'EBUSY');
  await mmclone.detach('clone', 'all');
  t.deepEqual(await mmclone.show('clone'), { isParent: false });
  await b.unlink('parent');
  t.true((await a.read('clone')).subarray(BLOCK).equals(DATA.subarray(BLOCK)));
});

scenario('a parent can go as soon as another node has removed its last clone', {}, async (t, cluster, a, b) => {
  const mmclone = clonesOn(cluster.hosts[0], a);
  await a.mkdir('d');
  await a.write('parent', DATA);
  await mmclone.snap('parent');
  for (const name of ['d/1', 'd/2']) await mmclone.copy('parent', name);
  await a.unlink('d/1');
  t.is(await codeOf(() => b.unlink('parent')), 'EBUSY');
  await clonesOn(cluster.hosts[1], b).copy('parent', 'd/3');
  await a.unlink('d/2');
  t.is(await codeOf(() => b.unlink('parent')), 'EBUSY');
  await a.unlink('d/3');
  t.is(await codeOf(() => b.unlink('parent')), undefined);
});

scenario('redirect skips one generation', {}, async (t, cluster, a) => {
  const mmclone = clonesOn(cluster.hosts[0], a);
  await a.write('file', DATA);
  for (const name of ['first', 'second']) await mmclone.snap('file', name);
  t.like(await mmclone.show('file'), { depth: 2, parent: await a.resolve('second') });
  await mmclone.detach('file', 'parent');
  t.like(await mmclone.show('file'), { depth: 1, parent: await a.resolve('first') });
  await a.unlink('second');
  t.is(await codeOf(() => a.unlink('first')), 'EBUSY');
  await mmclone.detach('file', 'parent');
  await a.unlink('first');
  await t.throwsAsync(mmclone.detach('file', 'parent'), { message: /not a clone/ });
});

scenario('a refused snap changes nothing', {}, async (t, cluster, a, b) => {
  const mmclone = clonesOn(cluster.hosts[0], a);
  await a.mkdir('d');
  const writer = await b.open('f');
  await t.throwsAsync(mmclone.snap('f'), { message: /open for writing on node2/ });
  b.fs.release(writer);
  await b.fs.link(await b.resolve('f'), b.fs.root, 'g');
  await t.throwsAsync(mmclone.snap('f'), { message: /hard links/ });
  await t.throwsAsync(mmclone.snap('f', 'd'), { code: 'EEXIST' });
  await t.throwsAsync(mmclone.snap('d', 'p'), { message: /not a regular file/ });
  await t.throwsAsync(mmclone.copy('f', 'p'), { message: /not a clone parent/ });
  t.deepEqual([await b.list(''), await mmclone.show('f')], [['d', 'f', 'g'], { isParent: false }]);
  await b.unlink('g');
  await b.open('f', O_RDONLY);
  await mmclone.snap('f');
  await t.throwsAsync(mmclone.snap('f', 'p'), { message: /parent already/ });
});

for (const [where, node] of [
  ['the same', 0],
  ['another', 1],
]) {
  scenario(`a snap of many steps holds one moment while ${where} node writes`, {}, async (t, cluster, ...nodes) => {
    const [paths, blocks] = [nodes[node], 8000];
    await nodes[2].write('f', patternBytes(1, BLOCK));
    for (let length = BLOCK; length < blocks * BLOCK; length *= 2)
      await copy(nodes[2], 'f', 'f', { target: length, length });
    const handle = await paths.open('f');
    const ends = [0, (blocks - 1) * BLOCK];
    let [snapping, count] = [true, 0];
    const stamp = async () => {
      count++;
      for (const offset of ends) await paths.fs.write(handle, offset, new Uint8Array(Uint32Array.of(count).buffer), {});
    };
    await stamp();
    const writing = (async () => {
      for (; snapping; await cluster.sleep(0.2)) await stamp();
    })();
    await clonesOn(cluster.hosts[0], nodes[0]).snap('f', 'parent');
    snapping = false;
    await writing;
    const reader = await nodes[2].open('parent', O_RDONLY);
    const [first, last] = await Promise.all(
      ends.map(async (at) => (await nodes[2].pread(reader, at, 4)).readUInt32LE()),
    );
    t.true(count > last && [0, 1].includes(first - last), `${first} and ${last} of ${count}`);
  });
}

scenario('a snap of many steps gives way to a snapshot', {}, async (t, cluster, a, b) => {
  await b.write('f', patternBytes(1, BLOCK));
  for (let length = BLOCK; length < 16_000 * BLOCK; length *= 2) await copy(b, 'f', 'f', { target: length, length });
  const { size } = await a.stat('f');
  const source = cluster.hosts[0].host.volume.current.cache.get(await a.resolve('f'));
  const snapping = clonesOn(cluster.hosts[0], a).snap('f', 'parent');
  while (!source.heldStill) await cluster.sleep(0.1);
  await createSnapshot(cluster.hosts[1].host.volume, { name: 's' });
  await snapping;
  t.deepEqual(await b.list('.snapshots/s'), ['f']);
  t.like(await b.stat('parent'), { size, allocatedBytes: size });
});

scenario('a sparse file of a petabyte is cloned by its data', {}, async (t, cluster, a, b) => {
  const handle = await b.open('f');
  await b.fs.write(handle, 2 ** 49, DATA, {});
  await b.fs.setAttributes(await b.resolve('f'), { size: 2 ** 50 });
  await clonesOn(cluster.hosts[0], a).snap('f', 'parent');
  t.like(await b.stat('parent'), { size: 2 ** 50, allocatedBytes: DATA.length });
  t.true((await b.pread(await b.open('parent', O_RDONLY), 2 ** 49, DATA.length)).equals(DATA));
});

scenario('copies and clones out of a snapshot outlive it', {}, async (t, cluster, a, b, c) => {
  const { volume } = cluster.hosts[0].host;
  const mmclone = clonesOn(cluster.hosts[0], a);
  await createFileset(volume, { name: 'other', attributes: {} });
  await linkFileset(volume, { name: 'other', directory: a.fs.root, junction: 'other' });
  await a.write('file3', DATA);
  const [ino, used] = [await a.resolve('file3'), await usedBytes(a)];
  await createSnapshot(volume, { name: 'snap2' });
  await a.unlink('file3');
  await mmclone.copy('.snapshots/snap2/file3', 'file3.clone');
  t.like(await mmclone.show('file3.clone'), { depth: 1, parent: ino, snapshot: { name: 'snap2' } });
  await t.throwsAsync(mmclone.snap('.snapshots/snap2/file3'), { code: 'EROFS' });
  t.true((await c.read('file3.clone')).equals(DATA));
  await a.unlink('file3.clone');
  await copy(b, '.snapshots/snap2/file3', 'other/copy');
  await deleteSnapshot(volume, { name: 'snap2' });
  t.true((await c.read('other/copy')).equals(DATA));
  t.is(await usedBytes(c), used);
});

scenario('a restore and the deletion of a fileset keep the count of clones right', {}, async (t, cluster, a, b) => {
  const { volume } = cluster.hosts[0].host;
  const mmclone = clonesOn(cluster.hosts[0], a);
  await createFileset(volume, { name: 'set', attributes: {} });
  await linkFileset(volume, { name: 'set', directory: a.fs.root, junction: 'set' });
  for (const name of ['parent', 'set/parent']) {
    await a.write(name, DATA);
    await mmclone.snap(name);
  }
  await mmclone.copy('parent', 'set/clone');
  await mmclone.copy('set/parent', 'clone');
  await createSnapshot(volume, { name: 's', fileset: 'set' });
  await b.unlink('set/clone');
  await restoreSnapshot(volume, { name: 's', fileset: 'set' });
  t.is(await codeOf(() => b.unlink('parent')), 'EBUSY');
  await deleteSnapshot(volume, { name: 's', fileset: 'set' });
  await unlinkFileset(volume, { name: 'set', force: false });
  t.is(await codeOf(() => b.unlink('parent')), 'EBUSY');
  await deleteFileset(volume, { name: 'set', force: true });
  await b.unlink('parent');
  await mmclone.detach('clone', 'parent');
  t.true((await b.read('clone')).equals(DATA));
});
