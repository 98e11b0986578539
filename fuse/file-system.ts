/**
 * The inode-based interface that the FUSE drivers call.
 *
 * Results. A method returns its result directly when it can and a promise when it must wait; either way it fails with
 * an `FsError`. A driver asks `cacheableMs` in the same synchronous run in which it replies, and replies without
 * waiting for anything else.
 *
 * Permissions. The kernel checks modes, ACLs and the sticky bit before it calls. The file system applies the rest: the
 * umask, default ACLs, setgid directories, the link between mode and ACL, and the clearing of privileges.
 *
 * Names, link targets and attribute names are binary strings: one character per byte, as Node's `latin1` gives them.
 * Inode numbers are above 2, below 2^53, the same on every node, and never reused.
 *
 * Access times. `read` and `list` update them, unless `noAtime` is given.
 *
 * Buffers. The file system copies what it keeps of an argument before it returns or resolves. The driver reads a result
 * at once and never changes it.
 */
export type Ino = number;
export type Name = string;
export type Result<T> = T | Promise<T>;
/** Names one open of a file. Above 0 and never reused. */
export type Handle = number;

export interface Time {
  readonly seconds: number;
  /** From 0 to 999,999,999, also before 1970. */
  readonly nanos: number;
}

export interface Attributes {
  readonly ino: Ino;
  /** Type and permissions, as `st_mode`. */
  readonly mode: number;
  readonly nlink: number;
  readonly uid: number;
  readonly gid: number;
  readonly rdev: number;
  readonly size: number;
  readonly allocatedBytes: number;
  readonly atime: Time;
  readonly mtime: Time;
  readonly ctime: Time;
}

/** Who makes a call, for the rules that depend on the inode's owner and group at that very moment. */
export interface Caller {
  actsAsOwner(uid: number): boolean;
  /** Whether the caller is in a file's group, or is privileged over the file. */
  keepsSetGid(uid: number, gid: number): boolean;
}

export interface AttributeChanges {
  /** Permission bits only. */
  mode?: number;
  uid?: number;
  gid?: number;
  size?: number;
  atime?: Time | 'now';
  mtime?: Time | 'now';
  /**
   * Clear setuid, and setgid unless this caller keeps it and the group may not execute. The kernel asks for it on
   * `chown` and unprivileged truncation.
   */
  clearSetId?: Caller;
  /** EPERM unless this caller acts as the owner. The kernel has checked that, but perhaps against a former owner. */
  asOwner?: Caller;
  /** The descriptor of an `ftruncate`. */
  handle?: Handle;
}

export interface NewInode {
  /** Type and permissions, before the umask. */
  readonly mode: number;
  readonly umask: number;
  readonly uid: number;
  readonly gid: number;
  readonly rdev?: number;
  /** Of a symbolic link. */
  readonly target?: Name;
}

export interface OpenOptions {
  /** As given to `open(2)`, `O_TRUNC` included. */
  readonly flags: number;
  /** See `AttributeChanges`; applies with `O_TRUNC`. */
  readonly clearSetId?: Caller;
}

export interface WriteOptions {
  /** Ignore the offset and write at the end of the file. */
  readonly append?: boolean;
  /** See `AttributeChanges`. */
  readonly clearSetId?: Caller;
}

export interface CopyOptions {
  /** See `AttributeChanges`; applies to the target. */
  readonly clearSetId?: Caller;
  readonly noAtime?: boolean;
}

/** The flags of `chattr`. The kernel does not know them, so the file system enforces them. */
export interface Protection {
  readonly immutable: boolean;
  readonly appendOnly: boolean;
}

export interface DirectoryEntry {
  readonly name: Name;
  readonly ino: Ino;
  /** The type bits of `st_mode`. */
  readonly type: number;
  /** Where a listing resumes after this entry. It stays valid whatever is created or deleted. */
  readonly cursor: number;
  /** Present if asked for and at hand. */
  readonly attributes?: Attributes;
}

export interface Usage {
  readonly totalBytes: number;
  readonly freeBytes: number;
  readonly totalInodes: number;
  readonly freeInodes: number;
}

export interface FileLock {
  /** `posix` covers `fcntl` and OFD locks. The two kinds never conflict. */
  readonly kind: 'posix' | 'flock';
  readonly type: 'shared' | 'exclusive' | 'unlock';
  /** The kernel's opaque lock owner. */
  readonly owner: bigint;
  /** 0 for a lock of another node. */
  readonly pid: number;
  readonly start: bigint;
  /** Inclusive; 2^63 - 1 for the end of the file. */
  readonly end: bigint;
}

/**
 * What the file system needs from a driver whose kernel caches. After `invalidate` has returned, no call that starts
 * later is answered from what the kernel knew of that inode. It never waits for a request, so a revoke cannot deadlock.
 */
export interface KernelCache {
  /**
   * Drops the inode's attributes and ACLs, and its pages or the names in it. `contended` is false when the file system
   * merely evicts the inode.
   */
  invalidate(ino: Ino, contended: boolean): Result<void>;
  /** The same for every inode: the node has lost all its tokens. */
  invalidateAll(): Promise<void>;
  /** Whether the kernel may be about to open this inode from a recent lookup. Open handles are not its concern. */
  mayOpen(ino: Ino): boolean;
}

/** Who makes the calls, for a driver that knows. */
export interface Callers {
  /** The thread behind the call that is being made right now; 0 if unknown. */
  thread(): number;
  /** Slow. 0 if unknown. */
  processOf(thread: number): number;
}

export const MAX_NAME_BYTES = 255;

export interface FileSystem {
  readonly root: Ino;
  /** The preferred I/O size. */
  readonly blockBytes: number;
  /** Called by the driver before the first request, and with `undefined` after the last. */
  attach(cache: KernelCache | undefined, callers?: Callers): void;
  /**
   * For how long from now the kernel may cache the inode's attributes, or the names in it: what is left of the node's
   * lease while it holds the token, else 0. `KernelCache.invalidate` is called before the token goes.
   */
  cacheableMs(ino: Ino): number;
  /** `mayOpen` may have turned false because the kernel forgot the inode. A hint: the file system also polls. */
  forget(ino: Ino): void;

  /** `undefined` if the name does not exist. */
  lookup(directory: Ino, name: Name): Result<Attributes | undefined>;
  getAttributes(ino: Ino): Result<Attributes>;
  setAttributes(ino: Ino, changes: AttributeChanges): Result<Attributes>;
  getProtection(ino: Ino): Result<Protection>;
  /** EPERM for a change by a caller that is not `privileged`. */
  setProtection(ino: Ino, protection: Protection, privileged: boolean): Result<void>;
  readLink(ino: Ino): Result<Name>;
  /** Makes a directory, a symbolic link, a special file or an unopened regular file. */
  make(directory: Ino, name: Name, inode: NewInode): Result<Attributes>;
  /** Makes and opens a regular file; without a name, as `O_TMPFILE` does. EEXIST whatever the flags say. */
  create(
    directory: Ino,
    name: Name | undefined,
    inode: NewInode,
    flags: number,
  ): Result<{ attributes: Attributes; handle: Handle }>;
  link(ino: Ino, directory: Ino, name: Name): Result<Attributes>;
  unlink(directory: Ino, name: Name): Result<void>;
  removeDirectory(directory: Ino, name: Name): Result<void>;
  /** `flags` as for `renameat2`. `caller` owns the whiteout, if one is made. */
  rename(
    from: Ino,
    fromName: Name,
    to: Ino,
    toName: Name,
    flags: number,
    caller: { readonly uid: number; readonly gid: number },
  ): Result<void>;
  /** Up to `limit` entries after `cursor` (0 at first), `.` and `..` included. Empty at the end. Needs no open. */
  list(
    directory: Ino,
    cursor: number,
    limit: number,
    withAttributes: boolean,
    noAtime?: boolean,
  ): Result<DirectoryEntry[]>;

  /** For regular files. ESTALE if the inode is gone, which makes the kernel look the path up again. */
  open(ino: Ino, options: OpenOptions): Result<Handle>;
  /** Also frees the locks that were taken through this handle and are still held. */
  release(handle: Handle): void;
  /** The bytes, in pieces; fewer than `length` only at the end of the file. `direct` turns read-ahead off. */
  read(handle: Handle, offset: number, length: number, direct: boolean, noAtime?: boolean): Result<Uint8Array[]>;
  /** Writes all of `data`, atomically, and returns the offset at which it went. */
  write(handle: Handle, offset: number, data: Uint8Array, options: WriteOptions): Result<number>;
  /** As `copy_file_range(2)`: returns how many bytes it copied, which may be fewer, but 0 only at the source's end. */
  copyRange(
    source: Handle,
    sourceOffset: number,
    target: Handle,
    targetOffset: number,
    length: number,
    options: CopyOptions,
  ): Result<number>;
  /** Makes everything that this node has done durable. */
  sync(handle: Handle): Result<void>;
  /** The same, through an inode that need not be open, such as a directory. */
  syncDirectory(directory: Ino): Result<void>;
  /** `mode` as for `fallocate(2)`. */
  allocate(handle: Handle, offset: number, length: number, mode: number): Result<void>;
  seek(handle: Handle, offset: number, what: 'data' | 'hole'): Result<number>;

  /** ENODATA if absent. */
  getXattr(ino: Ino, name: Name): Result<Uint8Array>;
  listXattrs(ino: Ino): Result<Name[]>;
  /** `flags` as for `setxattr(2)`. `clearSetGid` goes with an access ACL set by someone outside the file's group. */
  setXattr(ino: Ino, name: Name, value: Uint8Array, flags: number, clearSetGid: boolean): Result<void>;
  removeXattr(ino: Ino, name: Name): Result<void>;

  /** A lock that conflicts with `lock`, if there is one. */
  testLock(handle: Handle, lock: FileLock): Result<FileLock | undefined>;
  /** Without `wait`, a conflict is EAGAIN. With it, the call waits until it has the lock, or fails with EINTR on abort. */
  setLock(handle: Handle, lock: FileLock, wait: AbortSignal | undefined): Result<void>;
  /** One descriptor of the handle is being closed: frees the owner's `posix` locks on the inode and reports lost data. */
  flush(handle: Handle, lockOwner: bigint): Result<void>;

  /** As `df` shows it at that inode. */
  usage(ino: Ino): Result<Usage>;
}
