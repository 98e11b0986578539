import { constants } from 'node:fs';
import type { CacheLedger } from '../cache/cache-ledger.js';
import type { CachedPages } from '../cache/cached-pages.js';
import type { InodeRecord } from '../cache/inode-record.js';
import { FsError } from '../errno.js';
import type { FileSystem, Handle, Ino } from '../file-system.js';
import { O_ACCMODE, OpenReplyFlag } from '../wire/protocol.js';

/** A file that changed hands this recently is likely to do so again before its pages pay off. */
const CONTENDED_FOR_MS = 1000;

export interface OpenFile {
  readonly handle: Handle;
  readonly record: InodeRecord;
  readonly pages: CachedPages;
  readonly readable: boolean;
  /** Whether `read` and `write` bypass the page cache. */
  readonly direct: boolean;
  /** Set until this open is known to have dropped the pages that were stale in that epoch. */
  dropsEpoch: number | undefined;
}

/** The kernel's open files, and how each uses the page cache. */
export class OpenFiles {
  private readonly files = new Map<Handle, OpenFile>();
  private stopped = false;

  constructor(
    private readonly fileSystem: FileSystem,
    private readonly cache: CacheLedger,
  ) {}

  /** Returns the flags for the reply. */
  add(ino: Ino, handle: Handle, openFlags: number, isNew: boolean): number {
    if (this.stopped) {
      this.fileSystem.release(handle);
      throw new FsError('ENOTCONN');
    }
    const record = this.cache.record(ino);
    const pages = this.cache.pagesOf(record, isNew);
    const readable = (openFlags & O_ACCMODE) !== constants.O_WRONLY;
    const contended = performance.now() - record.contendedAt < CONTENDED_FOR_MS;
    // The page cache would split an append at a page's end, and keep it where the kernel guessed that it went.
    const direct = !readable || (openFlags & constants.O_APPEND) !== 0 || (contended && this.cache.features.directMmap);
    const dropsEpoch = pages.stale ? pages.epoch : undefined;
    pages.opened(readable);
    this.files.set(handle, { handle, record, pages, readable, direct, dropsEpoch });
    return (direct ? OpenReplyFlag.DIRECT_IO : 0) | (pages.stale ? 0 : OpenReplyFlag.KEEP_CACHE);
  }

  /** For a request on the handle, which proves that the kernel has completed the open. */
  use(handle: Handle): OpenFile {
    const file = this.files.get(handle);
    if (!file) throw new FsError('EBADF');
    if (file.dropsEpoch !== undefined) {
      file.pages.droppedIn(file.dropsEpoch);
      file.dropsEpoch = undefined;
    }
    return file;
  }

  release(handle: Handle): void {
    const file = this.files.get(handle);
    if (!file) return;
    this.files.delete(handle);
    file.pages.released(file.readable);
    this.fileSystem.release(handle);
  }

  /** An aborted connection sends no RELEASE. */
  stop(): void {
    this.stopped = true;
    for (const handle of this.files.keys()) this.release(handle);
  }
}
