import { openSync } from 'node:fs';
import { join } from 'node:path';
import koffi from 'koffi';
import { errnoName, lastErrno } from '../../fuse/libc.js';
import { AdminClient } from './admin-client.js';
import { HOME_FILES, runningPid } from './home.js';
import { poll } from './waiting.js';

const LOCK_EX = 2;
const LOCK_NB = 4;
const PREDECESSOR_MS = 5000;

const flock = koffi.load(null).func('int flock(int, int)');

/**
 * Takes the state directory for the life of this process. A killed daemon keeps the lock while one of its threads hangs
 * in its own dead mount, so `freePredecessor` runs before any wait, but never beside a daemon that is alive.
 */
export async function lockHome(home: string, freePredecessor: () => Promise<unknown>): Promise<void> {
  const fd = openSync(join(home, HOME_FILES.lock), 'a', 0o600);
  const tryLock = (): boolean => {
    if (flock(fd, LOCK_EX | LOCK_NB) === 0) return true;
    const cause = errnoName(lastErrno());
    if (cause !== 'EAGAIN') throw new Error(`cannot lock ${home}: ${cause}`);
    return false;
  };
  const refuseBeside = (pid: number | undefined): void => {
    if (pid) throw new Error(`another daemon (pid ${pid}) is already running in ${home}`);
  };
  if (tryLock()) return;
  // Its socket reveals a daemon in another pid namespace.
  refuseBeside(runningPid(home) ?? (await new AdminClient(home).call('identity', {}, 1000).catch(() => {}))?.pid);
  await freePredecessor();
  const locked = await poll(PREDECESSOR_MS, () => {
    refuseBeside(runningPid(home));
    return tryLock();
  });
  if (!locked) throw new Error(`another daemon still holds the lock on ${home}`);
}
