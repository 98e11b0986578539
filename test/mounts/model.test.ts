/** `MODEL_SEEDS=7,8 MODEL_STEPS=20000` explores further. The temporary directory is the model. */
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import test from 'ava';
import { Demo, type Sides } from './demo.js';
import { Model, portable } from './model.js';
import { ModelSnapshots, type Snapshot } from './model-snapshots.js';
import type { TreeEntry } from './tree.js';
import { startUser } from './user.js';

const SEEDS = (process.env.MODEL_SEEDS ?? '1,2').split(',').map(Number);
const STEPS = Number(process.env.MODEL_STEPS ?? 1000);
const STEPS_PER_LISTING = 10;
const STEPS_PER_COMPARISON = 250;
const KEPT_SNAPSHOTS = 2;

const demo = new Demo('1G');

/** Inode numbers become the first path of each inode, which keeps what they say about hard links. */
function comparable(tree: Record<string, TreeEntry>): unknown {
  const entries = Object.entries(tree);
  const firstPath = (ino: number): string | undefined => entries.find(([, entry]) => entry.ino === ino)?.[0];
  return Object.fromEntries(entries.map(([path, entry]) => [path, { ...portable(entry), ino: firstPath(entry.ino) }]));
}

for (const seed of SEEDS) {
  test.serial(`random operations through random nodes match a local directory (seed ${seed})`, async (t) => {
    const { sides: workplace, root } = await demo.workplace(t);
    const scratch = await mkdtemp(join(tmpdir(), 'shoal-model-'));
    t.teardown(() => rm(scratch, { recursive: true }));
    const snapshots = new ModelSnapshots(demo, workplace, scratch);
    await snapshots.prepare();
    const { sides, local } = snapshots;
    const alice = await startUser(t, { uid: 1001, gid: 2001, groups: [2002] });
    const bob = await startUser(t, { uid: 1002, gid: 2002 });
    const model = new Model(seed, [root, alice, bob], local, sides);
    await root.umask(0);

    const compare = async (expected: string, [first, ...others]: Sides, when: string): Promise<void> => {
      const tree = await root.readTree(first);
      t.deepEqual(comparable(tree), comparable(await root.readTree(expected)), `${first} ${when}`);
      for (const side of others) t.deepEqual(await root.readTree(side), tree, `${side} ${when}`);
    };

    const history: string[] = [];
    for (let count = 1; count <= STEPS; count++) {
      const { description, expected, actual } = await model.step();
      history.push(`${count}: ${description}`);
      if (!isDeepStrictEqual(actual, expected)) t.deepEqual(actual, expected, history.slice(-20).join('\n'));
      if (count % STEPS_PER_LISTING === 0) model.remember(await root.listTree(local));
      if (count % STEPS_PER_COMPARISON !== 0) continue;
      // Before the comparison, whose reads would make the nodes commit.
      await snapshots.take();
      await compare(local, sides, `after step ${count}`);
      if (snapshots.all.length <= KEPT_SNAPSHOTS) continue;
      const chosen = (among: number): Snapshot =>
        snapshots.all[(seed + count / STEPS_PER_COMPARISON) % among] as Snapshot;
      // The local files get new inodes, which their descriptors would not follow.
      await model.closeAll();
      await snapshots.restore(chosen(KEPT_SNAPSHOTS));
      await compare(local, sides, `after the restore at step ${count}`);
      const doomed = chosen(KEPT_SNAPSHOTS + 1);
      await compare(doomed.copy, doomed.sides, `after step ${count}`);
      await snapshots.delete(doomed);
    }
    for (const { copy, sides } of snapshots.all) await compare(copy, sides, 'at the end');
    t.regex(await demo.shoal(1, 'mmfsck', 'fs0', '-n'), /clean/);
  });
}
