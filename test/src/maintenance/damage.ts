import test from 'ava';
import { LAST_KEY } from '../../../cluster/storage/store.js';
import { EntryRecord } from '../../../src/metadata/records.generated.js';

export const GARBAGE = Buffer.from([0xff]);
export const entry = (ino, type) => EntryRecord.encode({ ino, type });

/** A check finds exactly the expected problems and changes nothing. Returns them. */
export async function finds(t, bench, expected) {
  const dump = () => bench.cluster.run(() => bench.state.scan('', LAST_KEY, 10_000));
  const before = await dump();
  const { problems } = await bench.check();
  const texts = problems.map(({ text }) => text);
  t.is(texts.length, expected.length, texts.join('\n'));
  for (const pattern of expected)
    t.true(
      texts.some((text) => pattern.test(text)),
      `${pattern} in\n${texts.join('\n')}`,
    );
  t.false(problems.some(({ repaired }) => repaired));
  t.deepEqual(await dump(), before);
  return texts;
}

/** Makes tests on the benches that `create` gives. After a repair, `intact` must pass unless the test has its own. */
export function damageTests(create, intact) {
  /** `damage` returns changes to every member's store. */
  function repairs(title, damage, expected, verify = intact) {
    test(`finds and repairs ${title}`, async (t) => {
      const bench = await create();
      await bench.damage(damage(bench) ?? []);
      const texts = await finds(t, bench, expected);
      const { problems } = await bench.check(true);
      t.deepEqual(
        problems.filter(({ repaired }) => !repaired),
        [],
      );
      t.deepEqual(
        problems.slice(0, texts.length).map(({ text }) => text),
        texts,
      );
      t.deepEqual((await bench.check()).problems, []);
      await bench.cluster.run(() => verify(t, bench));
      t.deepEqual(bench.cluster.errors(), []);
    });
  }

  function leavesAlone(title, damage, expected) {
    test(`reports and leaves alone ${title}`, async (t) => {
      const bench = await create();
      await bench.damage(damage(bench) ?? []);
      await finds(t, bench, expected);
      const { counts } = await bench.check();
      const report = await bench.check(true);
      t.true(report.problems.some(({ text, repaired }) => expected[0].test(text) && !repaired));
      t.deepEqual(report.counts, counts);
      t.deepEqual(bench.cluster.errors(), []);
    });
  }

  return { repairs, leavesAlone };
}
