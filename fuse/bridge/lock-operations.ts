/** `fcntl` and `flock` locks. */
import { FsError } from '../errno.js';
import type { FileLock } from '../file-system.js';
import { after } from '../result.js';
import { LK_FLOCK, LOCK_TYPES } from '../wire/protocol.js';
import type { Request } from '../wire/request.js';
import type { Operation } from './context.js';

export const testLock: Operation = ({ fileSystem, device, files }, request) =>
  after(fileSystem.testLock(files.use(request.u64()).handle, readLock(request)), (conflict) => {
    const { start, end, type, pid } = conflict ?? { start: 0n, end: 0n, type: 'unlock', pid: 0 };
    device.reply(request, device.compose().exactU64(start).exactU64(end).u32(LOCK_TYPES.indexOf(type)).u32(pid));
  });

export const setLock: Operation = ({ fileSystem, device, files }, request) =>
  after(fileSystem.setLock(files.use(request.u64()).handle, readLock(request), undefined), () => device.reply(request));

export const waitForLock: Operation = ({ fileSystem, device, files, lockWaits }, request) => {
  const wait = new AbortController();
  const result = fileSystem.setLock(files.use(request.u64()).handle, readLock(request), wait.signal);
  if (!(result instanceof Promise)) return device.reply(request);
  lockWaits.set(request.unique, wait);
  return result.finally(() => lockWaits.delete(request.unique)).then(() => device.reply(request));
};

/** Every other request ends by itself, and applications do not expect EINTR from it. */
export const interrupt: Operation = ({ lockWaits }, request) => lockWaits.get(request.u64())?.abort();

/** `fuse_lk_in`, after the handle. */
function readLock(request: Request): FileLock {
  const owner = request.exactU64();
  const start = request.exactU64();
  const end = request.exactU64();
  const type = LOCK_TYPES[request.u32()];
  const pid = request.u32();
  if (!type) throw new FsError('EINVAL');
  return { kind: request.u32() & LK_FLOCK ? 'flock' : 'posix', type, owner, pid, start, end };
}
