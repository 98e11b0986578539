import * as admin from '../../../src/client/administration.js';
import { patternBytes } from '../../sim/paths.js';
import { BLOCK } from '../maintenance/site.js';
import { atDesk, codeOf } from './catalog-site.js';

atDesk('a junction can be moved within its parent fileset, and nothing crosses it', async (t, desk) => {
  const paths = desk.on(1);
  const { fs } = paths;
  t.is(await codeOf(() => paths.stat('a')), 'ENOENT');
  await desk.fileset('a', 'a');
  await desk.fileset('b', 'b', { space: 'root' });
  t.is((await paths.stat('a')).mode, 0o040700);
  await paths.write('f', '');
  await paths.mkdir('d');
  const codes = [];
  for (const change of [
    () => paths.rename('f', 'a/f'),
    () => paths.rename('b', 'a/b'),
    async () => fs.link(await paths.resolve('f'), await paths.resolve('b'), 'f'),
    () => fs.removeDirectory(fs.root, 'a'),
    () => paths.rename('d', 'a'),
  ])
    codes.push(await codeOf(change));
  t.deepEqual(codes, ['EXDEV', 'EXDEV', 'EXDEV', 'EPERM', 'EPERM']);
  await paths.rename('a', 'd/moved');
  t.deepEqual(
    (await admin.findJunctions(desk.volume)).map(({ path }) => path),
    ['/d/moved', '/b'],
  );
  await desk.unlink('a');
  t.deepEqual(await desk.tree(), { '/b': '/', '/d': '/', '/f': '' });
});

atDesk('a busy fileset is unlinked only by force, which makes its descriptors stale for good', async (t, desk) => {
  await desk.fileset('outer', 'outer');
  await desk.fileset('inner', 'outer/inner');
  const paths = desk.on(2);
  const handle = await paths.open('outer/inner/f');
  const directory = await paths.resolve('outer/inner');
  await t.throwsAsync(desk.unlink('outer'), { message: /busy: files are open on node2;/ });
  await paths.fs.write(handle, 0, Buffer.from('unsynced'), {});
  await desk.unlink('outer', true);
  t.is(await codeOf(() => paths.pread(handle, 0, 1)), 'ESTALE');
  t.is(await codeOf(() => paths.fs.lookup(directory, 'f')), 'ESTALE');
  await desk.link('outer', 'again');
  t.is(await codeOf(() => paths.pread(handle, 0, 1)), 'ESTALE');
  t.deepEqual(await desk.tree('/again'), { '/inner': '/', '/inner/f': 'unsynced' });
});

atDesk('deleting a fileset frees all of it, and spares those that were linked in it', async (t, desk, site) => {
  const paths = desk.on(1);
  await desk.fileset('outer', 'outer');
  for (const path of ['outer/d', 'outer/d/e']) await paths.mkdir(path);
  await desk.fileset('inner', 'outer/d/inner');
  await paths.write('outer/d/inner/f', 'kept');
  await paths.write('outer/d/e/large', patternBytes(1, 3 * BLOCK));
  await paths.fs.link(await paths.resolve('outer/d/e/large'), await paths.resolve('outer'), 'link');
  for (let index = 0; index < 1200; index++) await paths.write(`outer/d/${index}`, '');
  await desk.unlink('outer');
  await desk.remove('outer', true);
  t.deepEqual([await desk.storedBytes(), site.manager().host.member.manager.superblock().inodes], [0, 3]);
  await desk.link('inner', 'inner');
  t.deepEqual(await desk.tree(), { '/inner': '/', '/inner/f': 'kept' });
  t.deepEqual(
    (await desk.catalog()).filesets.map(({ name }) => name),
    ['root', 'inner'],
  );
});

atDesk('a deleted fileset goes with the last snapshot that holds it', async (t, desk) => {
  const states = async () => (await desk.catalog()).filesets.map(({ state }) => state);
  await desk.fileset('a', 'a');
  await desk.on(1).write('a/f', patternBytes(1, BLOCK));
  await desk.snap('holds');
  await desk.unlink('a');
  await desk.remove('a', true);
  await desk.snap('later');
  t.deepEqual([await states(), await desk.storedBytes()], [['live', 'deleted'], BLOCK]);
  await desk.drop('holds');
  t.deepEqual([await states(), await desk.storedBytes()], [['live'], 0]);
});

atDesk('what cannot be done to a fileset is refused, and changes nothing', async (t, desk) => {
  await desk.fileset('a', 'a');
  await desk.fileset('dependent', undefined, { space: 'a' });
  await desk.fileset('full', 'full');
  await desk.fileset('vault', 'vault', { iamMode: 'compliant' });
  await desk.fileset('small', undefined, { maxInodes: 1 });
  for (const name of ['full', 'vault']) {
    await desk.on(1).write(`${name}/f`, '');
    await desk.unlink(name);
  }
  await desk.snap('s', 'small');
  const change = (name, attributes, newName?) => admin.changeFileset(desk.volume, { name, newName, attributes });
  const before = await desk.catalog();
  for (const [work, message] of [
    [() => desk.fileset('a'), /a already exists/],
    [() => desk.fileset('..'), /cannot be the name/],
    [() => desk.fileset('b', undefined, { space: 'root', maxInodes: 5 }), /only an independent/],
    [() => desk.fileset('b', undefined, { space: 'small' }), /all 1 inodes of fileset small/],
    [() => desk.link('a', 'b'), /already linked/],
    [() => desk.link('full', 'a'), /junction a already exists/],
    [() => desk.link('full', '.snapshots'), /already exists/],
    [() => desk.link('dependent', 'b'), /only within the inode space of a/],
    [() => desk.unlink('root'), /root fileset cannot/],
    [() => desk.unlink('full'), /not linked/],
    [() => desk.remove('a'), /is linked/],
    [() => desk.remove('full'), /not empty/],
    [() => desk.remove('vault', true), /mode is compliant/],
    [() => desk.remove('small'), /has snapshots/],
    [() => change('vault', { iamMode: 'advisory' }), /only be made stricter/],
    [() => change('full', { maxInodes: 1 }), /already has 2 inodes/],
    [() => change('full', {}, 'a'), /already exists/],
  ])
    await t.throwsAsync(work, { message });
  t.deepEqual(await desk.catalog(), before);
});

atDesk('a listing that waits for a silent node holds up no other', async (t, desk, site) => {
  const [silent, busy] = site.hosts.filter((host) => host !== site.manager());
  await desk.on(silent.id).write('theirs', 'uncommitted');
  await desk.on(busy.id).write('mine', 'a');
  const handle = await desk.on(busy.id).open('mine');
  silent.process.pause();
  const listing = Promise.all([admin.filesetUsage(desk.volume), admin.findJunctions(desk.volume)]);
  await site.sleep(200);
  const startedAt = site.scheduler.now;
  await busy.fs.write(handle, 0, Buffer.from('b'), {});
  t.true(site.scheduler.now - startedAt < 100);
  silent.process.resume();
  t.like((await listing)[0], [{ usage: { inodes: 3 } }]);
  busy.fs.release(handle);
});
