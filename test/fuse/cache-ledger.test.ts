/** The cases that a real kernel cannot be made to show on demand. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import test, { type ExecutionContext } from 'ava';
import { CacheLedger } from '../../fuse/cache/cache-ledger.js';
import type { Attributes } from '../../fuse/file-system.js';
import type { Notifier } from '../../fuse/wire/notifier.js';

const INO = 5;
const CHILD = 6;
const ATTRIBUTES = { ino: INO, mode: 0o644 } as Attributes;

function ledger(t: ExecutionContext, notifier: Partial<Notifier>, expireOnly = true, leaseMs = 10_000): CacheLedger {
  const fileSystem = { cacheableMs: () => leaseMs, forget: () => {} };
  const cache = new CacheLedger(fileSystem, notifier as Notifier, { expireOnly, directMmap: expireOnly });
  t.teardown(() => cache.stop());
  return cache;
}

test('an invalidation is repeated until the kernel has made the inode', async (t) => {
  let attempts = 0;
  const cache = ledger(t, { expireAttributes: () => ++attempts === 3 });
  cache.lookedUp(INO, 0, performance.now());
  cache.handOutAttributes(ATTRIBUTES, performance.now());
  await cache.invalidate(INO, true);
  t.is(attempts, 3);
  t.is(cache.invalidate(INO, true), undefined);
  t.is(attempts, 3);
});

test('the repeats end when the kernel forgets the inode', async (t) => {
  let attempts = 0;
  const cache = ledger(t, { expireAttributes: () => ++attempts === 0 });
  cache.lookedUp(INO, 0, performance.now());
  cache.handOutAttributes(ATTRIBUTES, performance.now());
  const invalidated = cache.invalidate(INO, true);
  cache.forgotten(INO, 1);
  await invalidated;
  t.is(attempts, 2);
});

test('time-outs stay within the lease and grow with the quiet time', (t) => {
  const cache = ledger(t, {}, true, 800);
  cache.invalidate(INO, true);
  const { contendedAt } = cache.record(INO);
  const timeouts = (quietMs: number): number[] => [
    cache.handOutAttributes(ATTRIBUTES, contendedAt + quietMs),
    cache.handOutName(INO, 'n', CHILD, contendedAt + quietMs),
  ];
  t.deepEqual([10, 160.5, 300.5, 4000].map(timeouts), [
    [0, 0],
    [160, 0],
    [300, 75],
    [750, 750],
  ]);
});

test('names are short-lived in a directory that this node is changing', (t) => {
  const cache = ledger(t, {});
  cache.directoryChanged(INO, 0);
  t.is(cache.handOutName(INO, 'present', CHILD, 7), 250);
  t.is(cache.handOutName(INO, 'absent', undefined, 7), 7);
  t.is(cache.handOutName(INO, 'present', CHILD, 1500), 1000);
});

test('without EXPIRE_ONLY the gate waits for short time-outs to lapse', async (t) => {
  const cache = ledger(t, { expireName: async () => t.fail() }, false);
  const start = performance.now();
  const timeoutMs = cache.handOutName(INO, 'n', CHILD, start);
  t.is(timeoutMs, 100);
  t.is(cache.invalidate(INO, false), undefined);
  t.is(cache.handOutAttributes(ATTRIBUTES, performance.now()), 0);
  await cache.record(INO).gate;
  t.true(performance.now() - start > timeoutMs);
  t.true(cache.handOutAttributes(ATTRIBUTES, performance.now()) > 0);
});

test("a contended inode's own names go behind their directory's gate, and the revoke does not wait", async (t) => {
  const expired: string[] = [];
  const expireName = (directory: number, name: string): Promise<void> => {
    expired.push(`${directory}/${name}`);
    return new Promise(() => {});
  };
  const cache = ledger(t, { expireName });
  const longAgo = performance.now() - 500;
  cache.handOutName(INO, 'own', CHILD, longAgo);
  cache.handOutName(INO, 'sibling', CHILD + 1, longAgo);
  t.is(cache.invalidate(CHILD + 1, false), undefined);
  t.falsy(cache.record(INO).gate);
  t.is(cache.invalidate(CHILD, true), undefined);
  t.deepEqual(expired, [`${INO}/own`]);
  t.truthy(cache.record(INO).gate);
  t.is(cache.handOutName(INO + 100, 'link', CHILD, performance.now()), 0);
});

test('a page invalidation stops holding up the revoke once a request waits', async (t) => {
  const cache = ledger(t, { dropPages: () => new Promise(() => {}) });
  const pages = cache.pagesOf(cache.record(INO), true);
  pages.opened(true);
  pages.transfer([]);
  let revoked = false;
  void Promise.resolve(cache.invalidate(INO, true)).then(() => {
    revoked = true;
  });
  await nextTurn();
  t.false(revoked);
  pages.transfer(new Promise(() => {}));
  await nextTurn();
  t.true(revoked);
  t.truthy(cache.record(INO).gate);
});

test("a late FORGET does not lose a directory's place", async (t) => {
  const dropped = [];
  const dropName = async (parent: number, name: string) => void dropped.push(`${parent}/${name}`);
  const cache = ledger(t, { expireAttributes: () => true, dropName });
  cache.places.handedOut(CHILD, { parent: INO, name: 'old' });
  cache.lookedUp(CHILD, 0, performance.now());
  cache.forgotten(CHILD, 3);
  cache.places.handedOut(CHILD, { parent: INO + 10, name: 'new' });
  await cache.places.pendingDrop(CHILD);
  t.deepEqual(dropped, [`${INO}/old`]);
});
