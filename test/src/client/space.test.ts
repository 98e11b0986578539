import { patternBytes } from '../../sim/paths.js';
import { codeOf, scenario } from '../../sim/scenario.js';
import { configure } from './layouts.js';

const BLOCK = 64 << 10;
const SMALL = { diskBytes: 16 << 20 };

async function usedBytes({ fs }) {
  const { totalBytes, freeBytes } = await fs.usage();
  return totalBytes - freeBytes;
}

/** Resolves with the bytes that were accepted before ENOSPC. */
async function fill(t, paths, name) {
  const handle = await paths.open(name);
  let size = 0;
  const write = async () => {
    for (; ; size += BLOCK) await paths.fs.write(handle, size, patternBytes(size, BLOCK), {});
  };
  t.is(await codeOf(write), 'ENOSPC');
  await paths.fs.sync(handle);
  paths.fs.release(handle);
  return size;
}

scenario(
  'nodes that fill the disks together get all the space, and get it back',
  SMALL,
  async (t, _cluster, a, b, c) => {
    const { totalBytes } = await a.fs.usage();
    const sizes = await Promise.all([fill(t, a, 'a'), fill(t, b, 'b'), fill(t, c, 'c')]);
    t.true(sizes[0] + sizes[1] + sizes[2] > totalBytes - 4 * BLOCK);
    t.true((await c.read('a')).subarray(-BLOCK).equals(patternBytes(sizes[0] - BLOCK, BLOCK)));
    for (const name of ['a', 'b', 'c']) await a.unlink(name);
    t.true((await fill(t, b, 'again')) > totalBytes - 2 * BLOCK);
  },
);

scenario(
  'a rebuild does not take the space that was reserved',
  { ...SMALL, settings: { rebuildDelayMs: 1000 } },
  async (t, cluster, a) => {
    const handle = await a.open('reserved');
    await a.fs.allocate(handle, 0, 2 << 20, 0);
    await fill(t, a, 'rest');
    cluster.hosts[2].kill();
    await cluster.sleep(30_000);
    await a.fs.write(handle, 0, patternBytes(1, 1 << 20), {});
    await a.fs.sync(handle);
    await a.unlink('rest');
    t.true((await a.pread(handle, 0, 1 << 20)).equals(patternBytes(1, 1 << 20)));
  },
);

scenario('overwritten and truncated bytes are given back', {}, async (t, cluster, a, b) => {
  const expected = patternBytes(1, 4 * BLOCK);
  await a.write('f', expected, { sync: true });
  const handle = await a.open('f');
  for (let n = 0; n < 300; n++) {
    const [offset, data] = [Math.floor(cluster.random() * 63) * 4096, patternBytes(n, 4096)];
    data.copy(expected, offset);
    await a.fs.write(handle, offset, data, {});
    await a.fs.sync(handle);
  }
  const { mtime } = await a.stat('f');
  await cluster.sleep(5000);
  t.is(await usedBytes(a), 4 * BLOCK);
  t.deepEqual((await b.stat('f')).mtime, mtime);
  t.true((await b.read('f')).equals(expected));
  await b.fs.setAttributes(await b.resolve('f'), { size: 10 });
  await cluster.sleep(5000);
  t.is(await usedBytes(b), 4096);
});

scenario(
  'scattered writes into a reserved block of any size go on',
  { blockBytes: 4 << 20 },
  async (t, _cluster, a, b) => {
    const handle = await a.open('f');
    const expected = Buffer.alloc(4 << 20);
    await a.fs.allocate(handle, 0, expected.length, 0);
    const put = (offset) =>
      a.fs.write(handle, offset, expected.fill(7, offset, offset + 1).subarray(offset, offset + 1), {});
    for (let offset = 0; offset < expected.length; offset += 4097) await put(offset);
    for (let offset = 2; offset < 5000; offset += 2) await put(offset);
    t.true((await b.read('f')).equals(expected));
  },
);

scenario(
  'a truncation of more blocks than one step takes leaves nothing behind',
  { diskBytes: 256 << 20 },
  async (t, _cluster, a, b) => {
    const handle = await a.open('f');
    for (let index = 0; index < 3000; index++) await a.fs.write(handle, index * BLOCK, Buffer.from('data'), {});
    const ino = await b.resolve('f');
    await b.fs.setAttributes(ino, { size: 2 });
    t.like(await a.fs.setAttributes(ino, { size: 3000 * BLOCK }), { allocatedBytes: 4096 });
    t.is(await codeOf(() => a.fs.seek(handle, 2, 'data')), 'ENXIO');
    t.is(await usedBytes(a), 4096);
  },
);

scenario(
  'files that shrink to inline size cannot make a batch too large',
  { diskBytes: 256 << 20 },
  async (t, _cluster, a, b) => {
    await a.write('first', 'x', { sync: true });
    for (let n = 0; n < 1500; n++) {
      await a.write(`${n}`, patternBytes(n, 17 << 10));
      await a.fs.setAttributes(await a.resolve(`${n}`), { size: 16 << 10 });
    }
    t.true((await b.read('1499')).equals(patternBytes(1499, 16 << 10)));
  },
);

scenario('compaction does not turn a reservation past the end of the file into data', {}, async (t, cluster, a) => {
  await a.write('f', patternBytes(1, BLOCK), { sync: true });
  await a.fs.setAttributes(await a.resolve('f'), { size: 100 });
  const handle = await a.open('f');
  await a.fs.allocate(handle, 0, 200, 0);
  await cluster.sleep(5000);
  t.is(await usedBytes(a), 4096 + (4096 - 100));
});

for (const [what, options] of Object.entries({ space: {}, inodes: { maxInodes: 2 } })) {
  scenario(
    `deleting a file that another node has just looked up frees its ${what} in time`,
    SMALL,
    async (t, cluster, a, b) => {
      await configure(cluster, (fileSystem) => Object.assign(fileSystem, options));
      const size = await fill(t, a, 'f');
      let lookedUp = true;
      b.fs.attach({ invalidate() {}, invalidateAll: async () => {}, mayOpen: () => lookedUp });
      await b.stat('f');
      await a.unlink('f');
      void cluster.sleep(1900).then(() => {
        lookedUp = false;
      });
      t.true((await fill(t, a, 'again')) >= size - BLOCK);
    },
  );
}
