import test from 'ava';
import { IDLE_CLAIM_MS, MAX_LOCKS, MAX_WAITING_REQUESTS } from '../../../cluster/locks/lock-client.js';
import { flock, forever, LockCluster, posix, track } from './lock-cluster.js';

const INO = 7;

function start(nodeCount: number) {
  const cluster = new LockCluster(nodeCount);
  const { scheduler, network, clients } = cluster;
  const [a, b, c] = clients;
  /** The outcome of a call that does not wait: `done` or the error's code. */
  const attempt = async (client, lock, { ino = INO, handle = 1 } = {}) => {
    const outcome = track(() => client.set(ino, handle, lock, undefined));
    await scheduler.runUntil(() => outcome.state !== 'pending', 60_000);
    return outcome.state;
  };
  const wait = (client, lock, { ino = INO, handle = 1, signal = forever() } = {}) =>
    track(() => client.set(ino, handle, lock, signal));
  return { cluster, scheduler, network, a, b, c, attempt, wait };
}

test('a node that works alone sends nothing after its first lock', async (t) => {
  const { scheduler, network, a, attempt } = start(2);
  await attempt(a, posix('shared', 1, 0, 0));
  t.is(network.framesSent, 2);
  for (let round = 0; round < 100; round++) {
    t.is(a.set(INO, 1, posix('exclusive', 1, round, round + 5), undefined), undefined);
    t.is(a.set(INO, 1, flock('exclusive', 9), forever()), undefined);
    t.like(a.test(INO, posix('shared', 2, round + 5)), { pid: 1001 });
    a.releaseOwner(INO, 1n);
    a.releaseHandle(INO, 1);
    t.is(a.test(INO, posix('exclusive', 2)), undefined);
    await scheduler.runFor(1000);
  }
  t.is(network.framesSent, 2);
});

test('another node sees the real lock, not the claim', async (t) => {
  const { scheduler, a, b, attempt } = start(2);
  await attempt(a, posix('shared', 1, 10, 19));
  await attempt(a, posix('shared', 2, 20, 29));
  t.deepEqual(await scheduler.finish(b.test(INO, posix('exclusive', 1, 25))), {
    ...posix('shared', 0, 20, 29),
    pid: 0,
  });
  t.is(await attempt(b, posix('exclusive', 1, 19, 19)), 'EAGAIN');
  t.is(await attempt(b, posix('shared', 1, 0, 100)), 'done');
  t.is(await attempt(b, posix('exclusive', 1, 30)), 'done');
  t.is(await attempt(b, flock('exclusive', 1)), 'done');
  t.is(await attempt(a, posix('exclusive', 1, 10, 19)), 'EAGAIN');
});

for (const [name, release] of Object.entries({
  'an unlock': ({ a }) => a.set(INO, 1, posix('unlock', 1), undefined),
  'a downgrade': ({ a }) => a.set(INO, 1, posix('shared', 1), undefined),
  'a close': ({ a }) => a.releaseOwner(INO, 1n),
  'a last close': ({ a }) => a.releaseHandle(INO, 1),
  'a crash': ({ cluster }) => cluster.crash(1),
})) {
  test(`${name} wakes the waiters of other nodes at once`, async (t) => {
    const world = start(3);
    const { scheduler, a, b, c, attempt, wait } = world;
    await attempt(a, posix('exclusive', 1));
    const waits = [wait(b, posix('shared', 1)), wait(b, posix('shared', 2)), wait(c, posix('shared', 1, 5, 5))];
    await scheduler.runFor(2500);
    t.true(waits.every(({ state }) => state === 'pending'));
    release(world);
    await scheduler.runFor(5);
    t.true(waits.every(({ state }) => state === 'done'));
  });
}

test('a waiter gets the lock although the notice of the unlock was lost', async (t) => {
  const { scheduler, network, a, b, attempt, wait } = start(2);
  await attempt(a, posix('exclusive', 1));
  const waiter = wait(b, posix('exclusive', 1));
  await scheduler.runFor(100);
  network.isolate(1);
  a.releaseOwner(INO, 1n);
  network.heal();
  await scheduler.runFor(1000);
  t.is(waiter.state, 'done');
});

test('a trim that overtakes a grant waits for it', async (t) => {
  const { cluster, scheduler, a, b, attempt } = start(2);
  cluster.replyDelayMs = () => 100;
  const first = track(() => a.set(INO, 1, posix('exclusive', 1), undefined));
  await scheduler.runFor(10);
  cluster.replyDelayMs = () => 0;
  t.is(await attempt(b, posix('exclusive', 1)), 'EAGAIN');
  t.is(first.state, 'done');
});

test('a grant that arrives after a declaration is not used', async (t) => {
  const { cluster, scheduler, a, b, attempt } = start(2);
  cluster.replyDelayMs = () => 100;
  const first = track(() => a.set(INO, 1, posix('exclusive', 1), undefined));
  await scheduler.runFor(10);
  cluster.replyDelayMs = () => 0;
  cluster.manager.declare(1, a.declare());
  t.is(await attempt(b, posix('exclusive', 1)), 'done');
  await scheduler.runFor(200);
  t.is(first.state, 'EAGAIN');
});

test('nodes that lock again at once take turns', async (t) => {
  const { cluster, scheduler } = start(3);
  const turns = [];
  cluster.clients.forEach(async (client, index) => {
    while (turns.length < 60) {
      await client.set(INO, 1, flock('exclusive', 1), forever());
      turns.push(index);
      await new Promise((resolve) => scheduler.after(5, resolve));
      client.set(INO, 1, flock('unlock', 1), undefined);
    }
  });
  t.true(await scheduler.runUntil(() => turns.length >= 60, 500));
  for (let turn = 0; turn < 57; turn++) t.is(new Set(turns.slice(turn, turn + 3)).size, 3);
});

test('an interrupted wait ends at once and holds nothing, and its place goes to the next', async (t) => {
  const { scheduler, a, b, c, attempt, wait } = start(3);
  await attempt(a, posix('exclusive', 1));
  const controller = new AbortController();
  const first = wait(b, posix('exclusive', 1), { signal: controller.signal });
  await scheduler.runFor(10);
  const second = wait(c, posix('exclusive', 1));
  await scheduler.runFor(10);
  controller.abort();
  await scheduler.runFor(0);
  t.is(first.state, 'EINTR');
  a.releaseOwner(INO, 1n);
  await scheduler.runFor(5);
  t.is(second.state, 'done');
  t.is(b.holders().size, 0);
});

test('without a manager, a wait lasts and can be interrupted, and a try times out', async (t) => {
  const { cluster, scheduler, a, b, attempt, wait } = start(2);
  await attempt(a, posix('exclusive', 1));
  const controller = new AbortController();
  const interrupted = wait(b, posix('exclusive', 1), { signal: controller.signal });
  const patient = wait(b, posix('exclusive', 2));
  cluster.stopManager();
  t.is(await attempt(b, posix('shared', 3)), 'timeout');
  await scheduler.runFor(60_000);
  controller.abort();
  await scheduler.runFor(0);
  t.is(interrupted.state, 'EINTR');
  cluster.startManager();
  await scheduler.runFor(5000);
  t.is(patient.state, 'pending');
  a.releaseOwner(INO, 1n);
  await scheduler.runFor(5);
  t.is(patient.state, 'done');
});

test('a failed flock conversion loses the old lock, and a downgrade goes ahead of waiters', async (t) => {
  const { scheduler, a, b, attempt, wait } = start(2);
  await attempt(a, flock('shared', 1));
  await attempt(b, flock('shared', 1));
  t.is(await attempt(a, flock('exclusive', 1)), 'EAGAIN');
  t.is(await attempt(b, flock('exclusive', 1)), 'done');
  const waiter = wait(b, flock('exclusive', 2));
  t.is(await attempt(b, flock('shared', 1)), 'done');
  await scheduler.runFor(10);
  t.is(waiter.state, 'pending');
});

test("a last close frees its handle's locks and waits, and no others of the same owner", async (t) => {
  const { scheduler, a, attempt, wait } = start(1);
  await attempt(a, posix('exclusive', 1, 0, 9), { handle: 1 });
  a.releaseOwner(INO, 1n);
  await attempt(a, posix('exclusive', 1, 0, 9), { handle: 2 });
  await attempt(a, posix('exclusive', 5, 10, 19), { handle: 1 });
  await attempt(a, flock('shared', 5), { handle: 1 });
  const waiter = wait(a, posix('shared', 5, 0, 0), { handle: 1 });
  t.deepEqual(new Set(a.holders().keys()), new Set([2, 1]));
  a.releaseHandle(INO, 1);
  await scheduler.runFor(0);
  t.is(waiter.state, 'EINTR');
  t.deepEqual(new Set(a.holders().keys()), new Set([2]));
  t.deepEqual(a.declare(), [{ ino: INO, ranges: [{ kind: 'posix', type: 'exclusive', start: 0n, end: 9n }] }]);
});

test('the wait that closes a cycle over several inodes fails with EDEADLK', async (t) => {
  const { scheduler, a, attempt, wait } = start(1);
  for (const owner of [1, 2, 3]) await attempt(a, posix('exclusive', owner), { ino: owner });
  const waits = [1, 2, 3].map((owner) => wait(a, posix('exclusive', owner), { ino: (owner % 3) + 1 }));
  a.releaseOwner(3, 3n);
  await scheduler.runFor(10);
  t.deepEqual(
    waits.map(({ state }) => state),
    ['pending', 'done', 'EDEADLK'],
  );
});

test('locks and waiters beyond the limits fail with ENOLCK', async (t) => {
  const { a, attempt, wait } = start(1);
  await attempt(a, posix('exclusive', 1, 0, 0));
  for (let index = 1; index < MAX_LOCKS; index++) a.set(INO, 1, posix('exclusive', 1, 2 * index, 2 * index), undefined);
  t.is(await attempt(a, posix('exclusive', 1), { ino: 8 }), 'ENOLCK');
  a.releaseOwner(INO, 1n);
  t.is(await attempt(a, posix('exclusive', 1), { ino: 8 }), 'done');
  for (let index = 0; index < MAX_WAITING_REQUESTS; index++) wait(a, posix('shared', 2), { ino: 8 });
  t.throws(() => a.set(8, 1, posix('shared', 2), forever()), { code: 'ENOLCK' });
});

test('idle claims are given back, and claims with locks are kept', async (t) => {
  const { cluster, scheduler, a, b, attempt } = start(2);
  for (let ino = 1; ino <= 1500; ino++) await attempt(a, posix('exclusive', 1), { ino });
  for (let ino = 2; ino <= 1500; ino++) a.releaseOwner(ino, 1n);
  t.is(cluster.manager.claimedFiles, 1500);
  await scheduler.runFor(IDLE_CLAIM_MS + 5000);
  t.is(cluster.manager.claimedFiles, 1);
  t.is(await attempt(b, posix('shared', 1), { ino: 1 }), 'EAGAIN');
  t.is(await attempt(b, posix('shared', 1), { ino: 2 }), 'done');
  t.is(await attempt(a, posix('exclusive', 1), { ino: 2 }), 'EAGAIN');
});

test('after stop, waits and new locks fail with fenced', async (t) => {
  const { scheduler, a, attempt, wait } = start(1);
  await attempt(a, posix('exclusive', 1));
  const waiter = wait(a, posix('exclusive', 2));
  a.stop();
  await scheduler.runFor(0);
  t.is(waiter.state, 'fenced');
  t.is(await attempt(a, posix('shared', 1)), 'fenced');
  t.deepEqual(new Set(a.holders().keys()), new Set([1]));
});
