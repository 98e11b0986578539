import { mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import test from 'ava';
import { diskStores } from '../../../cluster/storage/disk-stores.js';
import { LAST_KEY, StoreDamaged } from '../../../cluster/storage/store.js';

const NAME = 'g-state';
const changes = (values) =>
  new Map(Object.entries(values).map(([key, text]) => [key, text === undefined ? text : Buffer.from(text)]));
const texts = (entries) => entries.map(([key, value]) => `${key}=${value}`);

async function setUp(t, ...writes) {
  const directory = await mkdtemp(join(tmpdir(), 'shoal-store-'));
  t.teardown(() => rm(directory, { recursive: true }));
  const stores = diskStores(directory);
  const store = await stores.open(NAME);
  for (const values of writes) await store.write(changes(values));
  await store.close();
  const fileEnding = async (ending) => {
    const files = await readdir(join(directory, NAME));
    return join(
      directory,
      NAME,
      files.find((file) => file.endsWith(ending)),
    );
  };
  return { directory, stores, fileEnding };
}

async function flipByteOf(path: string, text: string): Promise<void> {
  const bytes = await readFile(path);
  bytes[bytes.indexOf(text)] ^= 1;
  await writeFile(path, bytes);
}

test('keys are bytes in order, and empty values and deletes last', async (t) => {
  const { stores } = await setUp(
    t,
    { '\xff\x00': 'd', '\x80': 'c', a: '', '\x00': 'a', gone: 'x' },
    { gone: undefined },
  );
  const store = await stores.open(NAME);
  t.deepEqual(texts(await store.scan('', LAST_KEY, Infinity)), ['\x00=a', 'a=', '\x80=c', '\xff\x00=d']);
  t.deepEqual(texts(await store.scan('a', '\xff\x00', 5)), ['a=', '\x80=c']);
  t.deepEqual(texts(await store.scan('a', LAST_KEY, 1)), ['a=']);
  t.is(store.get('a').length, 0);
  t.is(store.get('gone'), undefined);
  await store.close();
});

test('scans and snapshots do not see later writes', async (t) => {
  const store = await (await setUp(t, { a: 'old' })).stores.open(NAME);
  const snapshot = store.snapshot();
  const scan = store.scan('', LAST_KEY, 9);
  await store.write(changes({ a: 'new', b: 'new' }));
  t.deepEqual(texts(await scan), ['a=old']);
  t.deepEqual(texts(await snapshot.scan('', LAST_KEY, 9)), ['a=old']);
  t.is(`${snapshot.get('a')} ${store.get('a')}`, 'old new');
  await snapshot.close();
  await store.close();
});

test('a store in use is not taken for damaged', async (t) => {
  const { stores } = await setUp(t);
  const store = await stores.open(NAME);
  const error = await t.throwsAsync(stores.open(NAME), { message: /another process uses/ });
  t.false(error instanceof StoreDamaged);
  await store.close();
});

test('a flipped bit in a table fails the read, and the next open', async (t) => {
  const { stores, fileEnding } = await setUp(t, { a: 'precious' });
  await (await stores.open(NAME)).close();
  await flipByteOf(await fileEnding('.ldb'), 'precious');
  const store = await stores.open(NAME);
  t.throws(() => store.get('a'), { instanceOf: StoreDamaged });
  await t.throwsAsync(store.scan('', LAST_KEY, 9), { instanceOf: StoreDamaged });
  await store.close();
  await t.throwsAsync(stores.open(NAME), { instanceOf: StoreDamaged, message: /checksum/ });
});

test('a table whose footer points outside it is damage, not an I/O error', async (t) => {
  const { stores, fileEnding } = await setUp(t, { a: 'precious' });
  await (await stores.open(NAME)).close();
  const table = await fileEnding('.ldb');
  const bytes = await readFile(table);
  // The footer is the last 48 bytes, and starts with the offsets and sizes of two blocks.
  bytes.set([0, 0, 0xff, 0x7f, 0xff, 0x7f], bytes.length - 48);
  await writeFile(table, bytes);
  await t.throwsAsync(stores.open(NAME), { instanceOf: StoreDamaged, message: /Invalid argument/ });
});

test('a write that LevelDB skips in the middle of its log is noticed', async (t) => {
  const padding = 'x'.repeat(40_000);
  const { stores, fileEnding } = await setUp(t, { a: padding }, { b: 'precious' }, { c: padding }, { d: 'last' });
  await flipByteOf(await fileEnding('.log'), 'precious');
  await t.throwsAsync(stores.open(NAME), { instanceOf: StoreDamaged, message: /writes are missing/ });
});

test('a last write torn by a power cut is no damage', async (t) => {
  const { stores, fileEnding } = await setUp(t, { a: 'whole' }, { b: 'torn' });
  await flipByteOf(await fileEnding('.log'), 'torn');
  const store = await stores.open(NAME);
  t.deepEqual(texts(await store.scan('', LAST_KEY, 9)), ['a=whole']);
  await store.close();
});

for (const ending of ['CURRENT', '.ldb']) {
  test(`a store that lost its ${ending} file is damaged`, async (t) => {
    const { stores, fileEnding } = await setUp(t, { a: 'x' });
    await (await stores.open(NAME)).close();
    await rm(await fileEnding(ending));
    await t.throwsAsync(stores.open(NAME), { instanceOf: StoreDamaged });
  });
}

test('the last discarded store is kept aside', async (t) => {
  const { directory, stores } = await setUp(t, { a: 'first' });
  await stores.discard(NAME);
  const store = await stores.open(NAME);
  t.is(store.get('a'), undefined);
  await store.write(changes({ a: 'second' }));
  await store.close();
  await stores.discard(NAME);
  await stores.discard(NAME);
  t.deepEqual(await readdir(directory), [`${NAME}.discarded`]);
  const kept = await stores.open(`${NAME}.discarded`);
  t.is(`${kept.get('a')}`, 'second');
  await kept.close();
});

test('a removed store leaves nothing, not even one that was discarded before', async (t) => {
  const { stores, directory } = await setUp(t);
  await stores.discard(NAME);
  await (await stores.open(NAME)).close();
  await stores.remove(NAME);
  await stores.remove(NAME);
  t.deepEqual(await readdir(directory), []);
});
