import { constants } from 'node:fs';
import { READ } from '../../cluster/tokens/token.js';
import { FsError } from '../../fuse/errno.js';
import type {
  AttributeChanges,
  Attributes,
  Callers,
  CopyOptions,
  DirectoryEntry,
  FileLock,
  FileSystem,
  Handle,
  Ino,
  KernelCache,
  Name,
  NewInode,
  OpenOptions,
  Protection,
  Result,
  Usage,
  WriteOptions,
} from '../../fuse/file-system.js';
import { after } from '../../fuse/result.js';
import { isFrozen } from '../metadata/frozen.js';
import { isDirectory, isRegular } from '../metadata/inode.js';
import { ROOT_INO } from '../metadata/keys.js';
import type { Change } from './lost-locks.js';
import type { OpenFile } from './open-files.js';
import type { Operations } from './operation.js';
import { allocate } from './operations/allocate.js';
import { readLink, setAttributes } from './operations/attributes.js';
import { copyRange } from './operations/copy.js';
import { listing } from './operations/listing.js';
import { link, lookup, make, remove } from './operations/names.js';
import { checkOpen, setProtection } from './operations/protection.js';
import { read } from './operations/read.js';
import { RemovalStreak } from './operations/removal-streak.js';
import { type Rename, rename } from './operations/rename.js';
import { seek } from './operations/seek.js';
import { TreeWalk } from './operations/tree-walk.js';
import { finishTruncation } from './operations/truncate.js';
import { write } from './operations/write.js';
import { getXattr, listXattrs, removeXattr, setXattr } from './operations/xattrs.js';
import type { Session } from './session.js';
import { usageAt } from './usage.js';
import type { Volume } from './volume.js';

/** The interface that the FUSE drivers call, mapped onto operations in a volume's session. */
export class ShoalFileSystem implements FileSystem {
  readonly root: Ino = ROOT_INO;
  readonly blockBytes: number;
  private readonly removals = new RemovalStreak();
  private readonly walk = new TreeWalk();
  private callers: Callers | undefined;

  constructor(private readonly volume: Volume) {
    this.blockBytes = volume.context.fileSystem().blockBytes;
  }

  attach(cache: KernelCache | undefined, callers?: Callers): void {
    this.volume.kernel = cache;
    this.callers = callers;
    if (cache) return;
    this.volume.current?.gate.dismissCalls();
    for (const handle of this.volume.files.handles()) this.release(handle);
  }

  cacheableMs(ino: Ino): number {
    return this.volume.cacheableMs(ino);
  }

  forget(ino: Ino): void {
    this.volume.current?.cache.forget(ino);
  }

  lookup(directory: Ino, name: Name): Result<Attributes | undefined> {
    return this.run((ops) => lookup(ops, directory, name));
  }

  getAttributes(ino: Ino): Result<Attributes> {
    return this.run((ops) => ops.inode(ino, READ).attributes());
  }

  setAttributes(ino: Ino, changes: AttributeChanges): Result<Attributes> {
    const thread = this.thread();
    return this.change(ino, (ops) => {
      if (changes.handle) this.volume.files.get(changes.handle);
      if (changes.size !== undefined) this.checkLocks(thread, 'contents');
      return setAttributes(ops, ino, changes);
    });
  }

  getProtection(ino: Ino): Result<Protection> {
    return this.run((ops) => {
      const { immutable, appendOnly } = ops.stableInode(ino).record;
      return { immutable, appendOnly };
    });
  }

  setProtection(ino: Ino, protection: Protection, privileged: boolean): Result<void> {
    return this.run((ops) => void setProtection(ops, ino, protection, privileged));
  }

  readLink(ino: Ino): Result<Name> {
    return this.run((ops) => readLink(ops, ino));
  }

  make(directory: Ino, name: Name, inode: NewInode): Result<Attributes> {
    return this.changeNames((ops) => make(ops, directory, name, inode));
  }

  create(
    directory: Ino,
    name: Name | undefined,
    inode: NewInode,
    flags: number,
  ): Result<{ attributes: Attributes; handle: Handle }> {
    return this.changeNames((ops) => {
      const attributes = make(ops, directory, name, inode);
      return { attributes, handle: this.volume.files.add(ops.cache.get(attributes.ino), flags) };
    });
  }

  link(ino: Ino, directory: Ino, name: Name): Result<Attributes> {
    return this.changeNames((ops) => link(ops, ino, directory, name));
  }

  unlink(directory: Ino, name: Name): Result<void> {
    return this.changeNames((ops) => remove(ops, this.removals, directory, name, false));
  }

  removeDirectory(directory: Ino, name: Name): Result<void> {
    return this.changeNames((ops) => remove(ops, this.removals, directory, name, true));
  }

  rename(from: Ino, fromName: Name, to: Ino, toName: Name, flags: number, caller: Rename['caller']): Result<void> {
    return this.changeNames((ops) => rename(ops, { from, fromName, to, toName, flags, caller }));
  }

  list(
    directory: Ino,
    cursor: number,
    limit: number,
    withAttributes: boolean,
    noAtime = false,
  ): Result<DirectoryEntry[]> {
    return this.volume.call(({ ops }) =>
      ops.run(listing(ops, this.walk, directory, cursor, limit, withAttributes, noAtime)),
    );
  }

  open(ino: Ino, { flags, clearSetId }: OpenOptions): Result<Handle> {
    if (flags & constants.O_TRUNC) {
      const thread = this.thread();
      return this.change(ino, (ops) => {
        this.checkLocks(thread, 'contents');
        setAttributes(ops, ino, { size: 0, clearSetId });
        return this.volume.files.add(ops.cache.get(ino), flags);
      });
    }
    return this.run((ops) => {
      const { record } = ops.stableInode(ino);
      if (!isRegular(record.mode)) throw new FsError(isDirectory(record.mode) ? 'EISDIR' : 'EINVAL');
      if (!isFrozen(ino)) checkOpen(record, flags);
      return this.volume.files.add(ops.cache.get(ino), flags);
    });
  }

  release(handle: Handle): void {
    const file = this.volume.files.remove(handle);
    if (!file) return;
    this.volume.current?.locks.releaseHandle(file.ino, handle);
    this.forget(file.ino);
  }

  read(handle: Handle, offset: number, length: number, direct: boolean, mountNoAtime = false): Result<Uint8Array[]> {
    return this.onFile(handle, ({ ops, reader }, { ino, flags, pattern }) => {
      const noAtime = mountNoAtime || (flags & constants.O_NOATIME) !== 0;
      return read(ops, reader, { ino, offset, length, pattern: direct ? undefined : pattern, noAtime });
    });
  }

  write(handle: Handle, offset: number, data: Uint8Array, options: WriteOptions): Result<number> {
    const thread = this.thread();
    return this.onFile(handle, ({ ops, compactor }, { ino }) => {
      this.checkLocks(thread, 'contents');
      return ops.run(() => write(ops, compactor.limitPieces, ino, offset, data, options)) as Result<number>;
    });
  }

  copyRange(
    from: Handle,
    sourceOffset: number,
    to: Handle,
    targetOffset: number,
    length: number,
    options: CopyOptions,
  ): Result<number> {
    const thread = this.thread();
    return this.onFile(to, async (session, { ino: target, flags }) => {
      const { ino: source, flags: sourceFlags, pattern } = this.volume.files.get(from);
      const noAtime = options.noAtime || (sourceFlags & constants.O_NOATIME) !== 0;
      this.checkLocks(thread, 'contents');
      const copy = { ...options, source, sourceOffset, target, targetOffset, length, pattern, noAtime };
      const bytes = await copyRange(session, copy);
      if (flags & constants.O_DSYNC) await this.commit(session, target);
      return bytes;
    });
  }

  sync(handle: Handle): Result<void> {
    return this.volume.call((session) => this.commit(session, this.volume.files.getForSync(handle).ino));
  }

  syncDirectory(directory: Ino): Result<void> {
    return this.volume.call((session) => this.commit(session, directory));
  }

  allocate(handle: Handle, offset: number, length: number, mode: number): Result<void> {
    const thread = this.thread();
    return this.onFile(handle, ({ ops, compactor }, { ino }) => {
      this.checkLocks(thread, 'contents');
      return allocate(ops, compactor.limitPieces, { ino, offset, length, mode });
    });
  }

  seek(handle: Handle, offset: number, what: 'data' | 'hole'): Result<number> {
    return this.onFile(handle, ({ ops }, { ino }) => seek(ops, ino, offset, what));
  }

  getXattr(ino: Ino, name: Name): Result<Uint8Array> {
    return this.run((ops) => getXattr(ops, ino, name));
  }

  listXattrs(ino: Ino): Result<Name[]> {
    return this.run((ops) => listXattrs(ops, ino));
  }

  setXattr(ino: Ino, name: Name, value: Uint8Array, flags: number, clearSetGid: boolean): Result<void> {
    return this.run((ops) => setXattr(ops, ino, { name, value }, flags, clearSetGid));
  }

  removeXattr(ino: Ino, name: Name): Result<void> {
    return this.run((ops) => removeXattr(ops, ino, name));
  }

  testLock(handle: Handle, lock: FileLock): Result<FileLock | undefined> {
    return this.onFile(handle, ({ ops, locks }, { ino }) => ops.run(() => locks.test(ino, lock)) as Result<FileLock>);
  }

  setLock(handle: Handle, lock: FileLock, wait: AbortSignal | undefined): Result<void> {
    return this.onFile(handle, ({ ops, locks }, { ino }) => {
      // Without a valid lease a claim means nothing, be it an old one or one that was granted during a long pause.
      const whenLeased = (next: () => Result<void>): Result<void> =>
        after(
          ops.run(() => {}),
          next,
        );
      return whenLeased(() => after(locks.set(ino, handle, lock, wait), () => whenLeased(() => {})));
    });
  }

  flush(handle: Handle, lockOwner: bigint): Result<void> {
    const { ino, failure } = this.volume.files.peek(handle);
    this.volume.current?.locks.releaseOwner(ino, lockOwner);
    this.volume.current?.cache.noteClose(ino);
    if (failure) throw failure;
  }

  usage(ino: Ino = this.root): Result<Usage> {
    return this.volume.call((session) => usageAt(session, ino));
  }

  private run<T>(operation: (ops: Operations) => T): Result<T> {
    return this.volume.call(({ ops }) => ops.run(() => operation(ops)));
  }

  private changeNames<T>(operation: (ops: Operations) => T): Result<T> {
    const thread = this.thread();
    return this.volume.call(({ ops }) => {
      this.checkLocks(thread, 'names');
      return ops.run(() => operation(ops));
    });
  }

  private thread(): number {
    return this.callers?.thread() ?? 0;
  }

  private checkLocks(thread: number, change: Change): void {
    const { lostLocks } = this.volume.files;
    if (!lostLocks.isEmpty && this.callers) lostLocks.check(this.callers.processOf(thread), change);
  }

  /** Runs an operation that may truncate, and frees all that it cut off before returning. */
  private change<T>(ino: Ino, operation: (ops: Operations) => T): Result<T> {
    return this.volume.call(({ ops }) => {
      const outcome = ops.run(() => ({
        value: operation(ops),
        done: ops.cache.get(ino).record.deadFrom === undefined,
      }));
      // The truncation itself has happened, so a failure to free the rest now is not the caller's.
      return after(outcome, ({ value, done }) =>
        done
          ? value
          : finishTruncation(ops, ino)
              .catch(() => {})
              .then(() => value),
      );
    });
  }

  private onFile<T>(handle: Handle, work: (session: Session, file: OpenFile) => Result<T>): Result<T> {
    return this.volume.call((session) => work(session, this.volume.files.get(handle)));
  }

  private commit(session: Session, ino: Ino): Promise<void> {
    this.volume.files.reportLoss(ino);
    return session.journal.commit();
  }
}
