import { constants } from 'node:fs';
import { FsError } from '../../fuse/errno.js';
import type {
  AttributeChanges,
  Attributes,
  DirectoryEntry,
  FileLock,
  FileSystem,
  Handle,
  Ino,
  KernelCache,
  Name,
  NewInode,
  OpenOptions,
  Time,
  Usage,
  WriteOptions,
} from '../../fuse/file-system.js';

const { O_TRUNC, S_IFDIR, S_IFMT } = constants;
/** Never advances, so the kernel cannot notice a change by itself. */
const FROZEN: Time = { seconds: 1, nanos: 0 };

interface Inode {
  attributes: { -readonly [Key in keyof Attributes]: Attributes[Key] };
  data: Buffer;
  readonly entries: Map<Name, { ino: Ino; cursor: number }>;
  readonly xattrs: Map<Name, Uint8Array>;
  /** One exclusive lock for the whole file. */
  lock?: FileLock & { handle: Handle };
}

/** Just enough of a file system to exercise the driver. It never frees an inode. */
export class MemoryFileSystem implements FileSystem {
  readonly root = 3;
  readonly blockBytes = 4096;
  private readonly inodes = new Map<Ino, Inode>();
  private readonly handles = new Map<Handle, Ino>();
  private readonly lockWaiters = new Set<() => void>();
  private lastNumber = 2;

  constructor() {
    this.newInode({ mode: S_IFDIR | 0o777, umask: 0, uid: process.getuid?.() ?? 0, gid: 0 });
  }

  attach(_cache: KernelCache | undefined): void {}

  cacheableMs(_ino: Ino): number {
    return 30_000;
  }

  forget(_ino: Ino): void {}

  lookup(directory: Ino, name: Name): Attributes | undefined {
    const entry = this.inode(directory).entries.get(name);
    return entry && this.getAttributes(entry.ino);
  }

  getAttributes(ino: Ino): Attributes {
    return { ...this.inode(ino).attributes };
  }

  setAttributes(ino: Ino, { size, clearSetId, asOwner: _, ...changes }: AttributeChanges): Attributes {
    const { attributes } = this.inode(ino);
    if (size !== undefined) this.resize(this.inode(ino), size);
    if (clearSetId) attributes.mode &= attributes.mode & 0o10 ? ~0o6000 : ~0o4000;
    if (changes.mode !== undefined) attributes.mode = (attributes.mode & S_IFMT) | changes.mode;
    attributes.uid = changes.uid ?? attributes.uid;
    attributes.gid = changes.gid ?? attributes.gid;
    if (typeof changes.atime === 'object') attributes.atime = changes.atime;
    if (typeof changes.mtime === 'object') attributes.mtime = changes.mtime;
    return this.getAttributes(ino);
  }

  readLink(ino: Ino): Name {
    return this.inode(ino).data.toString('latin1');
  }

  make(directory: Ino, name: Name, inode: NewInode): Attributes {
    return this.link(this.newInode(inode), directory, name);
  }

  create(directory: Ino, name: Name | undefined, inode: NewInode): { attributes: Attributes; handle: Handle } {
    const attributes =
      name === undefined ? this.getAttributes(this.newInode(inode)) : this.make(directory, name, inode);
    return { attributes, handle: this.open(attributes.ino, { flags: 0 }) };
  }

  link(ino: Ino, directory: Ino, name: Name): Attributes {
    const { entries } = this.inode(directory);
    if (entries.has(name)) throw new FsError('EEXIST');
    entries.set(name, { ino, cursor: ++this.lastNumber });
    this.inode(ino).attributes.nlink++;
    return this.getAttributes(ino);
  }

  unlink(directory: Ino, name: Name): void {
    const inode = this.child(directory, name);
    if (inode.entries.size > 0) throw new FsError('ENOTEMPTY');
    inode.attributes.nlink--;
    this.inode(directory).entries.delete(name);
  }

  removeDirectory(directory: Ino, name: Name): void {
    this.unlink(directory, name);
  }

  rename(from: Ino, fromName: Name, to: Ino, toName: Name): void {
    const { ino } = this.child(from, fromName).attributes;
    if (this.lookup(to, toName)) this.unlink(to, toName);
    this.inode(from).entries.delete(fromName);
    this.inode(to).entries.set(toName, { ino, cursor: ++this.lastNumber });
  }

  list(directory: Ino, cursor: number, limit: number): DirectoryEntry[] {
    const dots = ['.', '..'].map((name, index) => ({ name, ino: directory, cursor: index + 1 }));
    return [...dots, ...Array.from(this.inode(directory).entries, ([name, entry]) => ({ name, ...entry }))]
      .filter((entry) => entry.cursor > cursor)
      .slice(0, limit)
      .map((entry) => {
        const attributes = this.getAttributes(entry.ino);
        return { ...entry, type: attributes.mode & S_IFMT, attributes };
      });
  }

  open(ino: Ino, { flags, clearSetId }: OpenOptions): Handle {
    if (flags & O_TRUNC) this.setAttributes(ino, { size: 0, clearSetId });
    this.handles.set(++this.lastNumber, ino);
    return this.lastNumber;
  }

  release(handle: Handle): void {
    if (this.file(handle).lock?.handle === handle) this.unlock(handle);
    this.handles.delete(handle);
  }

  read(handle: Handle, offset: number, length: number): Uint8Array[] {
    const { data, attributes } = this.file(handle);
    const bytes = Buffer.from(data.subarray(offset, Math.min(offset + length, attributes.size)));
    return [bytes.subarray(0, 7), bytes.subarray(7)];
  }

  write(handle: Handle, offset: number, data: Uint8Array, { append, clearSetId }: WriteOptions): number {
    const inode = this.file(handle);
    const start = append ? inode.attributes.size : offset;
    this.setAttributes(inode.attributes.ino, {
      size: Math.max(inode.attributes.size, start + data.length),
      clearSetId,
    });
    inode.data.set(data, start);
    return start;
  }

  /** The kernel then copies by itself. */
  copyRange(): number {
    throw new FsError('EOPNOTSUPP');
  }

  getProtection(): never {
    throw new FsError('ENOTTY');
  }

  setProtection(): never {
    throw new FsError('ENOTTY');
  }

  sync(): void {}

  syncDirectory(): void {}

  allocate(handle: Handle, offset: number, length: number, mode: number): void {
    const inode = this.file(handle);
    if (mode !== 0) throw new FsError('EOPNOTSUPP');
    this.resize(inode, Math.max(inode.attributes.size, offset + length));
  }

  seek(handle: Handle, offset: number, what: 'data' | 'hole'): number {
    return what === 'data' ? offset : this.file(handle).attributes.size;
  }

  getXattr(ino: Ino, name: Name): Uint8Array {
    const value = this.inode(ino).xattrs.get(name);
    if (!value) throw new FsError('ENODATA');
    return value;
  }

  listXattrs(ino: Ino): Name[] {
    return [...this.inode(ino).xattrs.keys()];
  }

  setXattr(ino: Ino, name: Name, value: Uint8Array): void {
    this.inode(ino).xattrs.set(name, Buffer.from(value));
  }

  removeXattr(ino: Ino, name: Name): void {
    if (!this.inode(ino).xattrs.delete(name)) throw new FsError('ENODATA');
  }

  testLock(handle: Handle, lock: FileLock): FileLock | undefined {
    const held = this.file(handle).lock;
    return held?.owner === lock.owner ? undefined : held;
  }

  async setLock(handle: Handle, lock: FileLock, wait: AbortSignal | undefined): Promise<void> {
    while (this.testLock(handle, lock)) {
      if (lock.type === 'unlock') return;
      if (!wait) throw new FsError('EAGAIN');
      await new Promise<void>((resolve) => {
        this.lockWaiters.add(resolve);
        wait.onabort = () => resolve();
      });
      if (wait.aborted) throw new FsError('EINTR');
    }
    if (lock.type === 'unlock') this.unlock(handle);
    else this.file(handle).lock = { ...lock, handle };
  }

  flush(handle: Handle, lockOwner: bigint): void {
    if (this.file(handle).lock?.owner === lockOwner) this.unlock(handle);
  }

  usage(): Usage {
    return { totalBytes: 2 ** 45, freeBytes: 2 ** 30, totalInodes: 1000, freeInodes: 900 };
  }

  /** Writes as another node would, without a handle of the kernel's. */
  overwrite(ino: Ino, offset: number, text: string): void {
    const handle = this.open(ino, { flags: 0 });
    this.write(handle, offset, Buffer.from(text), {});
    this.release(handle);
  }

  openHandles(): number {
    return this.handles.size;
  }

  inoOf(handle: Handle): Ino {
    return this.handles.get(handle) ?? 0;
  }

  private newInode({ mode, umask, uid, gid, rdev = 0, target = '' }: NewInode): Ino {
    const ino = ++this.lastNumber;
    const times = { atime: FROZEN, mtime: FROZEN, ctime: FROZEN };
    const nlink = (mode & S_IFMT) === S_IFDIR ? 1 : 0;
    this.inodes.set(ino, {
      attributes: { ino, mode: mode & ~umask, nlink, uid, gid, rdev, size: target.length, allocatedBytes: 0, ...times },
      data: Buffer.from(target, 'latin1'),
      entries: new Map(),
      xattrs: new Map(),
    });
    return ino;
  }

  private resize(inode: Inode, size: number): void {
    if (size > inode.data.length) inode.data = Buffer.concat([inode.data], 2 * size);
    if (size < inode.attributes.size) inode.data.fill(0, size, inode.attributes.size);
    inode.attributes.size = size;
  }

  private unlock(handle: Handle): void {
    this.file(handle).lock = undefined;
    for (const wake of this.lockWaiters) wake();
    this.lockWaiters.clear();
  }

  private inode(ino: Ino): Inode {
    const inode = this.inodes.get(ino);
    if (!inode) throw new FsError('ESTALE');
    return inode;
  }

  private child(directory: Ino, name: Name): Inode {
    const entry = this.inode(directory).entries.get(name);
    if (!entry) throw new FsError('ENOENT');
    return this.inode(entry.ino);
  }

  private file(handle: Handle): Inode {
    return this.inode(this.inoOf(handle));
  }
}
