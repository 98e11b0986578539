import test from 'ava';
import { CounterLedger, FileLedger, RowLedger } from './ledgers.js';
import { decodeRecords, encodeRecords, RECORD_BYTES } from './records.js';
import { HANG_MS, MAX_PAUSE_MS, Verdict } from './verdict.js';

/** A run that passes so far. Write 1 made node 1's file of four records, and write 2 changed the last two. */
function soundRun() {
  const verdict = new Verdict(() => {});
  verdict.fsck = 'clean';
  const file = new FileLedger('file', 1, verdict);
  file.announce(1, 4);
  file.acknowledge({ write: 1, birth: 1 }, 0, 4);
  file.acknowledge({ write: 2, birth: 1 }, 2, 2);
  file.expect({ node: 2 })(contents(1, [1, 1, 2, 2]));
  const violations = () => Object.fromEntries(Object.entries(verdict.counts).filter(([, count]) => count > 0));
  return { verdict, file, violations };
}

function bytesOf(birth: number, writes: number[]): Uint8Array {
  return new Uint8Array(Buffer.concat(writes.map((write, index) => encodeRecords({ write, birth }, index, 1))));
}

const contents = (birth: number, writes: number[]) => decodeRecords(bytesOf(birth, writes));

test('a run passes only with checked writes and a clean fsck', (t) => {
  const { verdict } = soundRun();
  t.is(verdict.checkedWrites, 2);
  t.regex(verdict.report(), /PASSED$/);
  verdict.fsck = 'not run';
  t.false(verdict.passed());
  t.false(Object.assign(new Verdict(() => {}), { fsck: 'clean' }).passed());
});

test('a write that an audit misses is lost, once', (t) => {
  const { verdict, file, violations } = soundRun();
  for (const node of [1, 2]) file.expect({ node, audit: true })(contents(1, [1, 1, 1, 1]));
  t.deepEqual(violations(), { lost: 1 });
  t.regex(verdict.report(), /Acknowledged writes lost: +1\n.*FAILED$/s);
});

test('old records, an old size and an old inode are stale', (t) => {
  const { verdict, file, violations } = soundRun();
  file.expect({ node: 2 })(contents(1, [1, 1, 2, 1]));
  file.expect({ node: 2, heldBirth: 1 })(contents(1, [1, 1, 2]));
  file.announce(3, 1);
  file.acknowledge({ write: 3, birth: 3 }, 0, 1);
  file.expect({ node: 2, heldBirth: 1 })(contents(1, [1, 1, 2, 2]));
  t.deepEqual(violations(), { stale: 2 });
  file.expect({ node: 2 })(contents(1, [1, 1, 2, 2]));
  t.deepEqual(violations(), { stale: 3 });
  t.false(verdict.passed());
});

test('a read may miss a write that was acknowledged after it began', (t) => {
  const { file, violations } = soundRun();
  const check = file.expect({ node: 2 });
  file.acknowledge({ write: 3, birth: 1 }, 3, 2);
  check(contents(1, [1, 1, 2, 2]));
  t.deepEqual(violations(), {});
});

test('an unacknowledged write binds once another node has seen it', (t) => {
  const { file, violations } = soundRun();
  file.expect({ node: 1 })(contents(1, [3, 1, 2, 2]));
  file.expect({ node: 2 })(contents(1, [1, 1, 2, 2]));
  file.expect({ node: 2 })(contents(1, [3, 1, 2, 2]));
  t.deepEqual(violations(), {});
  file.expect({ node: 3, audit: true })(contents(1, [1, 1, 2, 2]));
  t.deepEqual(violations(), { lost: 1 });
});

test('a flipped bit, zeros, a moved record and a torn end are wrong data', (t) => {
  const harms = [
    (bytes) => bytes.with(700, bytes[700] ^ 1),
    (bytes) => bytes.fill(0),
    (bytes) => bytes.copyWithin(0, RECORD_BYTES, 2 * RECORD_BYTES),
    (bytes) => bytes.subarray(0, -1),
  ];
  for (const harm of harms) {
    const { file, violations } = soundRun();
    file.expect({ node: 2 })(decodeRecords(harm(bytesOf(1, [1, 1, 2, 2]))));
    t.deepEqual(violations(), { wrong: 1 });
  }
});

test('the counter may neither repeat, fall back nor outrun the attempts', (t) => {
  const { verdict, violations } = soundRun();
  const counter = new CounterLedger(verdict);
  const [first, second, third] = [1, 2, 3].map((node) => counter.expect(node, 1));
  second(2);
  first(1);
  t.deepEqual(violations(), {});
  third(2);
  counter.expect(1, 0)(1);
  counter.expect(1, 0)(4);
  t.deepEqual(violations(), { lost: 2, wrong: 1 });
});

test('SQLite must keep its rows and its integrity', (t) => {
  const { verdict, violations } = soundRun();
  const rows = new RowLedger(verdict);
  rows.acknowledge(1);
  rows.expect(1)({ rows: [1, 2], integrity: 'ok' });
  t.deepEqual(violations(), {});
  rows.expect(1)({ rows: [2], integrity: 'row 2 missing from index' });
  t.deepEqual(violations(), { lost: 1, wrong: 1 });
});

test('errors and long pauses are allowed only to a victim during its fault, and hangs never', (t) => {
  const outcome = (node: number, startMs: number, tookMs: number, code?: string) => {
    const { verdict, violations } = soundRun();
    verdict.begin('kill', [1], 1000).endMs = 2000;
    verdict.judge({ node, workload: 'writer', startMs, endMs: startMs + tookMs, error: code && { code, message: '' } });
    return violations();
  };
  t.deepEqual(outcome(1, 900, MAX_PAUSE_MS, 'EIO'), {});
  t.deepEqual(outcome(2, 900, MAX_PAUSE_MS - 1), {});
  t.deepEqual(outcome(1, 1500, 1, 'ENOENT'), { error: 1 });
  t.deepEqual(outcome(1, 2500, 1, 'EIO'), { error: 1 });
  t.deepEqual(outcome(2, 1500, 1, 'EIO'), { error: 1 });
  t.deepEqual(outcome(2, 900, MAX_PAUSE_MS), { pause: 1 });
  t.deepEqual(outcome(1, 1500, HANG_MS), { hang: 1 });
});

test('after a failed write, one fsync of that name on that node may report the loss', (t) => {
  const { verdict } = soundRun();
  verdict.begin('partition', [1], 1000).endMs = 2000;
  const errorsAfter = (node: number, atMs: number, involved: object) => {
    const error = { code: 'EIO', message: '', involved };
    verdict.judge({ node, workload: 'writer', startMs: atMs, endMs: atMs + 1, error });
    return verdict.counts.error;
  };
  t.is(errorsAfter(1, 1500, { changed: ['f'] }), 0);
  t.is(errorsAfter(2, 9000, { synced: ['f'] }), 1);
  t.is(errorsAfter(1, 9000, { synced: ['g'] }), 2);
  t.is(errorsAfter(1, 9000, { changed: ['f'] }), 3);
  t.is(errorsAfter(1, 9000, { changed: ['f'], synced: ['f'] }), 3);
  t.is(errorsAfter(1, 9000, { synced: ['f'] }), 4);
});
