import { Paths, patternBytes } from '../../sim/paths.js';
import { callsOf, codeOf, scenario } from '../../sim/scenario.js';

const BLOCK = 64 << 10;

scenario('what one node wrote, the others list and read at once', {}, async (t, _cluster, a, b, c) => {
  await a.mkdir('d');
  await a.write('d/small', 'hello');
  await a.write('d/large', patternBytes(1, 1_000_000));
  t.deepEqual(await b.list('d'), ['large', 'small']);
  t.is(`${await b.read('d/small')}`, 'hello');
  t.true((await c.read('d/large')).equals(patternBytes(1, 1_000_000)));
  await c.rename('d/large', 'd/small');
  t.is((await a.stat('d/small')).size, 1_000_000);
});

scenario('a node that works alone makes no round trips', {}, async (t, cluster, _a, b) => {
  await b.write('first', 'leases numbers and space', { sync: true });
  const calls = await callsOf(cluster.hosts[1], async () => {
    await b.mkdir('d');
    for (let n = 0; n < 50; n++) await b.write(`d/${n}`, `file ${n}`);
    await b.rename('d/1', 'd/2');
    await b.unlink('d/3');
    t.is((await b.list('d')).length, 48);
    t.is(`${await b.read('d/2')}`, 'file 1');
  });
  t.deepEqual(calls, []);
});

scenario('a small write and its fsync are one round trip', {}, async (t, cluster, _a, b) => {
  await b.write('f', patternBytes(1, 4 * BLOCK), { sync: true });
  const handle = await b.open('f');
  const calls = await callsOf(cluster.hosts[1], async () => {
    await b.fs.write(handle, 70_000, patternBytes(2, 4096), {});
    await b.fs.sync(handle);
  });
  t.deepEqual(calls, ['commit']);
});

scenario('a listing brings the tokens and contents of small files with it', {}, async (t, cluster, a, b) => {
  await b.stat('');
  for (let n = 0; n < 100; n++) await a.write(`${n}`, `file ${n}`);
  const calls = await callsOf(cluster.hosts[1], async () => {
    for (const name of await b.list('')) t.is(`${await b.read(name)}`, `file ${name}`);
  });
  t.deepEqual(calls, ['token.acquire', 'entries', 'token.prefetch']);
});

scenario('two nodes write their halves of one file without taking turns', {}, async (t, cluster, a, b, c) => {
  const data = patternBytes(1, 40 * BLOCK);
  const writers = [
    { fs: a.fs, handle: await a.open('f'), first: 0 },
    { fs: b.fs, handle: await b.open('f'), first: 20 },
  ];
  const round = async (n) => {
    for (const { fs, handle, first } of writers) {
      await fs.write(handle, (first + n) * BLOCK, data.subarray((first + n) * BLOCK, (first + n + 1) * BLOCK), {});
    }
  };
  await round(0);
  await round(1);
  const calls = await callsOf(cluster.hosts[1], async () => {
    for (let n = 2; n < 20; n++) await round(n);
  });
  t.false(calls.includes('token.acquire'));
  t.true((await c.read('f')).equals(data));
  t.is((await c.stat('f')).allocatedBytes, data.length);
});

scenario(
  'a truncation by one of two writers holds although its manager died mid-revoke',
  { clients: 1 },
  async (t, cluster, a, _b, c, d) => {
    const handle = await d.open('f');
    const other = await a.open('f');
    await d.fs.write(handle, 0, patternBytes(1, 100), {});
    // The revoke reaches the holder, whose commit then finds no manager.
    const { cache } = cluster.hosts[3].host.volume.current;
    const { surrender } = cache;
    cache.surrender = (...revoke) => {
      cache.surrender = surrender;
      cluster.hosts[0].kill();
      return surrender.apply(cache, revoke);
    };
    void a.fs.write(other, 9 * BLOCK, patternBytes(2, 100), {});
    await cluster.sleep(10_000);
    await d.fs.write(handle, 0, patternBytes(3, 9000), {});
    await d.fs.setAttributes(await d.resolve('f'), { size: 0 });
    t.like(await c.stat('f'), { size: 0, allocatedBytes: 0 });
  },
);

scenario('a name that is replaced while its token is on the way is looked up again', {}, async (t, cluster, a, b) => {
  await a.write('old', 'old');
  await b.mkdir('d');
  await a.rename('old', 'd/name');
  await a.write('d/new', 'new');
  const directory = await b.resolve('d');
  const { tokens } = cluster.hosts[1].host.volume.current.cache;
  const { hold } = tokens;
  tokens.hold = async (id, wanted) => {
    if (id < directory) {
      tokens.hold = hold;
      await a.rename('d/new', 'd/name');
      await cluster.sleep(2000);
    }
    return hold.call(tokens, id, wanted);
  };
  t.is((await b.fs.lookup(directory, 'name')).ino, await a.resolve('d/name'));
  t.is(tokens.hold, hold);
});

scenario('a file without a name lives until its last descriptor on any node closes', {}, async (t, cluster, a, b) => {
  await a.write('f', patternBytes(1, 3 * BLOCK));
  const ino = await a.resolve('f');
  const handle = await b.open('f');
  await a.unlink('f');
  await cluster.sleep(5000);
  t.true((await b.pread(handle, 0, 3 * BLOCK)).equals(patternBytes(1, 3 * BLOCK)));
  b.fs.release(handle);
  const { freeBytes, totalBytes } = await b.fs.usage();
  t.is(freeBytes, totalBytes);
  t.is(await codeOf(() => a.fs.getAttributes(ino)), 'ESTALE');
});

scenario(
  'a directory larger than the cache is listed whole while it is emptied',
  { settings: { maxFilesToCache: 100, pagepoolBytes: 1 << 20 } },
  async (t, cluster, a) => {
    for (let n = 0; n < 5000; n++) await a.write(`file-${n}`, '');
    await cluster.sleep(2000);
    t.true(cluster.hosts[0].host.volume.current.cache.inodes.size <= 100);
    const b = new Paths(cluster.hosts[1].fs);
    const seen = new Set();
    for (let entries = [{ cursor: 2 }]; entries.length > 0; ) {
      entries = await b.fs.list(b.fs.root, entries.at(-1).cursor, 100, false);
      for (const { name } of entries) await (seen.add(name).size % 50 ? b : a).unlink(name);
    }
    t.is(seen.size, 5000);
    t.deepEqual(await a.list(''), []);
  },
);

scenario('removing files that another node has read upgrades their tokens in bulk', {}, async (t, cluster, a, b) => {
  for (let n = 0; n < 100; n++) await a.write(`${n}`, '');
  await b.list('');
  const calls = await callsOf(cluster.hosts[0], async () => {
    for (const name of await a.list('')) await a.unlink(name);
  });
  t.is(calls.filter((call) => call === 'token.prefetch').length, 1);
  t.true(calls.filter((call) => call === 'token.acquire').length <= 4);
  t.deepEqual(await b.list(''), []);
});
