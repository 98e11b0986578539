import { constants } from 'node:fs';
import { FsError } from './errno.js';
import type { FileSystem, Handle, Ino, Result } from './file-system.js';
import type { MountFlags } from './mount-flags.js';
import { after } from './result.js';

const WRITING = constants.O_WRONLY | constants.O_RDWR | constants.O_TRUNC;

/**
 * A file system as one mount shows it, with the flags that the kernel leaves to a FUSE daemon. It also enforces `ro`,
 * which root could lift in the kernel alone. `flags` gives those in force.
 */
export function mountedView(inner: FileSystem, flags: () => MountFlags): FileSystem {
  let commits = 0;

  const checkWritable = (): void => {
    if (flags().ro) throw new FsError('EROFS');
  };
  const commit = async (sync: () => Result<void>): Promise<void> => {
    commits++;
    try {
      await sync();
    } finally {
      // Not before the driver has replied.
      setImmediate(() => commits--);
    }
  };
  const change = <T>(durable: boolean, sync: () => Result<void>, work: () => Result<T>): Result<T> => {
    checkWritable();
    return durable ? after(work(), (result) => commit(sync).then(() => result)) : work();
  };
  const changeNames = <T>(directory: Ino, work: () => Result<T>): Result<T> =>
    change(flags().sync || flags().dirsync, () => inner.syncDirectory(directory), work);
  const changeInode = <T>(ino: Ino, work: () => Result<T>): Result<T> =>
    change(flags().sync, () => inner.syncDirectory(ino), work);
  const changeData = <T>(handle: Handle, work: () => Result<T>): Result<T> =>
    change(flags().sync, () => inner.sync(handle), work);
  const opening = <T>(durable: boolean, opened: Result<T>, handleOf: (result: T) => Handle): Result<T> => {
    if (!durable) return opened;
    return after(opened, async (result) => {
      try {
        await commit(() => inner.sync(handleOf(result)));
        return result;
      } catch (error) {
        inner.release(handleOf(result));
        throw error;
      }
    });
  };

  return {
    root: inner.root,
    blockBytes: inner.blockBytes,
    // A result that has waited for a commit may be that of a token which has gone and come back.
    cacheableMs: (ino) => (commits > 0 ? 0 : inner.cacheableMs(ino)),

    list: (directory, cursor, limit, withAttributes) =>
      inner.list(directory, cursor, limit, withAttributes, flags().ro || flags().noatime || flags().nodiratime),
    read: (handle, offset, length, direct) => inner.read(handle, offset, length, direct, flags().ro || flags().noatime),

    open(ino, options) {
      if (options.flags & WRITING) checkWritable();
      const truncates = (options.flags & constants.O_TRUNC) !== 0;
      return opening(flags().sync && truncates, inner.open(ino, options), (handle) => handle);
    },
    create(...args) {
      checkWritable();
      return opening(flags().sync || flags().dirsync, inner.create(...args), ({ handle }) => handle);
    },
    make: (directory, ...rest) => changeNames(directory, () => inner.make(directory, ...rest)),
    link: (ino, directory, name) => changeNames(directory, () => inner.link(ino, directory, name)),
    unlink: (directory, name) => changeNames(directory, () => inner.unlink(directory, name)),
    removeDirectory: (directory, name) => changeNames(directory, () => inner.removeDirectory(directory, name)),
    rename: (from, ...rest) => changeNames(from, () => inner.rename(from, ...rest)),
    setAttributes: (ino, changes) => changeInode(ino, () => inner.setAttributes(ino, changes)),
    setProtection: (ino, ...rest) => changeInode(ino, () => inner.setProtection(ino, ...rest)),
    setXattr: (ino, ...rest) => changeInode(ino, () => inner.setXattr(ino, ...rest)),
    removeXattr: (ino, name) => changeInode(ino, () => inner.removeXattr(ino, name)),
    write: (handle, offset, data, options) => changeData(handle, () => inner.write(handle, offset, data, options)),
    copyRange: (source, sourceOffset, target, targetOffset, length, options) =>
      changeData(target, () =>
        inner.copyRange(source, sourceOffset, target, targetOffset, length, { ...options, noAtime: flags().noatime }),
      ),
    allocate: (handle, ...rest) => changeData(handle, () => inner.allocate(handle, ...rest)),

    attach: (cache, callers) => inner.attach(cache, callers),
    forget: (ino) => inner.forget(ino),
    lookup: (directory, name) => inner.lookup(directory, name),
    getAttributes: (ino) => inner.getAttributes(ino),
    getProtection: (ino) => inner.getProtection(ino),
    readLink: (ino) => inner.readLink(ino),
    release: (handle) => inner.release(handle),
    sync: (handle) => inner.sync(handle),
    syncDirectory: (directory) => inner.syncDirectory(directory),
    seek: (handle, offset, what) => inner.seek(handle, offset, what),
    getXattr: (ino, name) => inner.getXattr(ino, name),
    listXattrs: (ino) => inner.listXattrs(ino),
    testLock: (handle, lock) => inner.testLock(handle, lock),
    setLock: (handle, lock, wait) => inner.setLock(handle, lock, wait),
    flush: (handle, lockOwner) => inner.flush(handle, lockOwner),
    usage: (ino) => inner.usage(ino),
  };
}
