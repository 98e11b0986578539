import test from 'ava';
import fc from 'fast-check';
import {
  conflicts,
  covers,
  EXCLUSIVE,
  LAST_BLOCK,
  NONE,
  READ,
  REFERENCE,
  writeToken,
} from '../../../cluster/tokens/token.js';
import { TokenTable } from '../../../cluster/tokens/token-table.js';

const ask = (table, holder, wanted) => {
  table.request(9, { holder, wanted, clearOnly: false, tag: holder });
  return table.takeEffects();
};
const answer = (table, holder, kept) => {
  table.revoked(9, holder, kept);
  return table.takeEffects();
};
const brief = (effects) =>
  effects.map(({ kind, holder, tag, token }) => `${kind} ${holder ?? tag ?? ''} ${token?.mode ?? ''}`.trim());

test('a writer is granted only when the last reader has answered', (t) => {
  const table = new TokenTable();
  t.deepEqual(brief([...ask(table, 1, READ), ...ask(table, 2, READ)]), ['grant 1 read', 'grant 2 read']);
  t.deepEqual(brief(ask(table, 3, EXCLUSIVE)), ['revoke 1', 'revoke 2']);
  t.deepEqual(answer(table, 1, NONE), []);
  t.deepEqual(brief(answer(table, 2, REFERENCE)), ['grant 3 exclusive']);
});

test('a reader does not overtake a waiting writer', (t) => {
  const table = new TokenTable();
  ask(table, 1, READ);
  ask(table, 2, EXCLUSIVE);
  t.deepEqual(ask(table, 3, READ), []);
  t.is(table.tryGrant(9, 4, READ), undefined);
  t.deepEqual(brief(answer(table, 1, NONE)), ['grant 2 exclusive', 'revoke 2']);
});

test('a lone writer gets the whole inode, and a second one all that the first leaves', (t) => {
  const table = new TokenTable();
  t.deepEqual(ask(table, 1, writeToken(0, 1))[0].token, EXCLUSIVE);
  ask(table, 2, writeToken(50, 51));
  t.deepEqual(answer(table, 1, writeToken(0, 50))[0].token, writeToken(50, LAST_BLOCK));
});

test('one of several writers gives up its own token before it gets another', (t) => {
  const table = new TokenTable();
  table.adopt(1, 9, writeToken(0, 50));
  t.deepEqual(brief(ask(table, 1, READ)), ['revoke 1']);
});

test('a dead holder blocks nobody, and an object is unused only when its last reference goes', (t) => {
  const table = new TokenTable();
  table.adopt(1, 9, EXCLUSIVE);
  table.adopt(3, 9, REFERENCE);
  ask(table, 2, EXCLUSIVE);
  table.drop(1);
  table.release(9, 2);
  t.deepEqual(brief(table.takeEffects()), ['grant 2 exclusive']);
  table.release(9, 3);
  t.deepEqual(brief(table.takeEffects()), ['unused']);
});

test('in any order of events no tokens conflict, and every request ends', (t) => {
  const range = fc.tuple(fc.nat(6), fc.integer({ min: 1, max: 3 })).map(([start, n]) => writeToken(start, start + n));
  const event = fc.record({
    holder: fc.integer({ min: 1, max: 4 }),
    action: fc.constantFrom('ask', 'ask', 'answer', 'answer', 'release', 'drop'),
    wanted: fc.oneof(fc.constantFrom(READ, EXCLUSIVE), range),
  });
  const property = fc.property(fc.array(event, { maxLength: 80 }), (events) => {
    const table = new TokenTable();
    const open = new Set();
    const revoking = new Set();
    const absorb = () => {
      for (const { kind, holder, tag, token } of table.takeEffects()) {
        if (kind === 'revoke') revoking.add(holder);
        else if (kind !== 'unused') t.true(open.delete(tag));
        if (kind === 'grant') t.true(covers(token, tag.wanted));
      }
      const held = table.holdingsOf(9);
      t.false(held.some((a) => held.some((b) => a !== b && conflicts(a.token, b.token))));
    };
    for (const { holder, action, wanted } of events) {
      const tag = { wanted };
      if (action === 'ask' && open.add(tag)) table.request(9, { holder, wanted, clearOnly: false, tag });
      if (action === 'answer' && revoking.delete(holder)) table.revoked(9, holder, REFERENCE);
      if (action === 'release') table.release(9, holder);
      if (action === 'drop') table.drop(holder);
      absorb();
    }
    for (const holder of revoking) {
      revoking.delete(holder);
      table.revoked(9, holder, NONE);
      absorb();
    }
    t.is(open.size, 0);
  });
  fc.assert(property, { seed: 1, numRuns: 150 });
});
