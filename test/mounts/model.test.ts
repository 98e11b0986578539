/** `MODEL_SEEDS=7,8 MODEL_STEPS=20000` explores further. The temporary directory is the model. */
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import test from 'ava';
import { Demo } from './demo.js';
import { Model, portable } from './model.js';
import type { TreeEntry } from './tree.js';
import { startUser } from './user.js';

const SEEDS = (process.env.MODEL_SEEDS ?? '1,2').split(',').map(Number);
const STEPS = Number(process.env.MODEL_STEPS ?? 1000);
const STEPS_PER_LISTING = 10;
const STEPS_PER_COMPARISON = 250;

const demo = new Demo('1G');

/** Inode numbers become the first path of each inode, which keeps what they say about hard links. */
function comparable(tree: Record<string, TreeEntry>): unknown {
  const entries = Object.entries(tree);
  const firstPath = (ino: number): string | undefined => entries.find(([, entry]) => entry.ino === ino)?.[0];
  return Object.fromEntries(entries.map(([path, entry]) => [path, { ...portable(entry), ino: firstPath(entry.ino) }]));
}

for (const seed of SEEDS) {
  test.serial(`random operations through random nodes match a local directory (seed ${seed})`, async (t) => {
    const { sides, root } = await demo.workplace(t);
    const local = await mkdtemp(join(tmpdir(), 'shoal-model-'));
    t.teardown(() => rm(local, { recursive: true }));
    await root.chmod(local, 0o777);
    const alice = await startUser(t, { uid: 1001, gid: 2001, groups: [2002] });
    const bob = await startUser(t, { uid: 1002, gid: 2002 });
    const model = new Model(seed, [root, alice, bob], local, sides);
    await root.umask(0);

    const history: string[] = [];
    for (let count = 1; count <= STEPS; count++) {
      const { description, expected, actual } = await model.step();
      history.push(`${count}: ${description}`);
      if (!isDeepStrictEqual(actual, expected)) t.deepEqual(actual, expected, history.slice(-20).join('\n'));
      if (count % STEPS_PER_LISTING === 0) model.remember(await root.listTree(local));
      if (count % STEPS_PER_COMPARISON !== 0) continue;
      const first = await root.readTree(sides[0]);
      t.deepEqual(comparable(first), comparable(await root.readTree(local)), `the tree after step ${count}`);
      for (const side of sides.slice(1)) t.deepEqual(await root.readTree(side), first, `${side} after step ${count}`);
    }
  });
}
