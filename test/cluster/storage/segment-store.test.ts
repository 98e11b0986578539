import { cp, mkdtemp, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import test from 'ava';
import { SegmentStore } from '../../../cluster/storage/segment-store.js';
import { LAST_KEY, StoreDamaged } from '../../../cluster/storage/store.js';
import { patternBytes } from '../../sim/paths.js';
import { seededRandom } from '../../sim/scheduler.js';

const contents = async (store) => (await store.scan('', LAST_KEY, 1e6)).map(([key, value]) => `${key}=${value}`);

/** Each run opens the store, writes each of its texts under that text's first letter, and closes it. */
async function setUp(t, ...runs) {
  const path = await mkdtemp(join(tmpdir(), 'shoal-segments-'));
  t.teardown(() => rm(path, { recursive: true }));
  const run = async (texts) => {
    const store = await SegmentStore.open(path);
    for (const text of texts) await store.write(new Map([[text[0], Buffer.from(text)]]));
    const found = await contents(store);
    await store.close();
    return found;
  };
  /** Like `run`, but leaves the files as they were before the store was closed, with a spare segment. */
  const crash = async (texts) => {
    const store = await SegmentStore.open(path);
    for (const text of texts) await store.write(new Map([[text[0], Buffer.from(text)]]));
    await store.spare;
    await cp(path, `${path}.image`, { recursive: true });
    await store.close();
    await rm(path, { recursive: true });
    await rename(`${path}.image`, path);
  };
  for (const texts of runs) await run(texts);
  const edit = async (text, change) => {
    for (const name of await readdir(path)) {
      const bytes = await readFile(join(path, name));
      if (!bytes.includes(text)) continue;
      change(bytes, bytes.indexOf(text));
      await writeFile(join(path, name), bytes);
    }
  };
  return { path, run, crash, edit, spoil: (text) => edit(text, (bytes, at) => bytes.fill(0, at, at + 1)) };
}

test('it keeps what a map keeps, across reopenings, and frees the segments of dead keys', async (t) => {
  const { path } = await setUp(t);
  const random = seededRandom(1);
  const model = new Map();
  let store = await SegmentStore.open(path);
  for (let n = 1000; n < 1300; n++) {
    const value = patternBytes(n, random() < 0.1 ? 0 : Math.floor(random() ** 4 * 200_000));
    await store.write(
      new Map([
        [`\xfe${n}`, value],
        [`\xfe${n - 10}`, undefined],
      ]),
    );
    model.set(`\xfe${n}`, value).delete(`\xfe${n - 10}`);
    if (random() > 0.05) continue;
    await store.close();
    store = await SegmentStore.open(path);
    t.deepEqual(await store.scan('', LAST_KEY, 99), [...model]);
  }
  t.deepEqual(await store.scan('\xfe1292', '\xfe1299', 2), [...model].slice(2, 4));
  await store.close();
  t.true((await readdir(path)).length <= 11);
});

test('a snapshot outlasts the segments that later writes make useless', async (t) => {
  const store = await SegmentStore.open((await setUp(t, ['apple'])).path);
  const snapshot = store.snapshot();
  await store.write(new Map([['a', Buffer.from('apricot')]]));
  t.deepEqual([await contents(snapshot), await contents(store)], [['a=apple'], ['a=apricot']]);
  await store.close();
});

test('a torn last write is dropped, also after later runs', async (t) => {
  const { run, crash, spoil } = await setUp(t);
  await crash(['apple', 'banana']);
  await spoil('banana');
  await run(['cherry']);
  t.deepEqual(await run([]), ['a=apple', 'c=cherry']);
});

for (const runs of [[['apple', 'banana', 'cherry']], [['banana', 'cherry']], [['apple', 'banana'], ['cherry']]]) {
  test(`a damaged write before the last is noticed in ${JSON.stringify(runs)}`, async (t) => {
    const { run, spoil } = await setUp(t, ...runs);
    await spoil('banana');
    await t.throwsAsync(run([]), { instanceOf: StoreDamaged });
  });
}

test('whichever sectors of the last write a power cut loses, the earlier writes remain', async (t) => {
  const long = `b${'x'.repeat(1200)}`;
  for (let lost = 1; lost < 8; lost++) {
    const { run, crash, edit } = await setUp(t);
    await crash(['apple', long]);
    await edit('apple', (bytes, at) => {
      const start = at + 'apple'.length + 4;
      for (const sector of [0, 1, 2].filter((bit) => lost & (1 << bit))) {
        bytes.fill(0, Math.max(start, sector * 512), (sector + 1) * 512);
      }
    });
    t.deepEqual(await run(['cherry']), ['a=apple', 'c=cherry']);
    t.deepEqual(await run([]), ['a=apple', 'c=cherry']);
  }
});

test('damage to the last write is not taken for a tear once the store was closed or opened again', async (t) => {
  for (const ending of [
    ({ run }) => run(['apple', 'banana']),
    ({ crash }) => crash(['apple', 'banana']).then(() => crash([])),
  ]) {
    const bench = await setUp(t);
    await ending(bench);
    await bench.spoil('banana');
    await t.throwsAsync(bench.run([]), { instanceOf: StoreDamaged, message: /last writes are missing/ });
  }
});

test('two broken writes at the end are not taken for a tear', async (t) => {
  const { run, crash, spoil } = await setUp(t);
  await crash(['apple', 'banana', 'cherry']);
  await spoil('banana');
  await spoil('cherry');
  await t.throwsAsync(run([]), { instanceOf: StoreDamaged, message: /last writes are broken/ });
});

test('the loss of the whole last segment is noticed, also after a crash', async (t) => {
  const { run, crash, edit } = await setUp(t, ['apple']);
  await crash(['banana', 'cherry']);
  await edit('banana', (bytes) => bytes.fill(0));
  await t.throwsAsync(run([]), { instanceOf: StoreDamaged });
});

test('crashes do not pile up spare segments', async (t) => {
  const { path, run, crash } = await setUp(t);
  for (const text of ['apple', 'banana', 'cherry']) await crash([text]);
  t.is((await run([])).length, 3);
  t.is((await readdir(path)).filter((name) => name.endsWith('.log')).length, 3);
});

test('a spare segment that could not be made is tried again when it is needed', async (t) => {
  const store = await SegmentStore.open((await setUp(t)).path);
  const { createSegment } = store;
  let calls = 0;
  store.createSegment = () => (++calls === 2 ? Promise.reject(new Error('ENOSPC')) : createSegment.call(store));
  await store.write(new Map([['a', Buffer.alloc(100_000)]]));
  await store.write(new Map([['a', Buffer.from('apple')]]));
  t.deepEqual(await contents(store), ['a=apple']);
  await store.close();
});

test('a value that rots while the store is open fails its read, and the next open', async (t) => {
  const { path, run, spoil } = await setUp(t, ['apple']);
  const store = await SegmentStore.open(path);
  await spoil('apple');
  t.throws(() => store.get('a'), { instanceOf: StoreDamaged });
  await store.close();
  await t.throwsAsync(run([]), { instanceOf: StoreDamaged, message: /checksum/ });
});

test('a newer format is refused, and not taken for damage', async (t) => {
  const { run, edit } = await setUp(t, ['zebra']);
  await edit('zebra', (bytes, at) => {
    bytes[8]++;
    bytes.writeUInt32LE(crc32(bytes.subarray(0, at + 5)), at + 5);
  });
  t.false((await t.throwsAsync(run([]), { message: /newer version of Shoal/ })) instanceof StoreDamaged);
});
