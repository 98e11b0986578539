import { constants } from 'node:fs';
import * as admin from '../../../src/client/administration.js';
import { patternBytes } from '../../sim/paths.js';
import { BLOCK } from '../maintenance/site.js';
import { atDesk, codeOf } from './catalog-site.js';
import { copy } from './copies.js';

atDesk('a snapshot holds what every node has written, synced or not, and never changes', async (t, desk) => {
  await desk.on(1).mkdir('d');
  for (const node of [1, 2, 3]) await desk.on(node).write(`d/f${node}`, patternBytes(node, node * BLOCK + 5));
  await desk.snap('s');
  const expected = { '/d': '/' };
  for (const node of [1, 2, 3]) expected[`/d/f${node}`] = patternBytes(node, node * BLOCK + 5).toString('latin1');
  await desk.on(1).write('d/f1', 'other');
  await desk.on(2).unlink('d/f2');
  await desk.on(3).rename('d', 'e');
  await desk.on(3).write('e/new', 'new');
  await desk.storedBytes();
  for (const node of [1, 2, 4]) t.deepEqual(await desk.tree('/.snapshots/s', desk.on(node)), expected);
  t.not((await desk.on(1).stat('.snapshots/s/d/f3')).ino, (await desk.on(1).stat('e/f3')).ino);
  t.is((await desk.on(1).stat('.snapshots/s/d/f3')).ino, (await desk.on(2).stat('.snapshots/s/d/f3')).ino);
});

atDesk('nothing in a snapshot can be changed', async (t, desk) => {
  const paths = desk.on(1);
  await paths.write('f', 'x');
  await desk.snap('s');
  const ino = await paths.resolve('.snapshots/s/f');
  for (const change of [
    () => paths.open('.snapshots/s/f', constants.O_WRONLY),
    () => paths.open('.snapshots/s/f', constants.O_RDONLY | constants.O_TRUNC),
    () => paths.open('.snapshots/s/g'),
    () => paths.mkdir('.snapshots/t'),
    () => paths.unlink('.snapshots/s/f'),
    () => paths.rename('.snapshots/s/f', 'g'),
    () => paths.rename('.snapshots', 'g'),
    () => paths.rename('f', '.snapshots'),
    () => paths.fs.setAttributes(ino, { mode: 0o777 }),
    () => paths.fs.setXattr(ino, 'user.a', Buffer.from('b'), 0, false),
  ])
    t.is(await codeOf(change), 'EROFS', `${change}`);
  t.is(await codeOf(() => paths.fs.link(ino, paths.fs.root, 'g')), 'EXDEV');
  t.is(await codeOf(() => paths.mkdir('.snapshots')), 'EEXIST');
});

for (const order of ['abc', 'acb', 'bac', 'bca', 'cab', 'cba']) {
  atDesk(`deleting snapshots in the order ${order} frees exactly what each held alone`, async (t, desk) => {
    const paths = desk.on(1);
    // Each file is named after the snapshots that hold it, and its size tells it from any set of others.
    const files = ['a', 'ab', 'abc', 'b', 'bc', 'c'];
    const sizeOf = (names) => names.reduce((sum, name) => sum + (BLOCK << files.indexOf(name)), 0);
    await paths.write('gone before', patternBytes(9, BLOCK));
    const open = await paths.open('gone before');
    await paths.unlink('gone before');
    for (const snapshot of 'abc') {
      for (const name of files) if (name[0] === snapshot) await paths.write(name, patternBytes(1, sizeOf([name])));
      await desk.snap(snapshot);
      for (const name of files) if (name.at(-1) === snapshot) await paths.unlink(name);
    }
    paths.fs.release(open);
    let left = order;
    for (const snapshot of order) {
      const before = await desk.storedBytes();
      t.is(before, sizeOf(files.filter((name) => [...left].some((each) => name.includes(each)))));
      const { id } = (await desk.catalog()).snapshots.find(({ name }) => name === snapshot);
      const [{ dataBytes }] = await admin.measureSnapshots(desk.volume, [id]);
      await desk.drop(snapshot);
      t.is(before - (await desk.storedBytes()), dataBytes);
      left = left.slice(1);
      for (const other of left) {
        const held = files.filter((name) => name.includes(other));
        const tree = await desk.tree(`/.snapshots/${other}`);
        t.deepEqual(
          Object.keys(tree),
          held.map((name) => `/${name}`),
        );
        t.is(Object.values(tree).join('').length, sizeOf(held));
      }
    }
    t.deepEqual([await desk.storedBytes(), await desk.versions()], [0, 0]);
  });
}

atDesk('a deleted snapshot is gone on every node, for open files too', async (t, desk) => {
  const paths = desk.on(1);
  await paths.write('f', patternBytes(1, BLOCK));
  t.deepEqual([await paths.list(''), await paths.list('.snapshots')], [['f'], []]);
  await desk.snap('s');
  t.deepEqual([await paths.list(''), await paths.list('.snapshots')], [['.snapshots', 'f'], ['s']]);
  const handle = await paths.open('.snapshots/s/f', constants.O_RDONLY);
  await paths.pread(handle, 0, 10);
  await desk.drop('s');
  t.deepEqual([await paths.list(''), await paths.list('.snapshots')], [['f'], []]);
  await desk.snap('s');
  t.is(await codeOf(() => paths.pread(handle, 0, 10)), 'ESTALE');
});

atDesk('a listing in a snapshot gets past any number of later names', async (t, desk) => {
  const paths = desk.on(1);
  const names = Array.from({ length: 1500 }, (_, index) => `old${index}`).sort();
  await paths.mkdir('d');
  for (const name of names) await paths.write(`d/${name}`, '');
  await desk.snap('s');
  for (let index = 0; index < 3000; index++) await paths.write(`d/new${index}`, '');
  for (const name of names.slice(700)) await paths.unlink(`d/${name}`);
  await desk.snap('t');
  t.deepEqual(await desk.on(2).list('.snapshots/s/d'), names);
  t.is((await desk.diff('s', 't')).length, 3000 + 800 + 1);
});

atDesk("a fileset's snapshot holds its inode space and nothing else", async (t, desk) => {
  const paths = desk.on(1);
  await desk.fileset('own', 'own');
  await desk.fileset('dependent', 'own/dependent', { space: 'own' });
  await desk.fileset('nested', 'own/nested');
  for (const path of ['f', 'own/nested/f']) await paths.write(path, patternBytes(1, BLOCK));
  await paths.write('own/dependent/f', 'held');
  await desk.snap('s', 'own');
  for (const path of ['f', 'own/nested/f', 'own/dependent/f']) await paths.unlink(path);
  t.deepEqual(await desk.tree('/own/.snapshots/s'), { '/dependent': '/', '/dependent/f': 'held', '/nested': '/' });
  t.is(await desk.storedBytes(), 0);
  await desk.snap('global');
  t.deepEqual([await paths.list('.snapshots'), await paths.list('own/.snapshots')], [['global'], ['s']]);
  t.is(await codeOf(() => paths.stat('own/dependent/.snapshots')), 'ENOENT');
  await admin.setSnapshotDirectory(desk.volume, { name: 'past', everywhere: true });
  await paths.mkdir('own/later');
  t.deepEqual([await paths.list('own/dependent'), await paths.list('own/later/past')], [[], []]);
  t.deepEqual(await paths.list('own/dependent/past'), ['global', 's']);
  t.deepEqual(await desk.tree('/own/dependent/past/s'), { '/f': 'held' });
});

atDesk('bad and duplicate names and the limit are refused, and change nothing', async (t, desk) => {
  await desk.fileset('dependent', undefined, { space: 'root' });
  await admin.createSnapshot(
    desk.volume,
    Array.from({ length: 255 }, (_, index) => ({ name: `s${index}` })),
  );
  const before = await desk.catalog();
  for (const [work, message] of [
    [() => desk.snap('s1'), /already has a snapshot s1/],
    [() => desk.snap('s1', 'root'), /already has a snapshot s1/],
    [() => desk.snap('a/b'), /without a slash/],
    [() => desk.snap('é'.repeat(128)), /at most 255 bytes/],
    [() => desk.snap('x', 'dependent'), /not independent/],
    [() => desk.snap('x', 'a\nb'), /no fileset "a\\nb"/],
    [() => desk.drop('x'), /no global snapshot x/],
    [() => admin.createSnapshot(desk.volume, [{ name: 'x' }, { name: 'y' }]), /256 snapshots/],
  ])
    await t.throwsAsync(work, { message });
  t.deepEqual(await desk.catalog(), before);
});

atDesk('a diff lists what was created, changed, renamed and deleted', async (t, desk) => {
  const paths = desk.on(1);
  const { fs } = paths;
  for (const path of ['d', 'old', 'still']) await paths.mkdir(path);
  for (const path of ['d/read', 'd/written', 'd/moved', 'old/gone', 'still/hidden', 'still/linked', 'still/mode'])
    await paths.write(path, 'text');
  await paths.mkdir('links');
  const linked = await paths.resolve('still/linked');
  for (let index = 0; index < 20; index++) await fs.link(linked, await paths.resolve('links'), `${index}`);
  await desk.fileset('away');
  await desk.snap('a');
  await paths.read('d/read');
  await paths.write('d/written', 'more text');
  await paths.rename('d/moved', 'moved');
  await paths.rename('d', 'e');
  await paths.unlink('old/gone');
  await fs.removeDirectory(fs.root, 'old');
  await desk.snap('between');
  const { ino, mtime } = await paths.stat('still/hidden');
  await paths.write('still/hidden', 'TEXT');
  await fs.setAttributes(ino, { mtime });
  await fs.setAttributes(await paths.resolve('still/mode'), { mode: 0o600 });
  await paths.unlink('links/19');
  await paths.write('e/new', '');
  await paths.write('e/brief', '');
  await paths.unlink('e/brief');
  await desk.link('away', 'away');
  await paths.write('away/f', '');
  const expected = [
    ...['/', '/e', '/e/written', '/links', '/still/hidden', '/still/mode'].map((path) => `changed ${path}`),
    ...['created /away', 'created /away/f', 'created /e/new'],
    ...['deleted /links/19', 'deleted /old', 'deleted /old/gone', 'renamed /d /e', 'renamed /d/moved /moved'],
  ];
  t.deepEqual(await desk.diff('a'), expected);
  await desk.snap('b');
  await paths.write('e/read', 'later');
  await desk.drop('between');
  t.deepEqual(await desk.diff('a', 'b'), expected);
  t.deepEqual(await desk.diff('b'), ['changed /e/read']);
  t.true((await desk.diff('b', 'a')).includes('renamed /moved /d/moved'));
  await t.throwsAsync(desk.diff('a', 'c'), { message: /no global snapshot c/ });
});

atDesk('reading a file in a snapshot does not cost what was added to it later', async (t, desk, site) => {
  const [paths, data] = [desk.on(1), patternBytes(1, 2 * BLOCK)];
  await paths.write('f', data);
  await desk.snap('s');
  for (let length = 2 * BLOCK; length < 4000 * BLOCK; length *= 2)
    await copy(paths, 'f', 'f', { target: length, length });
  await desk.snap('t');
  const { state } = site.manager().host.member.replica;
  const scan = state.scan.bind(state);
  let scanned = 0;
  state.scan = async (...range) => {
    const found = await scan(...range);
    scanned += found.length;
    return found;
  };
  t.true((await desk.on(2).read('.snapshots/s/f')).equals(data));
  t.true(scanned > 0 && scanned < 2000, `${scanned}`);
  const handle = await desk.on(2).open('.snapshots/t/f', constants.O_RDONLY);
  t.is(await desk.on(2).fs.seek(handle, 0, 'hole'), 4096 * BLOCK);
});

atDesk('frequent snapshots do not use up the inode numbers', async (t, desk, { paths }) => {
  for (let round = 0; round < 20; round++) {
    await desk.snap(`s${round}`);
    await paths.write(`f${round}`, '');
  }
  t.true((await paths.resolve('f19')) - (await paths.resolve('f0')) < 2000);
});
