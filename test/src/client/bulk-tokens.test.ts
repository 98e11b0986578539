/** Tokens that are fetched and revoked many at a time, and on a guess. */
import { callsOf, scenario } from '../../sim/scenario.js';

const DIRECTORIES = ['0', '1', '2', '3', '4', '5', '6', '7'];
const FILES = ['a', 'b', 'c', 'd', 'e'];

async function plant(cluster, paths): Promise<void> {
  await paths.mkdir('tree');
  for (const directory of DIRECTORIES) {
    await paths.mkdir(`tree/${directory}`);
    for (const file of FILES) await paths.write(`tree/${directory}/${file}`, `${directory}${file}`);
  }
  await cluster.sleep(1000);
}

/** In the order of the listing, which is that of a walk. */
async function directoriesOf(paths): Promise<string[]> {
  return (await paths.fs.list(await paths.resolve('tree'), 2, 100, true)).map(({ name }) => name);
}

const modeOn = (host, ino: number): string => host.host.volume.current.cache.tokens.usable(ino).mode;

scenario('a revoke that must wait does not hold up those that came with it', {}, async (t, cluster, _a, b, c) => {
  await plant(cluster, b);
  const [pinned, ...others] = await Promise.all(FILES.map((file) => b.resolve(`tree/0/${file}`)));
  const { tokens } = cluster.hosts[1].host.volume.current.cache;
  tokens.pin(pinned);
  t.deepEqual(await c.list('tree/0'), FILES);
  t.deepEqual(
    [pinned, ...others].map((ino) => modeOn(cluster.hosts[2], ino)),
    ['none', 'read', 'read', 'read', 'read'],
  );
  tokens.unpin(pinned);
  t.is(`${await c.read('tree/0/a')}`, '0a');
});

scenario('files that are revoked together show their uncommitted changes', {}, async (t, cluster, _a, b, c) => {
  await plant(cluster, b);
  for (const file of ['b', 'd']) await b.write(`tree/0/${file}`, 'changed');
  const entries = await c.fs.list(await c.resolve('tree/0'), 2, 100, true);
  const sizes = Object.fromEntries(entries.map(({ name, attributes }) => [name, attributes.size]));
  t.deepEqual(sizes, { a: 2, b: 7, c: 2, d: 7, e: 2 });
});

scenario('a walk fetches the directories ahead of it, and sees later changes', {}, async (t, cluster, _a, b, c) => {
  await plant(cluster, b);
  const [first, second, ...rest] = await directoriesOf(c);
  for (const directory of [first, second]) await c.list(`tree/${directory}`);
  await cluster.sleep(50);
  const calls = await callsOf(cluster.hosts[2], async () => {
    for (const directory of rest) t.is(`${await c.read(`tree/${directory}/e`)}`, `${directory}e`);
  });
  t.deepEqual(calls, []);
  await b.rename(`tree/${rest[0]}/a`, `tree/${rest[0]}/f`);
  t.deepEqual(await c.list(`tree/${rest[0]}`), [...FILES.slice(1), 'f']);
});

scenario(
  'listing or removing one directory leaves the tokens in the others alone',
  {},
  async (t, cluster, _a, b, c) => {
    await plant(cluster, b);
    const [first, second] = await directoriesOf(c);
    const ino = await b.resolve(`tree/${second}/a`);
    await c.list(`tree/${first}`);
    t.is(modeOn(cluster.hosts[1], ino), 'exclusive');

    await c.list(`tree/${second}`);
    for (const directory of await directoriesOf(b)) await b.list(`tree/${directory}`);
    for (const file of FILES) await b.unlink(`tree/${first}/${file}`);
    await b.fs.removeDirectory(await b.resolve('tree'), first);
    t.is(modeOn(cluster.hosts[2], ino), 'read');
  },
);

scenario('a walk waits for no node that holds only files ahead of it', {}, async (t, cluster, _a, b, c) => {
  await plant(cluster, b);
  const [first, second, third] = await directoriesOf(c);
  const ino = await b.resolve(`tree/${third}/a`);
  const { cache } = cluster.hosts[1].host.volume.current;
  cache.tokens.pin(ino);
  await c.list(`tree/${first}`);
  const { clock } = cluster.hosts[2].host.volume.context.runtime;
  const since = clock.now();
  t.deepEqual(await c.list(`tree/${second}`), FILES);
  t.true(clock.now() - since < 50);
  cache.tokens.unpin(ino);
});

scenario('walks side by side fetch each token once', {}, async (t, cluster, _a, b, c) => {
  await plant(cluster, b);
  const directories = await directoriesOf(c);
  const { cache } = cluster.hosts[2].host.volume.current;
  const { tokens } = cache;
  const { accept } = tokens;
  const granted = [];
  tokens.accept = (grant) => granted.push(grant.id) && accept.call(tokens, grant);
  await Promise.all(directories.map((directory) => c.list(`tree/${directory}`)));
  t.is(granted.length, DIRECTORIES.length * FILES.length);
});

scenario('creating in a large directory stops asking the manager for each name', {}, async (t, cluster, _a, b, c) => {
  await b.mkdir('large');
  for (let n = 0; n < 5000; n++) await b.write(`large/old-${n}`, '');
  const create = async (from: number, to: number) => {
    for (let n = from; n < to; n++) await c.write(`large/new-${n}`, '');
  };
  await c.unlink('large/old-0');
  await create(0, 400);
  t.false((await callsOf(cluster.hosts[2], () => create(400, 500))).includes('entries'));
  const directory = await c.resolve('large');
  t.is(await c.fs.lookup(directory, 'old-0'), undefined);
  t.truthy(await c.fs.lookup(directory, 'old-4999'));
  t.is((await b.list('large')).length, 5499);
});
