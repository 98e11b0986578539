import * as admin from '../../../src/client/administration.js';
import { patternBytes } from '../../sim/paths.js';
import { BLOCK } from '../maintenance/site.js';
import { atDesk, codeOf } from './catalog-site.js';

atDesk('a restore goes back and forth between snapshots, and changes none of them', async (t, desk) => {
  const paths = desk.on(1);
  for (const path of ['a', 'a/b', 'c']) await paths.mkdir(path);
  for (const path of ['a/b/f', 'c/g', 'h']) await paths.write(path, patternBytes(path.length, 2 * BLOCK));
  await desk.snap('one');
  const one = await desk.tree();
  await paths.rename('a/b', 'b');
  await paths.rename('a', 'b/a');
  await paths.mkdir('new');
  await paths.rename('h', 'new/h');
  await paths.fs.link(await paths.resolve('new/h'), paths.fs.root, 'link');
  await paths.write('b/f', 'short');
  await paths.unlink('c/g');
  await paths.write('new/open', 'open');
  await desk.snap('two');
  const two = await desk.tree();
  const handle = await paths.open('new/open');
  await desk.restore('one');
  for (const node of [1, 2, 3]) t.deepEqual(await desk.tree('', desk.on(node)), one);
  t.is((await paths.stat('h')).nlink, 1);
  t.is(`${await paths.pread(handle, 0, 10)}`, 'open');
  t.deepEqual(await desk.diff('one'), []);
  await desk.snap('three');
  await desk.restore('two');
  paths.fs.release(handle);
  t.deepEqual(await desk.tree(), two);
  for (const [name, tree] of Object.entries({ one, two, three: one }))
    t.deepEqual(await desk.tree(`/.snapshots/${name}`), tree);
  for (const name of ['two', 'one', 'three']) await desk.drop(name);
  t.deepEqual([await desk.tree(), await desk.storedBytes(), await desk.versions()], [two, 2 * BLOCK, 0]);
});

atDesk('a restore of one fileset leaves the rest alone, and the fileset where it is now', async (t, desk) => {
  const paths = desk.on(1);
  await desk.fileset('own', 'own');
  await desk.fileset('stays', 'own/stays');
  await desk.fileset('leaves', 'own/leaves');
  await paths.write('own/f', 'old');
  await desk.snap('s', 'own');
  await desk.unlink('leaves');
  await desk.fileset('later', 'own/later', { space: 'own' });
  for (const path of ['f', 'own/f', 'own/stays/f', 'own/later/f']) await paths.write(path, 'new');
  await paths.mkdir('d');
  await paths.rename('own', 'd/own');
  await desk.restore('s', 'own');
  await desk.link('later', 'd/own/again');
  t.deepEqual(await desk.tree(), {
    ...{ '/d': '/', '/d/own': '/', '/d/own/f': 'old', '/d/own/stays': '/', '/d/own/stays/f': 'new' },
    ...{ '/f': 'new', '/d/own/again': '/', '/d/own/again/f': 'new' },
  });
  t.deepEqual(
    (await admin.findJunctions(desk.volume)).map(({ path }) => path),
    ['/d/own', '/d/own/stays', '/d/own/again'],
  );
});

atDesk('a global restore brings back deleted filesets and their links', async (t, desk) => {
  await desk.fileset('outer', 'outer');
  await desk.fileset('inner', 'outer/inner');
  await desk.on(1).write('outer/inner/f', 'text');
  await desk.snap('s');
  const tree = await desk.tree();
  await desk.unlink('inner');
  await desk.remove('inner', true);
  t.deepEqual(await desk.tree('/.snapshots/s'), tree);
  await desk.unlink('outer');
  await desk.fileset('inner', 'inner');
  await desk.link('outer', 'inner/outer');
  await t.throwsAsync(desk.restore('s'), { message: /outer is linked in a fileset that is newer/ });
  await desk.unlink('outer');
  await t.throwsAsync(desk.restore('s'), { message: /inner would come back/ });
  await admin.changeFileset(desk.volume, { name: 'inner', newName: 'newer', attributes: {} });
  await desk.restore('s');
  t.deepEqual(await desk.tree(), tree);
  const links = (await desk.catalog()).filesets.map(({ name, parent, state }) => `${name} ${parent} ${state}`);
  t.deepEqual(links, ['root undefined live', 'outer 0 live', 'inner 1 live', 'newer undefined live']);
});

atDesk('a restore cannot undo retention', async (t, desk) => {
  await desk.fileset('vault', 'vault', { iamMode: 'compliant' });
  await desk.snap('s');
  await t.throwsAsync(desk.restore('s'), { message: /vault has the mode compliant/ });
  await desk.restore('s', 'root');
});

atDesk('the next manager ends a restore, and nobody sees it half done', async (t, desk, site) => {
  const paths = site.paths;
  await desk.fileset('own', 'own');
  for (let index = 0; index < 1500; index++) await paths.write(`own/f${index}`, 'old');
  await desk.snap('s', 'own');
  for (let index = 0; index < 1500; index++) await paths.unlink(`own/f${index}`);
  await paths.write('outside', 'text');
  const manager = site.manager();
  const inodes = () => manager.host.member.manager.superblock().inodes;
  await site.until(() => inodes() < 10);
  const restoring = desk.restore('s', 'own');
  while (inodes() < 10) await site.sleep(0.1);
  t.true(inodes() < 1500);
  manager.kill();
  const other = desk.on(1 + (manager.id % 3));
  t.is((await other.list('own')).length, 1501);
  await restoring;
  t.is(await codeOf(() => other.read('own/f1499')), 'no error');
  await manager.start();
  await site.until(() => site.isWhole());
  t.deepEqual(await desk.diff('s', undefined, 'own'), []);
});

atDesk('entries that come back before their directory stay out of newer snapshots', async (t, desk, { paths }) => {
  // More than one step's worth.
  const names = Array.from({ length: 1100 }, (_, index) => `d/${index}`);
  await paths.mkdir('d');
  for (const name of names) await paths.write(name, '');
  await desk.snap('full');
  for (const name of names) await paths.unlink(name);
  await paths.write('d/only', '');
  await desk.snap('later');
  await paths.unlink('d/only');
  await paths.fs.removeDirectory(paths.fs.root, 'd');
  await desk.storedBytes();
  await desk.restore('full');
  t.is((await paths.list('d')).length, names.length);
  t.deepEqual(await desk.on(2).list('.snapshots/later/d'), ['only']);
});

atDesk(
  'a restore promises no room that a full file system lacks',
  async (t, desk, { paths }) => {
    const bytes = 128 * BLOCK;
    const first = await paths.open('reserved');
    await paths.fs.allocate(first, 0, bytes, 0);
    paths.fs.release(first);
    await desk.snap('reserved');
    await paths.unlink('reserved');
    const fill = async (path, limit) => {
      const handle = await paths.open(path);
      const code = await codeOf(async () => {
        for (let at = 0; at < limit; at += BLOCK) await paths.fs.write(handle, at, patternBytes(at, BLOCK), {});
      });
      await paths.fs.sync(handle);
      paths.fs.release(handle);
      return code;
    };
    t.is(await fill('filler', Infinity), 'ENOSPC');
    await desk.snap('full');
    await desk.restore('reserved');
    t.like(await paths.stat('reserved'), { size: bytes, allocatedBytes: bytes });
    t.is(await fill('reserved', bytes), 'ENOSPC');
    await desk.drop('full');
    t.is(await fill('reserved', bytes), 'no error');
  },
  { diskBytes: 16 << 20 },
);

atDesk('retention in a deleted fileset does not stand in the way of a restore', async (t, desk) => {
  await desk.fileset('vault', 'vault', { iamMode: 'compliant' });
  await desk.snap('s');
  await desk.unlink('vault');
  await desk.remove('vault');
  await desk.restore('s');
  t.deepEqual(await desk.tree(), { '/vault': '/' });
});
