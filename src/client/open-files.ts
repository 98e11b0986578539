import { constants } from 'node:fs';
import { FsError } from '../../fuse/errno.js';
import type { Handle, Ino } from '../../fuse/file-system.js';
import { isFrozen } from '../metadata/frozen.js';
import type { CachedInode } from './cache/cached-inode.js';
import { LostLocks } from './lost-locks.js';
import { ReadPattern } from './operations/read.js';

const MAX_UNREPORTED_LOSSES = 100_000;

export interface OpenFile {
  readonly ino: Ino;
  /** Absent in a snapshot. */
  readonly fileset: number | undefined;
  readonly flags: number;
  readonly pattern: ReadPattern;
  /** Why the descriptor is useless, if it is. */
  failure: FsError | undefined;
}

const writes = (flags: number): boolean => (flags & (constants.O_WRONLY | constants.O_RDWR)) !== 0;

/** The descriptors of one mount. They outlive sessions, unless they lose something with one. */
export class OpenFiles {
  readonly lostLocks = new LostLocks();
  private readonly files = new Map<Handle, OpenFile>();
  private readonly counts = new Map<Ino, { opens: number; writers: number }>();
  /** Inodes that lost changes, until an `fsync` has said so. */
  private readonly losses = new Set<Ino>();
  private nextHandle = 1;

  add({ ino, record }: CachedInode, flags: number): Handle {
    if (isFrozen(ino) && writes(flags)) throw new FsError('EROFS');
    const fileset = isFrozen(ino) ? undefined : record.fileset;
    const count = this.counts.get(ino) ?? { opens: 0, writers: 0 };
    count.opens++;
    count.writers += Number(writes(flags));
    this.counts.set(ino, count);
    this.files.set(this.nextHandle, { ino, fileset, flags, pattern: new ReadPattern(), failure: undefined });
    return this.nextHandle++;
  }

  peek(handle: Handle): OpenFile {
    const file = this.files.get(handle);
    if (!file) throw new FsError('EBADF');
    return file;
  }

  /** Throws if the descriptor has lost something. */
  get(handle: Handle): OpenFile {
    const file = this.peek(handle);
    if (file.failure) throw file.failure;
    return file;
  }

  /** Like `get`. A failure that `fsync` reports is not reported again through a later descriptor. */
  getForSync(handle: Handle): OpenFile {
    const { ino, failure } = this.peek(handle);
    if (failure) this.losses.delete(ino);
    return this.get(handle);
  }

  remove(handle: Handle): OpenFile | undefined {
    const file = this.files.get(handle);
    const count = file && this.counts.get(file.ino);
    if (!file || !count) return undefined;
    this.files.delete(handle);
    this.lostLocks.close(handle);
    count.writers -= Number(writes(file.flags));
    if (--count.opens === 0) this.counts.delete(file.ino);
    return file;
  }

  handles(): Handle[] {
    return [...this.files.keys()];
  }

  inodes(): Ino[] {
    return [...this.counts.keys()];
  }

  isOpen(ino: Ino): boolean {
    return this.counts.has(ino);
  }

  isOpenForWriting(ino: Ino): boolean {
    return (this.counts.get(ino)?.writers ?? 0) > 0;
  }

  countIn(filesets: ReadonlySet<number>): number {
    return this.usableIn(filesets).length;
  }

  sever(filesets: ReadonlySet<number>): void {
    for (const file of this.usableIn(filesets)) file.failure = new FsError('ESTALE', 'the fileset was unlinked');
  }

  /** A session has ended with these inodes uncommitted, and with locks that processes took through these handles. */
  lose(inodes: readonly Ino[], lockHolders: ReadonlyMap<Handle, number>): void {
    const lost = new Set(inodes);
    const lockedInodes = new Set([...lockHolders.keys()].map((handle) => this.files.get(handle)?.ino));
    for (const file of this.files.values()) {
      // Lost locks come first: SQLite takes EIO from a read for a corrupt database.
      if (lockedInodes.has(file.ino)) file.failure = new FsError('ESTALE', 'locks were lost with the lease');
      else if (lost.has(file.ino)) file.failure ??= new FsError('EIO', 'unwritten data was lost with the lease');
    }
    this.lostLocks.add(lockHolders);
    for (const ino of inodes) this.losses.add(ino);
    for (const ino of this.losses) if (this.losses.size > MAX_UNREPORTED_LOSSES) this.losses.delete(ino);
  }

  /** An `fsync` must not vouch for changes that are gone, even through a descriptor opened since. */
  reportLoss(ino: Ino): void {
    if (this.losses.delete(ino)) throw new FsError('EIO', 'unwritten changes were lost with the lease');
  }

  private usableIn(filesets: ReadonlySet<number>): OpenFile[] {
    return [...this.files.values()].filter(({ fileset, failure }) => !failure && filesets.has(fileset ?? -1));
  }
}
