import ava, { type ExecutionContext } from 'ava';
import type { RangeLock } from './calls.js';
import { Demo } from './demo.js';
import { Flock } from './flags.js';
import { outcome, startUser, type User, untilWaiting } from './user.js';

const test = ava.serial;
const demo = new Demo('256M');

type LockType = RangeLock['type'];
type Locker = (user: User, fd: number, type: LockType, wait: boolean) => Promise<unknown>;

const range = (type: LockType, start = 0, length = 0): RangeLock => ({ type, start, length });
const FLOCKS = { read: Flock.SHARED, write: Flock.EXCLUSIVE, unlock: Flock.UNLOCK };
const KINDS: Record<string, Locker> = {
  fcntl: (user, fd, type, wait) => user.lock(fd, wait ? 'wait' : 'try', range(type)),
  OFD: (user, fd, type, wait) => user.lock(fd, wait ? 'ofdWait' : 'ofdTry', range(type)),
  flock: (user, fd, type, wait) => user.flock(fd, FLOCKS[type] | (wait ? 0 : Flock.TRY)),
};

interface Party {
  readonly user: User;
  readonly path: string;
  readonly fd: number;
}

/** A process on each node, with one file open. */
async function parties(t: ExecutionContext): Promise<[Party, Party, Party]> {
  const { sides, root } = await demo.workplace(t);
  await root.put(`${sides[0]}/f`, '0');
  const join = async (side: string, node: number): Promise<Party> => {
    const user = node === 0 ? root : await startUser(t);
    return { user, path: `${side}/f`, fd: await user.open(`${side}/f`, 'r+') };
  };
  return (await Promise.all(sides.map(join))) as [Party, Party, Party];
}

for (const [kind, locker] of Object.entries(KINDS)) {
  const attempt = ({ user, fd }: Party, type: LockType): Promise<string> => outcome(locker(user, fd, type, false));
  const wait = ({ user, fd }: Party, type: LockType): Promise<string> => outcome(locker(user, fd, type, true));

  test(`${kind}: readers share, and a writer waits for the last of them`, async (t) => {
    const [a, b, c] = await parties(t);
    t.deepEqual(
      [await attempt(a, 'read'), await attempt(b, 'read'), await attempt(c, 'write')],
      ['ok', 'ok', 'EAGAIN'],
    );
    const writing = wait(c, 'write').then(() => c.user.read(c.fd, 4, 0));
    await untilWaiting(c.user);
    await attempt(a, 'unlock');
    await b.user.write(b.fd, 'done', 0);
    await attempt(b, 'unlock');
    t.is(await writing, 'done');
    t.is(await attempt(a, 'read'), 'EAGAIN');
  });

  test(`${kind}: a signal ends a wait and leaves nothing behind, and a holder's death frees its lock`, async (t) => {
    const [a, b, c] = await parties(t);
    await attempt(a, 'write');
    await b.user.allowInterrupts();
    const interrupted = wait(b, 'write');
    await untilWaiting(b.user);
    const patient = wait(c, 'write');
    await untilWaiting(c.user);
    b.user.child.kill('SIGUSR2');
    t.is(await interrupted, 'EINTR');
    a.user.child.kill('SIGKILL');
    t.is(await patient, 'ok');
    t.is(await attempt(b, 'read'), 'EAGAIN');
  });

  test(`${kind}: a counter under the lock loses no step`, async (t) => {
    const all = await parties(t);
    const count = async (party: Party): Promise<void> => {
      for (let round = 0; round < 40; round++) {
        await wait(party, 'write');
        await party.user.write(party.fd, `${Number(await party.user.read(party.fd, 9, 0)) + 1}`, 0);
        await attempt(party, 'unlock');
      }
    };
    await Promise.all(all.map(count));
    t.is(await all[0].user.get(all[0].path), '120');
  });

  test(`${kind}: closing another descriptor of the file ${kind === 'fcntl' ? 'frees' : 'keeps'} the lock`, async (t) => {
    const [a, b] = await parties(t);
    await attempt(a, 'write');
    await a.user.get(a.path);
    t.is(await attempt(b, 'write'), kind === 'fcntl' ? 'ok' : 'EAGAIN');
    await a.user.close(a.fd);
    t.is(await wait(b, 'write'), 'ok');
  });
}

test('ranges split and merge, and F_GETLK on another node reports them', async (t) => {
  const [a, b] = await parties(t);
  const conflict = (lock: RangeLock): Promise<RangeLock> => b.user.lock(b.fd, 'test', lock);
  await a.user.lock(a.fd, 'try', range('write', 10, 20));
  await a.user.lock(a.fd, 'try', range('write', 30, 0));
  t.deepEqual(await conflict(range('read', 2 ** 40, 1)), range('write', 10, 0));
  await a.user.lock(a.fd, 'try', range('unlock', 50, 10));
  await a.user.lock(a.fd, 'try', range('read', 20, 5));
  t.deepEqual(await conflict(range('read', 20, 10)), range('write', 25, 25));
  t.deepEqual(await conflict(range('write', 22, 1)), range('read', 20, 5));
  t.is((await conflict(range('write', 0, 10))).type, 'unlock');
  t.is(await outcome(b.user.lock(b.fd, 'try', range('write', 50, 10))), 'ok');
  t.is(await outcome(b.user.lock(b.fd, 'ofdTry', range('write', 59, 2))), 'EAGAIN');
  t.is(await outcome(b.user.flock(b.fd, Flock.EXCLUSIVE | Flock.TRY)), 'ok');
});

test('a process that lost a lock cannot go on with the files that the lock guarded', async (t) => {
  const [a, b] = await parties(t);
  const bystander = await startUser(t);
  const journal = await b.user.open(`${b.path}-journal`, 'w');
  await b.user.fsync(journal);
  await KINDS.fcntl(b.user, b.fd, 'write', false);
  await b.user.write(b.fd, 'unsynced', 0);
  await demo.expel('node2');
  await KINDS.fcntl(a.user, a.fd, 'write', true);
  await a.user.put(`${a.path}-journal`, "the new holder's");
  await bystander.put(`${b.path}-other`, 'works');

  t.is(await outcome(b.user.read(b.fd, 1, 0)), 'ESTALE');
  t.is(await outcome(b.user.write(journal, 'late', 0)), 'EIO');
  t.is(await outcome(b.user.unlink(`${b.path}-journal`)), 'EIO');
  t.is(await a.user.get(`${a.path}-journal`), "the new holder's");
  t.is(await outcome(b.user.put(`${b.path}-later`, 'it has been told')), 'ok');
});
