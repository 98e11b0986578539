/** The system calls of a `User`, made in its own process. Paths and contents are binary strings. */
import * as fs from 'node:fs';
import { constants } from 'node:os';
import koffi from 'koffi';

const library = koffi.load(null);
const AT_FDCWD = -100;
const AT_SYMLINK_NOFOLLOW = 0x100;
const AT_SYMLINK_FOLLOW = 0x400;
const PROT_READ_WRITE = 3;
const MAP_SHARED = 1;
const MS_SYNC = 4;
const UTIME_NOW = (1n << 30n) - 1n;
const MAX_XATTR_BYTES = 65536;
const BILLION = 1_000_000_000n;
const LOCK_TYPES = ['read', 'write', 'unlock'] as const;
const LOCK_COMMANDS = { test: 5, try: 6, wait: 7, ofdTest: 36, ofdTry: 37, ofdWait: 38 };

export interface Status {
  readonly ino: number;
  readonly mode: number;
  readonly nlink: number;
  readonly uid: number;
  readonly gid: number;
  readonly rdev: number;
  readonly size: number;
  readonly allocatedBytes: number;
  readonly atimeNs: bigint;
  readonly mtimeNs: bigint;
  readonly ctimeNs: bigint;
}

export interface RangeLock {
  readonly type: (typeof LOCK_TYPES)[number];
  readonly start: number;
  /** 0 for all the rest. */
  readonly length: number;
}

const raw = (text: string): Buffer => Buffer.from(text, 'latin1');
const terminated = (text: string): Buffer => raw(`${text}\0`);

/** A function of libc that throws as Node's own do. Its string arguments go as bytes. */
function system(declaration: string): (...args: unknown[]) => number {
  const call = library.func(declaration);
  return (...args) => {
    const result = Number(call(...args.map((arg) => (typeof arg === 'string' ? terminated(arg) : arg))));
    if (result !== -1) return result;
    const errno = koffi.errno();
    const code = Object.entries(constants.errno).find(([, number]) => number === errno)?.[0];
    throw Object.assign(new Error(code), { code });
  };
}

const libc = {
  mknod: system('int mknod(void *, int, unsigned long)'),
  renameat2: system('int renameat2(int, void *, int, void *, int)'),
  linkat: system('int linkat(int, void *, int, void *, int)'),
  utimensat: system('int utimensat(int, void *, void *, int)'),
  lseek: system('long lseek(int, long, int)'),
  fallocate: system('int fallocate(int, int, long, long)'),
  copyFileRange: system('long copy_file_range(int, void *, int, void *, size_t, int)'),
  fcntl: system('int fcntl(int, int, void *)'),
  flock: system('int flock(int, int)'),
  lsetxattr: system('int lsetxattr(void *, void *, void *, size_t, int)'),
  fsetxattr: system('int fsetxattr(int, void *, void *, size_t, int)'),
  lgetxattr: system('long lgetxattr(void *, void *, void *, size_t)'),
  llistxattr: system('long llistxattr(void *, void *, size_t)'),
  lremovexattr: system('int lremovexattr(void *, void *)'),
  mmap: system('intptr_t mmap(void *, size_t, int, int, int, long)'),
  msync: system('int msync(intptr_t, size_t, int)'),
  munmap: system('int munmap(intptr_t, size_t)'),
  load: system('intptr_t memcpy(void *, intptr_t, size_t)'),
  store: system('intptr_t memcpy(intptr_t, void *, size_t)'),
  pread: system('long pread(int, intptr_t, size_t, long)'),
  pwrite: system('long pwrite(int, intptr_t, size_t, long)'),
  alignedAlloc: system('intptr_t aligned_alloc(size_t, size_t)'),
  siginterrupt: system('int siginterrupt(int, int)'),
};

function statusOf(stats: fs.BigIntStats): Status {
  const { atimeNs, mtimeNs, ctimeNs } = stats;
  return {
    ino: Number(stats.ino),
    mode: Number(stats.mode),
    nlink: Number(stats.nlink),
    uid: Number(stats.uid),
    gid: Number(stats.gid),
    rdev: Number(stats.rdev),
    size: Number(stats.size),
    allocatedBytes: Number(stats.blocks) * 512,
    atimeNs,
    mtimeNs,
    ctimeNs,
  };
}

function timespec(ns: bigint | 'now'): bigint[] {
  if (ns === 'now') return [0n, UTIME_NOW];
  const nanos = ((ns % BILLION) + BILLION) % BILLION;
  return [(ns - nanos) / BILLION, nanos];
}

function load(address: number, length: number): string {
  const bytes = Buffer.alloc(length);
  libc.load(bytes, address, length);
  return bytes.toString('latin1');
}

const directories: fs.Dir[] = [];

export const calls = {
  become(uid: number, gid: number, groups: number[]): void {
    process.setgroups?.(groups);
    process.setgid?.(gid);
    process.setuid?.(uid);
  },
  umask: (mask: number): void => void process.umask(mask),
  /** Makes SIGUSR2 end a waiting call with EINTR. */
  allowInterrupts(): void {
    process.on('SIGUSR2', () => {});
    libc.siginterrupt(12, 1);
  },

  stat: (path: string): Status => statusOf(fs.lstatSync(raw(path), { bigint: true })),
  /** Follows a symbolic link. */
  typeBehind: (path: string): number => fs.statSync(raw(path)).mode & fs.constants.S_IFMT,
  fstat: (fd: number): Status => statusOf(fs.fstatSync(fd, { bigint: true })),
  statfs(path: string): { totalBytes: number; freeBytes: number; usedInodes: number } {
    const { bsize, blocks, bavail, files, ffree } = fs.statfsSync(raw(path));
    return { totalBytes: blocks * bsize, freeBytes: bavail * bsize, usedInodes: files - ffree };
  },
  chmod: (path: string, mode: number): void => fs.chmodSync(raw(path), mode),
  fchmod: (fd: number, mode: number): void => fs.fchmodSync(fd, mode),
  chown: (path: string, uid: number, gid: number): void => fs.lchownSync(raw(path), uid, gid),
  fchown: (fd: number, uid: number, gid: number): void => fs.fchownSync(fd, uid, gid),
  setTimes(path: string, atimeNs: bigint | 'now', mtimeNs: bigint | 'now'): void {
    const times = BigInt64Array.from([...timespec(atimeNs), ...timespec(mtimeNs)]);
    libc.utimensat(AT_FDCWD, path, times, AT_SYMLINK_NOFOLLOW);
  },

  mkdir: (path: string, mode = 0o777): void => void fs.mkdirSync(raw(path), mode),
  mknod: (path: string, mode: number, rdev = 0): void => void libc.mknod(path, mode, rdev),
  symlink: (target: string, path: string): void => fs.symlinkSync(raw(target), raw(path)),
  readlink: (path: string): string => fs.readlinkSync(raw(path), 'latin1'),
  link: (from: string, to: string): void => fs.linkSync(raw(from), raw(to)),
  linkDescriptor: (fd: number, to: string): void =>
    void libc.linkat(AT_FDCWD, `/proc/self/fd/${fd}`, AT_FDCWD, to, AT_SYMLINK_FOLLOW),
  unlink: (path: string): void => fs.unlinkSync(raw(path)),
  rmdir: (path: string): void => fs.rmdirSync(raw(path)),
  rename: (from: string, to: string, flags = 0): void => void libc.renameat2(AT_FDCWD, from, AT_FDCWD, to, flags),
  list: (path: string): string[] => fs.readdirSync(raw(path), 'latin1').sort(),
  openDirectory: (path: string): number => directories.push(fs.opendirSync(raw(path), { encoding: 'latin1' })) - 1,
  nextName: (directory: number): string | undefined => directories[directory]?.readSync()?.name,

  open: (path: string, flags: number | string, mode = 0o666): number => fs.openSync(raw(path), flags, mode),
  close: (fd: number): void => fs.closeSync(fd),
  /** Without an offset, at the descriptor's own. */
  read(fd: number, length: number, offset?: number): string {
    const bytes = Buffer.alloc(length);
    return bytes.toString('latin1', 0, fs.readSync(fd, bytes, 0, length, offset ?? null));
  },
  write: (fd: number, data: string, offset?: number): number => fs.writeSync(fd, raw(data), 0, data.length, offset),
  /** Through aligned memory, as `O_DIRECT` wants. */
  readAligned(fd: number, length: number, offset: number): string {
    const address = libc.alignedAlloc(4096, length);
    return load(address, libc.pread(fd, address, length, offset));
  },
  writeAligned(fd: number, data: string, offset: number): number {
    const address = libc.alignedAlloc(4096, data.length);
    libc.store(address, data, data.length);
    return libc.pwrite(fd, address, data.length, offset);
  },
  get: (path: string): string => fs.readFileSync(raw(path), 'latin1'),
  put: (path: string, data: string, flag = 'w'): void => fs.writeFileSync(raw(path), raw(data), { flag }),
  seek: (fd: number, offset: number, whence: number): number => libc.lseek(fd, offset, whence),
  truncate: (fd: number, size: number): void => fs.ftruncateSync(fd, size),
  allocate: (fd: number, mode: number, offset: number, length: number): void =>
    void libc.fallocate(fd, mode, offset, length),
  /** Goes on after a short copy, and returns the bytes copied. */
  copyRange(from: number, fromOffset: number, to: number, toOffset: number, length: number): number {
    const [source, target] = [fromOffset, toOffset].map((offset) => BigInt64Array.of(BigInt(offset)));
    for (let done = 0; ; ) {
      const copied = libc.copyFileRange(from, source, to, target, length - done, 0);
      done += copied;
      if (copied === 0 || done === length) return done;
    }
  },
  fsync: (fd: number): void => fs.fsyncSync(fd),

  map: (fd: number, length: number): number => libc.mmap(null, length, PROT_READ_WRITE, MAP_SHARED, fd, 0),
  load,
  store: (address: number, data: string): void => void libc.store(address, data, data.length),
  msync: (address: number, length: number): void => void libc.msync(address, length, MS_SYNC),
  unmap: (address: number, length: number): void => void libc.munmap(address, length),

  setXattr: (path: string, name: string, value: string, flags = 0): void =>
    void libc.lsetxattr(path, name, value, value.length, flags),
  fsetXattr: (fd: number, name: string, value: string): void => void libc.fsetxattr(fd, name, value, value.length, 0),
  getXattr(path: string, name: string, maxBytes = MAX_XATTR_BYTES): string {
    const bytes = Buffer.alloc(maxBytes);
    return bytes.toString('latin1', 0, libc.lgetxattr(path, name, bytes, maxBytes));
  },
  listXattrs(path: string): string[] {
    const bytes = Buffer.alloc(MAX_XATTR_BYTES);
    const names = bytes.toString('latin1', 0, libc.llistxattr(path, bytes, bytes.length));
    return names.split('\0').slice(0, -1).sort();
  },
  removeXattr: (path: string, name: string): void => void libc.lremovexattr(path, name),

  flock: (fd: number, operation: number): void => void libc.flock(fd, operation),
  /** Returns the `struct flock` as the call left it. */
  lock(fd: number, command: keyof typeof LOCK_COMMANDS, { type, start, length }: RangeLock): RangeLock {
    const fields = BigInt64Array.from([LOCK_TYPES.indexOf(type), start, length, 0], BigInt);
    libc.fcntl(fd, LOCK_COMMANDS[command], fields);
    return { type: LOCK_TYPES[Number(fields[0])] ?? type, start: Number(fields[1]), length: Number(fields[2]) };
  },
};
