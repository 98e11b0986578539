import { mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises';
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
  for (const texts of runs) await run(texts);
  const edit = async (text, change) => {
    for (const name of await readdir(path)) {
      const bytes = await readFile(join(path, name));
      if (!bytes.includes(text)) continue;
      change(bytes, bytes.indexOf(text));
      await writeFile(join(path, name), bytes);
    }
  };
  return { path, run, edit, spoil: (text) => edit(text, (bytes, at) => bytes.fill(0, at, at + 1)) };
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
  t.true((await readdir(path)).length <= 10);
});

test('a snapshot outlasts the segments that later writes make useless', async (t) => {
  const store = await SegmentStore.open((await setUp(t, ['apple'])).path);
  const snapshot = store.snapshot();
  await store.write(new Map([['a', Buffer.from('apricot')]]));
  t.deepEqual([await contents(snapshot), await contents(store)], [['a=apple'], ['a=apricot']]);
  await store.close();
});

test('a torn last write is dropped, also after later runs', async (t) => {
  const { run, spoil } = await setUp(t, ['apple', 'banana']);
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
