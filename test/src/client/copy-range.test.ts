import { patternBytes } from '../../sim/paths.js';
import { callsOf, codeOf, scenario } from '../../sim/scenario.js';
import { copy, O_RDONLY, usedBytes } from './copies.js';
import { adminOn, BLOCK, copiesIn, hostsIn, layOut } from './layouts.js';

const DATA = patternBytes(1, 12 * BLOCK + 30_000);
const DISKS = [{}, {}, {}, { pool: 'slow' }, { pool: 'slow' }];

scenario('a copy moves no data, takes no space, and outlives its source', {}, async (t, cluster, a, b, c) => {
  const data = patternBytes(1, 300 * BLOCK + 5);
  const empty = await usedBytes(a);
  await a.write('f', data);
  const full = await usedBytes(a);
  const calls = await callsOf(cluster.hosts[1], async () => {
    t.is(await copy(b, 'f', 'aligned'), data.length);
    await copy(b, 'f', 'shifted', { target: 1234 });
  });
  t.false(calls.some((name) => name.startsWith('nsd.')));
  await cluster.sleep(5000);
  t.true((await usedBytes(b)) - full <= BLOCK);
  t.is((await c.stat('aligned')).allocatedBytes, (await c.stat('f')).allocatedBytes);
  await a.unlink('f');
  await cluster.sleep(5000);
  t.true((await c.read('aligned')).equals(data));
  t.true((await c.read('shifted')).equals(Buffer.concat([Buffer.alloc(1234), data])));
  for (const name of ['aligned', 'shifted']) await c.unlink(name);
  t.is(await usedBytes(c), empty);
});

scenario('a copy of what was just written waits for nothing', {}, async (t, cluster, a, b) => {
  await a.write('warm', DATA, { sync: true });
  await a.write('f', DATA.subarray(0, 5000));
  const before = cluster.hosts[0].host.volume.current.journal.committed;
  await copy(a, 'f', 'g');
  t.is(cluster.hosts[0].host.volume.current.journal.committed, before);
  await a.write('f', 'other');
  t.true((await b.read('g')).equals(DATA.subarray(0, 5000)));
});

for (const [how, spoil] of Object.entries({
  overwritten: (paths) => paths.write('f', 'short', { sync: true }),
  deleted: (paths) => paths.unlink('f').then(() => paths.fs.usage()),
})) {
  scenario(`a source is ${how} by another node before its copy is committed`, {}, async (t, cluster, a, b, c) => {
    await a.mkdir('d');
    await a.write('f', DATA, { sync: true });
    await copy(b, 'f', 'd/g');
    await spoil(a);
    await a.write('filler', patternBytes(2, 40 * BLOCK), { sync: true });
    await cluster.sleep(2000);
    t.true((await c.read('d/g')).equals(DATA));
  });
}

scenario('a nameless source is closed before its copy is committed', {}, async (t, cluster, a, b) => {
  await a.write('f', DATA, { sync: true });
  const [input, output] = [await b.open('f', O_RDONLY), await b.open('g')];
  await a.unlink('f');
  await b.fs.copyRange(input, 0, output, 0, DATA.length, {});
  b.fs.release(input);
  await cluster.hosts[1].host.volume.current.cache.releaseRemoved();
  await a.fs.usage();
  t.true((await a.read('g')).equals(DATA));
});

scenario('a lost lease costs the copy, and nothing of its source', {}, async (t, cluster, a, b) => {
  await a.write('f', DATA, { sync: true });
  const [input, output] = [await b.open('f'), await b.open('g')];
  await b.fs.sync(output);
  await b.fs.copyRange(input, 0, output, 0, DATA.length, {});
  cluster.hosts[1].process.pause();
  await cluster.sleep(15_000);
  cluster.hosts[1].process.resume();
  await cluster.sleep(5000);
  t.deepEqual([await codeOf(() => b.fs.sync(input)), await codeOf(() => b.fs.sync(output))], [undefined, 'EIO']);
  t.true((await b.pread(input, 0, DATA.length)).equals(DATA));
});

scenario(
  'random copies, writes, holes and truncations on three nodes match a model',
  {},
  async (t, cluster, ...nodes) => {
    const below = (limit: number) => Math.floor(cluster.random() * limit);
    const place = () => below(6) * BLOCK + [0, 0, 4096 * below(16), below(BLOCK)][below(4)];
    const model = [0, 1, 2].map(() => Buffer.alloc(0));
    const put = (file: number, offset: number, bytes: Buffer) => {
      if (bytes.length === 0) return;
      model[file] = Buffer.concat([model[file]], Math.max(model[file].length, offset + bytes.length));
      bytes.copy(model[file], offset);
    };
    for (const file of model.keys()) await nodes[0].write(`${file}`, '');
    for (let round = 0, paths = nodes[0]; round < 600; round++) {
      if (below(8) === 0) paths = nodes[below(3)];
      const [file, from, offset, source, length, kind] = [below(3), below(3), place(), place(), 1 + place(), below(10)];
      const handle = await paths.open(`${file}`);
      if (kind < 3) {
        const bytes = patternBytes(round, kind === 0 ? 1 + below(300) : length);
        await paths.fs.write(handle, offset, bytes, {});
        put(file, offset, bytes);
      } else if (kind === 3) {
        await paths.fs.setAttributes(await paths.resolve(`${file}`), { size: offset });
        model[file] = Buffer.concat([model[file]], offset);
        if (model[file].length < offset) model[file] = Buffer.alloc(offset);
      } else if (kind === 4) {
        await paths.fs.allocate(handle, offset, length, below(2) ? 0x03 : 0x11);
        model[file].subarray(offset, offset + length).fill(0);
      } else if (from === file && Math.abs(source - offset) < length) {
        t.is(await codeOf(() => paths.fs.copyRange(handle, source, handle, offset, length, {})), 'EINVAL');
      } else {
        const copied = await copy(paths, `${from}`, `${file}`, { source, target: offset, length });
        t.true(copied >= Math.min(length, model[from].length - source));
        put(file, offset, Buffer.concat([model[from].subarray(source, source + copied), Buffer.alloc(copied)], copied));
      }
      paths.fs.release(handle);
      if (below(20) === 0) await cluster.sleep(below(3000));
      if (below(4) === 0) t.true((await paths.read(`${file}`)).equals(model[file]), `round ${round}`);
    }
    for (const file of model.keys()) t.true((await nodes[2].read(`${file}`)).equals(model[file]));
  },
);

scenario('a sliver does not keep a whole extent alive, and fragments do not multiply', {}, async (t, cluster, a) => {
  const empty = await usedBytes(a);
  await a.write('f', DATA);
  await copy(a, 'f', 'sliver', { source: 100, length: 100 });
  await a.unlink('f');
  await cluster.sleep(5000);
  t.is((await usedBytes(a)) - empty, 4096);

  await a.write('g', 'x');
  for (let length = 1; length < 4 * BLOCK; length *= 2) await copy(a, 'g', 'g', { target: length, length });
  const { blocks } = cluster.hosts[0].host.volume.current.cache.get(await a.resolve('g'));
  t.true(blocks.blocksWithin(0, 4).every(({ pieces }) => pieces.length < 100));
  t.true((await a.read('g')).equals(Buffer.alloc(4 * BLOCK, 'x')));
});

scenario('a target in another pool, or with other copies, gets its own data', { nodes: 5 }, async (t, cluster, a) => {
  await layOut(cluster, DISKS);
  const admin = adminOn(cluster.hosts[0], a);
  await a.write('f', DATA);
  for (const [name, change] of Object.entries({ slow: { pool: 'slow' }, three: { copies: 3 } })) {
    await a.write(name, '');
    await admin.change(name, change);
    await copy(a, 'f', name);
    t.true((await a.read(name)).equals(DATA));
  }
  t.deepEqual([hostsIn(await admin.places('slow')), copiesIn(await admin.places('three'))], [[4, 5], [3]]);
});

scenario("restriping a copy leaves its source's pool and copies", { nodes: 5 }, async (t, cluster, a, b) => {
  await layOut(cluster, DISKS);
  const admin = adminOn(cluster.hosts[0], a);
  await b.write('f', DATA);
  for (const [name, change, copies] of [
    ['one', { copies: 1 }, 2],
    ['slow', { pool: 'slow' }, 2],
    ['three', { copies: 3 }, 3],
  ]) {
    await copy(b, 'f', name);
    await admin.change(name, change);
    t.deepEqual(await admin.restripe(name), { stuck: 0, lost: 0 });
    t.deepEqual([hostsIn(await admin.places('f')), copiesIn(await admin.places('f'))], [[1, 2, 3], [copies]]);
    t.deepEqual([(await admin.facts('f')).flags, (await admin.facts(name)).flags], [[], []]);
    t.true((await b.read(name)).equals(DATA));
  }
  t.deepEqual(hostsIn(await admin.places('slow')), [4, 5]);
});
