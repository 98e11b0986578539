/** Operations on the bytes of an open file. */
import { constants } from 'node:fs';
import type { CachedPages } from '../cache/cached-pages.js';
import type { Result } from '../file-system.js';
import { after } from '../result.js';
import { READ_LOCKOWNER, SEEK_DATA, WriteFlag } from '../wire/protocol.js';
import { RequestCaller } from './caller.js';
import type { Operation } from './context.js';

const { O_APPEND, O_DIRECT, O_DSYNC } = constants;
/** The reply counts in 32 bits. */
const MAX_COPY_BYTES = 2 ** 31;

export const read: Operation = ({ fileSystem, device, files }, request) => {
  const { handle, pages } = files.use(request.u64());
  const offset = request.u64();
  const length = request.u32();
  // The kernel names a lock owner exactly when it transfers from or to the application's own memory.
  const paged = (request.u32() & READ_LOCKOWNER) === 0;
  const openFlags = request.skip(8).u32();
  const result = fileSystem.read(handle, offset, length, (openFlags & O_DIRECT) !== 0);
  if (paged) pages.transfer(result);
  return after(result, (pieces) => device.replyBytes(request, pieces));
};

export const write: Operation = ({ fileSystem, device, cache, files }, request) => {
  const { handle, record, pages, direct } = files.use(request.u64());
  const offset = request.u64();
  const length = request.u32();
  const writeFlags = request.u32();
  const openFlags = request.skip(8).u32();
  const data = request.skip(4).bytes(length);
  const paged = (writeFlags & WriteFlag.LOCKOWNER) === 0;
  const append = (openFlags & O_APPEND) !== 0 && (writeFlags & WriteFlag.CACHE) === 0;
  const clearSetId = writeFlags & WriteFlag.KILL_SUIDGID ? new RequestCaller(request) : undefined;
  // Only the direct path neither follows a synchronous write with FSYNC nor, on every kernel, drops the old pages.
  const bypassed = direct && !paged;

  const send = (): Result<number> => fileSystem.write(handle, offset, data, { append, clearSetId });
  const result =
    writeFlags & WriteFlag.CACHE ? writeBack(pages, () => cache.invalidate(record.ino, false), send) : send();
  if (result instanceof Promise) device.lendBuffer(result);
  if (paged) pages.transfer(result);
  return after(result, (writtenAt) => {
    if (clearSetId) cache.setIdCleared(record);
    const misplaced = writtenAt !== offset;
    if (misplaced) pages.doubtSize();
    const dropped = bypassed || misplaced ? pages.invalidate() : undefined;
    // A paged write may hold a page locked until it is answered. The gate covers the time until that page is gone.
    const ready = paged ? undefined : dropped;
    const durable = bypassed && openFlags & O_DSYNC ? after(ready, () => fileSystem.sync(handle)) : ready;
    return after(durable, () => device.reply(request, device.compose().u32(length).u32(0)));
  });
};

/** The kernel writes back both files' dirty pages beforehand, and afterwards drops the target's and raises its size. */
export const copyRange: Operation = ({ fileSystem, device, cache, files }, request) => {
  const source = files.use(request.u64());
  const sourceOffset = request.u64();
  const target = files.use(request.skip(8).u64());
  const targetOffset = request.u64();
  const length = Math.min(request.u64(), MAX_COPY_BYTES);
  // As with `fallocate`, the clearing is left to the daemon without a flag.
  const clearSetId = request.uid === 0 ? undefined : new RequestCaller(request);
  const copied = fileSystem.copyRange(source.handle, sourceOffset, target.handle, targetOffset, length, { clearSetId });
  return after(copied, (bytes) => {
    if (clearSetId) cache.setIdCleared(target.record);
    device.reply(request, device.compose().u32(bytes).u32(0));
  });
};

export const sync: Operation = ({ fileSystem, device, files }, request) =>
  after(fileSystem.sync(files.use(request.u64()).handle), () => device.reply(request));

export const syncDirectory: Operation = ({ fileSystem, device }, request, ino) =>
  after(fileSystem.syncDirectory(ino), () => device.reply(request));

export const allocate: Operation = ({ fileSystem, device, cache, files }, request, ino) => {
  const { handle, record } = files.use(request.u64());
  const allocated = fileSystem.allocate(handle, request.u64(), request.u64(), request.u32());
  return after(allocated, () => {
    if (request.uid === 0) return device.reply(request);
    // The kernel leaves the clearing to the daemon, but has no flag to ask for it here.
    return after(fileSystem.setAttributes(ino, { clearSetId: new RequestCaller(request), handle }), () => {
      cache.setIdCleared(record);
      device.reply(request);
    });
  });
};

export const seek: Operation = ({ fileSystem, device, files }, request) => {
  const { handle } = files.use(request.u64());
  const found = fileSystem.seek(handle, request.u64(), request.u32() === SEEK_DATA ? 'data' : 'hole');
  return after(found, (offset) => device.reply(request, device.compose().u64(offset)));
};

/** The kernel keeps a mapped page whose write was refused, and would show readers bytes that the file does not have. */
function writeBack(pages: CachedPages, invalidate: () => Result<void>, send: () => Result<number>): Result<number> {
  const refused = (error: unknown): never => {
    pages.transfer(undefined);
    // The attributes go too, or a read would not stop at the gate.
    void invalidate();
    throw error;
  };
  try {
    const result = send();
    return result instanceof Promise ? result.catch(refused) : result;
  } catch (error) {
    return refused(error);
  }
}
