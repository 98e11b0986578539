/** The numbers of the kernel's FUSE protocol, as in `linux/fuse.h`. All structures are little-endian here. */
export const MAJOR_VERSION = 7;
export const MINOR_VERSION = 39;
/** Linux 5.13: the first with `SETXATTR_EXT` and `HANDLE_KILLPRIV_V2`. */
export const OLDEST_MINOR_VERSION = 33;

export const ROOT_NODE_ID = 1;
export const REQUEST_HEADER_BYTES = 40;
export const REPLY_HEADER_BYTES = 16;
export const MAX_TRANSFER_BYTES = 1 << 20;

export const Opcode = {
  LOOKUP: 1,
  FORGET: 2,
  GETATTR: 3,
  SETATTR: 4,
  READLINK: 5,
  SYMLINK: 6,
  MKNOD: 8,
  MKDIR: 9,
  UNLINK: 10,
  RMDIR: 11,
  RENAME: 12,
  LINK: 13,
  OPEN: 14,
  READ: 15,
  WRITE: 16,
  STATFS: 17,
  RELEASE: 18,
  FSYNC: 20,
  SETXATTR: 21,
  GETXATTR: 22,
  LISTXATTR: 23,
  REMOVEXATTR: 24,
  FLUSH: 25,
  INIT: 26,
  OPENDIR: 27,
  RELEASEDIR: 29,
  FSYNCDIR: 30,
  GETLK: 31,
  SETLK: 32,
  SETLKW: 33,
  CREATE: 35,
  INTERRUPT: 36,
  IOCTL: 39,
  BATCH_FORGET: 42,
  FALLOCATE: 43,
  READDIRPLUS: 44,
  RENAME2: 45,
  LSEEK: 46,
  COPY_FILE_RANGE: 47,
  TMPFILE: 51,
} as const;

export const Notification = { INVAL_INODE: 2, INVAL_ENTRY: 3, STORE: 4 } as const;

export const InitFlag = {
  ASYNC_READ: 1 << 0,
  POSIX_LOCKS: 1 << 1,
  ATOMIC_O_TRUNC: 1 << 3,
  BIG_WRITES: 1 << 5,
  DONT_MASK: 1 << 6,
  FLOCK_LOCKS: 1 << 10,
  AUTO_INVAL_DATA: 1 << 12,
  DO_READDIRPLUS: 1 << 13,
  PARALLEL_DIROPS: 1 << 18,
  POSIX_ACL: 1 << 20,
  MAX_PAGES: 1 << 22,
  CACHE_SYMLINKS: 1 << 23,
  HANDLE_KILLPRIV_V2: 1 << 28,
  SETXATTR_EXT: 1 << 29,
  INIT_EXT: 1 << 30,
} as const;

/** Bits 32 and up, which travel in a second word. */
export const InitFlag2 = { HAS_EXPIRE_ONLY: 1 << 3, DIRECT_IO_ALLOW_MMAP: 1 << 4 } as const;

export const SetattrFlag = {
  MODE: 1 << 0,
  UID: 1 << 1,
  GID: 1 << 2,
  SIZE: 1 << 3,
  ATIME: 1 << 4,
  MTIME: 1 << 5,
  FH: 1 << 6,
  ATIME_NOW: 1 << 7,
  MTIME_NOW: 1 << 8,
  KILL_SUIDGID: 1 << 11,
} as const;

export const OpenReplyFlag = { DIRECT_IO: 1 << 0, KEEP_CACHE: 1 << 1 } as const;
export const WriteFlag = { CACHE: 1 << 0, LOCKOWNER: 1 << 1, KILL_SUIDGID: 1 << 2 } as const;
export const READ_LOCKOWNER = 1 << 1;
export const GETATTR_FH = 1 << 0;
export const OPEN_KILL_SUIDGID = 1 << 0;
export const SETXATTR_ACL_KILL_SGID = 1 << 0;
export const LK_FLOCK = 1 << 0;
export const EXPIRE_ONLY = 1 << 0;

/** As in `linux/fs.h`, on x86-64 and arm64. */
export const Ioctl = {
  GETFLAGS: 0x80086601,
  SETFLAGS: 0x40086602,
  FSGETXATTR: 0x801c581f,
  FSSETXATTR: 0x401c5820,
} as const;
export const INODE_FLAGS = { immutable: 0x10, appendOnly: 0x20 } as const;
export const INODE_XFLAGS = { immutable: 0x08, appendOnly: 0x10 } as const;
export const FSXATTR_BYTES = 28;

export const O_ACCMODE = 3;
export const RENAME_EXCHANGE = 1 << 1;
export const SEEK_DATA = 3;
/** Indexed by `F_RDLCK`, `F_WRLCK` and `F_UNLCK`. */
export const LOCK_TYPES = ['shared', 'exclusive', 'unlock'] as const;
export const ACCESS_ACL = 'system.posix_acl_access';
export const DEFAULT_ACL = 'system.posix_acl_default';

/** What the running kernel offers beyond the oldest one supported. */
export interface Features {
  /** A name can be expired without detaching what is mounted on it or working in it. Linux 6.2. */
  expireOnly: boolean;
  /** A handle that bypasses the page cache can still be mapped shared. Linux 6.6. */
  directMmap: boolean;
}
