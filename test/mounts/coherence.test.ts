/** Several nodes at work on the same files. */
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import ava, { type ExecutionContext } from 'ava';
import { Demo, type Sides } from './demo.js';
import { MIB } from './flags.js';
import { firstDifference, pattern } from './pattern.js';
import { outcome, shell, startUser, type User } from './user.js';

const test = ava.serial;
const demo = new Demo('512M');

/** Runs `work` at once on every node, each in a process of its own. */
async function everywhere<T>(
  t: ExecutionContext,
  sides: Sides,
  work: (user: User, side: string, node: number) => Promise<T>,
): Promise<T[]> {
  const users = await Promise.all(sides.map(() => startUser(t, { uid: 0, gid: 0 })));
  return Promise.all(users.map((user, node) => work(user, sides[node] as string, node)));
}

test('open descriptors see each write, growth and truncation from another node', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const fds = await Promise.all(sides.map((side) => root.open(`${side}/f`, 'w+')));
  for (let round = 0; round < 60; round++) {
    const [writer, ...readers] = [0, 1, 2].map((index) => fds[(round + index) % 3]) as [number, ...number[]];
    const data = pattern(round, 1 + ((round * 2731) % 9000));
    await root.write(writer, data, MIB - 4000);
    await root.truncate(writer, MIB - 4000 + data.length);
    const status = await root.fstat(writer);
    for (const fd of readers) {
      t.like(await root.fstat(fd), { ino: status.ino, size: status.size, mtimeNs: status.mtimeNs });
      t.is(firstDifference(await root.read(fd, 10_000, MIB - 4000), data), -1);
    }
  }
});

test('cached names, present or absent, follow another node', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b, c] = sides;
  for (let round = 0; round < 30; round++) {
    t.is(await outcome(root.stat(`${b}/d/e/f`)), 'ENOENT');
    await root.mkdir(`${a}/d`);
    await root.mkdir(`${c}/d/e`);
    await root.put(`${a}/d/e/f`, 'first');
    t.is(await root.get(`${b}/d/e/f`), 'first');
    await root.unlink(`${c}/d/e/f`);
    await root.put(`${b}/d/e/f`, 'second');
    await root.setXattr(`${c}/d/e/f`, 'user.round', `${round}`);
    t.deepEqual(
      [await root.get(`${a}/d/e/f`), await root.getXattr(`${a}/d/e/f`, 'user.round')],
      ['second', `${round}`],
    );
    await root.rename(`${a}/d`, `${a}/${round}`);
    t.is((await root.list(b)).length, round + 1);
  }
});

test('appends from all nodes stay whole and in order', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const linesOf = (node: number): string[] =>
    Array.from({ length: 300 }, (_, index) => `${node} ${index} ${'-'.repeat((index * 37) % 500)}`);
  await everywhere(t, sides, async (user, side, node) => {
    const fd = await user.open(`${side}/log`, 'a');
    for (const line of linesOf(node)) await user.write(fd, `${line}\n`);
  });
  for (const [node, side] of sides.entries()) {
    const lines = (await root.get(`${side}/log`)).split('\n');
    t.is(lines.length, 901);
    t.is(firstDifference(lines.filter((line) => line.startsWith(`${node} `)).join(), linesOf(node).join()), -1);
  }
});

for (const [stripeBytes, stripes] of [
  [777, 300],
  [MIB + 777, 12],
] as const) {
  test(`nodes fill one file in interleaved stripes of ${stripeBytes} bytes`, async (t) => {
    const { sides, root } = await demo.workplace(t);
    const data = pattern(1, stripes * stripeBytes);
    await root.put(`${sides[0]}/f`, '');
    await everywhere(t, sides, async (user, side, node) => {
      const fd = await user.open(`${side}/f`, 'r+');
      for (let at = node * stripeBytes; at < data.length; at += 3 * stripeBytes) {
        await user.write(fd, data.slice(at, at + stripeBytes), at);
      }
    });
    for (const side of sides) t.is(firstDifference(await root.get(`${side}/f`), data), -1);
  });
}

test('a race to make a name has one winner, and the losers can use what it made', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const names = Array.from({ length: 100 }, (_, index) => `${index}`);
  const results = await everywhere(t, sides, async (user, side, node) => {
    const outcomes: string[] = [];
    for (const name of names) {
      outcomes.push(await outcome(user.mkdir(`${side}/${name}`)));
      outcomes.push(await outcome(user.put(`${side}/${name}/only`, '', 'wx')));
      await user.put(`${side}/${name}/shared`, `${node}`, 'a');
    }
    return outcomes;
  });
  const count = (wanted: string): number => results.flat().filter((result) => result === wanted).length;
  t.deepEqual([count('ok'), count('EEXIST')], [200, 400]);
  for (const name of names) t.is([...(await root.get(`${sides[0]}/${name}/shared`))].sort().join(''), '012');
});

test('a file that is replaced by rename is always there, whole, and never older', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const last = 100;
  const version = (number: number): string => `${number} `.repeat(2000);
  await root.put(`${sides[0]}/current`, version(0));
  await everywhere(t, sides, async (user, side, node) => {
    for (let seen = 0; seen < last; ) {
      if (node === 0) {
        await user.put(`${side}/next`, version(seen + 1));
        await user.rename(`${side}/next`, `${side}/current`);
      }
      const text = await user.get(`${side}/current`);
      const number = Number.parseInt(text, 10);
      t.true(number >= seen && text === version(number));
      seen = number;
    }
  });
});

test('a directory is passed between parents by one node after another', async (t) => {
  const { sides, root } = await demo.workplace(t);
  await shell('mkdir -p 0/job/inner 1 2; touch 0/job/inner/f', sides[0]);
  // With two stages a node moves it back to where it last saw it.
  for (const [stages, nodes] of [
    [3, 2],
    [2, 3],
  ] as const) {
    for (let move = 0; move < 12; move++) {
      const side = sides[move % nodes];
      await root.rename(`${side}/${move % stages}/job`, `${side}/${(move + 1) % stages}/job`);
      if (move % 3 === 0) t.deepEqual(await root.list(`${side}/${(move + 1) % stages}/job/inner`), ['f']);
    }
  }
});

test('a working directory follows a move by another node', async (t) => {
  const [a, b] = (await demo.workplace(t)).sides;
  const script = `mkdir -p p/d q; cd p/d; mv '${b}/p/d' '${b}/q/e'; touch f; ls '${a}/q/e' '${a}/p' | grep -x f; /bin/pwd`;
  t.is(await shell(script, a), `f\n${a}/q/e`);
});

test('directories moved into each other at once never form a loop', async (t) => {
  const { sides, root } = await demo.workplace(t);
  await shell('for n in $(seq 0 7); do mkdir -p $n/0/in $n/1/in $n/2/in; done', sides[0]);
  const users = await Promise.all(sides.map(() => startUser(t)));
  for (let round = 0; round < 8; round++) {
    for (const side of sides) await root.listTree(`${side}/${round}`);
    const moves = users.map((user, node) => {
      const base = `${sides[node]}/${round}`;
      return outcome(user.rename(`${base}/${node}`, `${base}/${(node + 1) % 3}/in/moved`));
    });
    for (const result of await Promise.all(moves)) t.regex(result, /^(ok|ENOENT|EINVAL)$/);
    for (const side of sides) t.is((await root.listTree(`${side}/${round}`)).length, 7);
  }
});

test('a fight over the same names and mapped pages ends, and loses no write', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [rounds, laneBytes] = [60, 5000];
  await root.put(`${sides[0]}/pages`, '\0'.repeat(3 * laneBytes));
  await everywhere(t, sides, async (user, side, node) => {
    const fd = await user.open(`${side}/pages`, 'r+');
    const mapping = await user.map(fd, 3 * laneBytes);
    for (let round = 1; round <= rounds; round++) {
      await user.write(fd, pattern(round, laneBytes), node * laneBytes);
      await user.load(mapping, 3 * laneBytes);
      t.is(firstDifference(await user.read(fd, laneBytes, node * laneBytes), pattern(round, laneBytes)), -1);
      await user.put(`${side}/made`, 'text');
      t.regex(await outcome(user.rename(`${side}/made`, `${side}/moved`)), /^(ok|ENOENT)$/);
      t.regex(await outcome(user.get(`${side}/moved`)), /^(ok|ENOENT)$/);
      t.regex(await outcome(user.unlink(`${side}/moved`)), /^(ok|ENOENT)$/);
    }
  });
  for (const side of sides)
    t.is(firstDifference(await root.get(`${side}/pages`), pattern(rounds, laneBytes).repeat(3)), -1);
});

test('all nodes write to one SQLite database', async (t) => {
  const { sides } = await demo.workplace(t);
  await shell("sqlite3 db 'create table counter(n); insert into counter values (0)'", sides[0]);
  const script = "yes 'update counter set n = n + 1;' | head -30 | sqlite3 -bail -cmd '.timeout 50000' db";
  await Promise.all(sides.map((side) => shell(script, side)));
  t.is(await shell("sqlite3 db 'select n from counter; pragma integrity_check'", sides[1]), '90\nok');
});

test('a git repository is cloned on one node, built and committed to on a second, and checked on a third', async (t) => {
  const [a, b, c] = (await demo.workplace(t)).sides;
  const origin = await mkdtemp(join(tmpdir(), 'shoal-origin-'));
  t.teardown(() => rm(origin, { recursive: true }));
  const commit = 'git add -A; git -c user.name=test -c user.email=test@localhost commit -qm';
  await shell(
    `git init -q -b main .; mkdir parts docs; ln -s docs/1 README
    printf 'sum\\n*.o\\n' > .gitignore
    printf 'sum: sum.o $(patsubst %%.c,%%.o,$(wildcard parts/*.c))\\n' > Makefile
    printf '#include <stdio.h>\\nint total;\\nint main(void) { printf("%%d", total); }\\n' > sum.c
    for n in $(seq 10); do
      echo "extern int total; __attribute__((constructor)) static void add(void) { total += $n; }" > parts/$n.c
      for page in $(seq 30); do seq $((n * page * 10)) > docs/$((n * page)); done
      ${commit} "Add part $n"
    done`,
    origin,
  );
  await shell(`git clone -q 'file://${origin}' work`, a);
  t.is(await shell('make -s -j2; ./sum', `${b}/work`), '55');
  const edit = `sed -i s/10/100/ parts/10.c; git mv docs manual; make -s; ${commit} Change; git gc -q`;
  const head = await shell(`${edit}; git rev-parse HEAD`, `${b}/work`);
  t.is(await shell('git fsck --strict --full 2>&1; git status --porcelain; make -q; ./sum', `${c}/work`), '145');
  t.is(await shell('git rev-parse HEAD; git rev-list --count HEAD', `${c}/work`), `${head}\n11`);
  t.is(await shell('git status --porcelain; git log -1 --format=%s', `${a}/work`), 'Change');
});
