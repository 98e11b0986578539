import test from 'ava';
import fc from 'fast-check';
import { Claim } from '../../../cluster/locks/claim.js';
import { LockTable } from '../../../cluster/locks/lock-table.js';
import { posix } from './lock-cluster.js';

const BYTES = 12;
const KINDS = ['posix', 'flock'];
const OWNERS = [1n, 2n, 3n];

const byte = fc.nat(BYTES - 1);
const range = fc
  .tuple(fc.constantFrom(...KINDS), fc.constantFrom('shared', 'exclusive'), byte, byte)
  .map(([kind, type, a, b]) => ({ kind, type, start: BigInt(Math.min(a, b)), end: BigInt(Math.max(a, b)) }));
const step = fc.record({
  action: fc.constantFrom('lock', 'lock', 'lock', 'lock', 'unlock', 'releaseOwner', 'releaseHandle'),
  range,
  owner: fc.constantFrom(...OWNERS),
  handle: fc.nat(1),
});

/** The maximal runs of one type in an owner's bytes. */
function runsOf({ kind, owner, bytes }) {
  const runs = [];
  bytes.forEach((cell, index) => {
    if (!cell) return;
    if (bytes[index - 1]?.type === cell.type) runs.at(-1).end++;
    else runs.push({ kind, type: cell.type, owner, pid: Number(owner), start: BigInt(index), end: BigInt(index) });
  });
  return runs;
}

const describe = (locks) => locks.map((l) => `${l.kind} ${l.type} ${l.owner} ${l.pid} ${l.start}-${l.end}`).sort();

test('the table agrees with an array of bytes for each owner', (t) => {
  const property = fc.property(fc.array(step, { maxLength: 60, size: 'max' }), (steps) => {
    const table = new LockTable();
    const model = KINDS.flatMap((kind) => OWNERS.map((owner) => ({ kind, owner, bytes: Array(BYTES).fill(null) })));
    for (const { action, range, owner, handle } of steps) {
      const lock = { ...range, owner, pid: Number(owner) };
      const { bytes } = model.find((row) => row.kind === lock.kind && row.owner === owner);
      const span = [Number(lock.start), Number(lock.end) + 1];
      if (action === 'lock') {
        const inTheWay = model
          .filter((row) => row.kind === lock.kind && row.owner !== owner)
          .flatMap((row) =>
            runsOf(row)
              .filter((run) => run.start <= lock.end && run.end >= lock.start)
              .filter((run) => run.type === 'exclusive' || lock.type === 'exclusive')
              .slice(0, 1),
          );
        t.deepEqual(describe([...table.conflicts(lock)]), describe(inTheWay));
        if (inTheWay.length > 0) continue;
        const weakens = lock.type === 'shared' && bytes.slice(...span).some((cell) => cell?.type === 'exclusive');
        t.is(table.apply(lock, handle, 2), weakens);
        bytes.fill({ type: lock.type, handle }, ...span);
      } else if (action === 'unlock') {
        t.is(table.apply({ ...lock, type: 'unlock' }, handle, 1), bytes.slice(...span).some(Boolean));
        bytes.fill(null, ...span);
      } else if (action === 'releaseOwner') {
        t.is(table.releaseOwner(lock.kind, owner), bytes.some(Boolean));
        bytes.fill(null);
      } else {
        table.releaseHandle(handle);
        for (const row of model) row.bytes = row.bytes.map((cell) => (cell?.handle === handle ? null : cell));
      }
      t.deepEqual(describe(table.locks()), describe(model.flatMap(runsOf)));
      const startsPart = (cell, before) => cell && (cell.type !== before?.type || cell.handle !== before.handle);
      t.is(
        table.size,
        model.flatMap((row) => row.bytes.filter((cell, i) => startsPart(cell, row.bytes[i - 1]))).length,
      );
    }
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test('a claim covers a range when each of its bytes was claimed strongly enough', (t) => {
  const property = fc.property(fc.array(range, { maxLength: 8 }), range, (ranges, wanted) => {
    const enough = ranges.filter((r) => r.kind === wanted.kind && (r.type === 'exclusive' || wanted.type === 'shared'));
    let covered = true;
    for (let at = wanted.start; at <= wanted.end; at++) covered &&= enough.some((r) => r.start <= at && at <= r.end);
    t.is(new Claim(ranges).covers(wanted), covered);
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test('a split for which there is no room changes nothing', (t) => {
  const table = new LockTable();
  table.apply(posix('exclusive', 1), 1, 1);
  t.throws(() => table.apply(posix('unlock', 1, 5, 5), 1, 0), { code: 'ENOLCK' });
  t.throws(() => table.apply(posix('shared', 1, 5, 5), 1, 1), { code: 'ENOLCK' });
  t.deepEqual(table.locks(), [posix('exclusive', 1)]);
});
