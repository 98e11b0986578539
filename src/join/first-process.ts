/**
 * The duties of process 1, for a daemon that is a container's first process.
 *
 * It must not run beneath a separate init. When that is killed, the kernel kills the whole container at once, the mount's
 * guard included, and a thread that waits inside a notification then keeps the container from ever ending. As process 1,
 * the daemon keeps the guard alive for as long as it has such a thread.
 */
import koffi from 'koffi';

const ANY_CHILD = -1;
const WNOHANG = 1;

export function actAsInit(): void {
  const waitpid = koffi.load(null).func('int waitpid(int, void *, int)');
  const reapOrphans = (): void => {
    while (waitpid(ANY_CHILD, null, WNOHANG) > 0);
  };
  // Node first collects the children that it started itself.
  process.on('SIGCHLD', () => setImmediate(reapOrphans));
  // Process 1 gets no default action, and the daemon has no handlers yet while the node waits for its secret.
  for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) {
    process.on(signal, () => process.listenerCount(signal) === 1 && process.exit(0));
  }
}
