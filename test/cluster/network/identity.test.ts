import { readdir, readFile, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import { loadIdentity } from '../../../cluster/network/identity.js';
import { temporaryDirectory } from './nodes.js';

test('racing first uses agree on one private key file, which later uses read', async (t) => {
  const directory = join(await temporaryDirectory(t), 'state');
  const file = join(directory, 'key');
  const identities = await Promise.all([1, 2, 3].map(() => loadIdentity(file)));
  const { peerId } = await loadIdentity(file);
  t.regex(peerId, /^12D3KooW/);
  t.true(identities.every((identity) => identity.peerId === peerId));
  t.is((await stat(file)).mode & 0o777, 0o600);
  t.deepEqual(await readdir(directory), ['key']);
});

test('a damaged key file is an error and is left as it is', async (t) => {
  const file = join(await temporaryDirectory(t), 'key');
  await loadIdentity(file);
  const good = await readFile(file);
  const flipped = (at) => Buffer.from(good.map((byte, index) => (index === at ? byte ^ 1 : byte)));
  for (const bytes of [Buffer.alloc(0), Buffer.from('text'), good.subarray(0, 36), flipped(10), flipped(50)]) {
    await writeFile(file, bytes);
    await t.throwsAsync(loadIdentity(file), { message: /^the key file \S+ is damaged: .+$/ });
    t.deepEqual(await readFile(file), bytes);
  }
});
