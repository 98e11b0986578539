import { FsError } from '../errno.js';
import { type Attributes, type FileSystem, type Handle, type Ino, MAX_NAME_BYTES, type Name } from '../file-system.js';

/** fuse-native passes descriptors as signed 32-bit numbers, and takes 0 for none. */
const MAX_DESCRIPTOR = 2 ** 31 - 1;
/** What libfuse renames an open file to instead of removing it. */
const HIDDEN = /\/\.fuse_hidden[0-9a-f]{16}$/;

export interface OpenPath {
  readonly handle: Handle;
  readonly ino: Ino;
  path: string;
  /** The kernel has cached pages of it. */
  paged: boolean;
  /** Its path has come to name another file. */
  displaced: boolean;
  /** It was removed on this mount. */
  hidden: boolean;
}

/**
 * Turns libfuse's paths and descriptors into inodes and handles.
 *
 * libfuse gives the kernel one inode for each path. When another node puts a new file under the name of one that is
 * open here, the two would share their size and their pages. So one must yield, with ESTALE: the old descriptors, or
 * else, since a mapping can read without asking, the name for as long as the old file is mapped.
 */
export class PathTable {
  private readonly files = new Map<number, OpenPath>();
  private readonly byPath = new Map<string, Set<OpenPath>>();
  private lastDescriptor = 0;
  private closed = false;

  constructor(private readonly fileSystem: FileSystem) {}

  async find(path: string): Promise<Attributes> {
    const { fileSystem } = this;
    if (path === '/') return fileSystem.getAttributes(fileSystem.root);
    const found = await fileSystem.lookup(...(await this.place(path)));
    const others = this.othersAt(path, found?.ino);
    if (others.some(({ paged }) => paged)) throw new FsError('ESTALE');
    if (!found) throw new FsError('ENOENT');
    // A call by name is repeated by the kernel. One through a descriptor, which looks the same here, is not.
    if (this.displace(others)) throw new FsError('ESTALE');
    return found;
  }

  async inoOf(path: string): Promise<Ino> {
    return (await this.find(path)).ino;
  }

  /** The directory that a path ends in, and its last name. */
  async place(path: string): Promise<[directory: Ino, name: Name]> {
    const names = path.split('/').slice(1);
    if (names.some((name) => name.length > MAX_NAME_BYTES)) throw new FsError('ENAMETOOLONG');
    let directory = this.fileSystem.root;
    for (const name of names.slice(0, -1)) {
      const found = await this.fileSystem.lookup(directory, name);
      if (!found) throw new FsError('ENOENT');
      directory = found.ino;
    }
    return [directory, names.at(-1) ?? ''];
  }

  /** Returns the descriptor. */
  opened(path: string, ino: Ino, handle: Handle): number {
    if (this.closed) {
      this.fileSystem.release(handle);
      throw new FsError('ENOTCONN');
    }
    this.displace(this.othersAt(path, ino));
    do this.lastDescriptor = (this.lastDescriptor % MAX_DESCRIPTOR) + 1;
    while (this.files.has(this.lastDescriptor));
    const file = { handle, ino, path, paged: false, displaced: false, hidden: false };
    this.files.set(this.lastDescriptor, file);
    this.index(file);
    return this.lastDescriptor;
  }

  /** For calls that a displaced file may still make. */
  peek(descriptor: number): OpenPath {
    const file = this.files.get(descriptor);
    if (!file) throw new FsError('EBADF');
    return file;
  }

  use(descriptor: number): OpenPath {
    const file = this.peek(descriptor);
    if (file.displaced) throw new FsError('ESTALE');
    return file;
  }

  release(descriptor: number): void {
    const file = this.peek(descriptor);
    this.files.delete(descriptor);
    this.unindex(file);
    this.fileSystem.release(file.handle);
  }

  renamed(from: string, to: string): void {
    for (const file of this.files.values()) {
      if (file.path !== from && !file.path.startsWith(`${from}/`)) continue;
      if (file.path === from) file.hidden = HIDDEN.test(to);
      this.unindex(file);
      file.path = to + file.path.slice(from.length);
      this.index(file);
    }
  }

  /** For an aborted connection, which sends no releases. Returns the hidden names that are now of no use. */
  close(): string[] {
    this.closed = true;
    const hidden = [...this.files.values()].filter((file) => file.hidden).map(({ path }) => path);
    for (const descriptor of this.files.keys()) this.release(descriptor);
    return [...new Set(hidden)];
  }

  private othersAt(path: string, ino: Ino | undefined): OpenPath[] {
    return [...(this.byPath.get(path) ?? [])].filter((file) => file.ino !== ino && !file.displaced);
  }

  /** Returns whether there were any. */
  private displace(files: readonly OpenPath[]): boolean {
    for (const file of files) file.displaced = true;
    return files.length > 0;
  }

  private index(file: OpenPath): void {
    this.byPath.set(file.path, (this.byPath.get(file.path) ?? new Set<OpenPath>()).add(file));
  }

  private unindex(file: OpenPath): void {
    const files = this.byPath.get(file.path);
    files?.delete(file);
    if (files?.size === 0) this.byPath.delete(file.path);
  }
}
