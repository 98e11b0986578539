/** libfuse's calls, which name files by path, as calls of a `FileSystem`. The only caller is the daemon's own user. */
import { constants } from 'node:fs';
import { FsError } from '../errno.js';
import type { AttributeChanges, Caller, FileSystem, Name, NewInode } from '../file-system.js';
import { checkTarget, MAX_U32, type Numbers, statfsOf, statOf, timeOf, xattrName } from './conversions.js';
import type { PathTable } from './path-table.js';
import type { FileInfo } from './raw-request.js';

const { O_APPEND, O_DIRECT, O_DSYNC, S_IFDIR, S_IFLNK } = constants;
const UNCHANGED_ID = MAX_U32;
const PAGE_ENTRIES = 1024;
/** fuse-native takes a listing only whole. */
const MAX_ENTRIES = 1_000_000;

export type PathOperations = ReturnType<typeof pathOperations>;

/** The keys and the order of the arguments are fuse-native's. */
export function pathOperations(fileSystem: FileSystem, paths: PathTable) {
  const owner = { uid: process.geteuid?.() ?? 0, gid: process.getegid?.() ?? 0 };
  const user: Caller = {
    actsAsOwner: (uid) => uid === owner.uid,
    keepsSetGid: (_, gid) => process.getgroups?.().includes(gid) ?? false,
  };
  const clearSetId = owner.uid === 0 ? undefined : user;
  // The kernel has applied the umask.
  const newInode = (mode: number): NewInode => ({ mode, umask: 0, ...owner });
  const make = async (path: string, inode: NewInode): Promise<void> => {
    await fileSystem.make(...(await paths.place(path)), inode);
  };
  const change = async (path: string, changes: AttributeChanges): Promise<void> => {
    await fileSystem.setAttributes(await paths.inoOf(path), changes);
  };

  return {
    statfs: async (path: string): Promise<Numbers> => statfsOf(await fileSystem.usage(await paths.inoOf(path))),

    async getattr(file: string | number): Promise<Numbers> {
      const found = typeof file === 'string' ? paths.find(file) : fileSystem.getAttributes(paths.use(file).ino);
      return statOf(await found, fileSystem.blockBytes);
    },
    chmod: (path: string, mode: number): Promise<void> => change(path, { mode: mode & 0o7777 }),
    chown: (path: string, uid: number, gid: number): Promise<void> =>
      change(path, { ...(uid !== UNCHANGED_ID && { uid }), ...(gid !== UNCHANGED_ID && { gid }) }),
    utimens: (path: string, atimeMs: number, mtimeMs: number): Promise<void> =>
      change(path, { atime: timeOf(atimeMs), mtime: timeOf(mtimeMs) }),
    truncate: (path: string, size: number): Promise<void> => change(path, { size }),
    async ftruncate(_: string, descriptor: number, size: number): Promise<void> {
      const { ino, handle } = paths.use(descriptor);
      await fileSystem.setAttributes(ino, { size, handle });
    },

    async readdir(path: string): Promise<{ names: Name[]; stats: Numbers[] }> {
      const directory = await paths.inoOf(path);
      const listing = { names: [] as Name[], stats: [] as Numbers[] };
      for (let cursor = 0; listing.names.length <= MAX_ENTRIES; ) {
        const entries = await fileSystem.list(directory, cursor, PAGE_ENTRIES, false);
        if (entries.length === 0) return listing;
        for (const entry of entries) {
          listing.names.push(entry.name);
          // A reader skips an entry whose number is 0, as a long one could become.
          listing.stats.push({ mode: entry.type, ino: Math.min(entry.ino, MAX_U32) });
          cursor = entry.cursor;
        }
      }
      throw new FsError('EOVERFLOW');
    },
    readlink: async (path: string): Promise<Name> => checkTarget(await fileSystem.readLink(await paths.inoOf(path))),
    mknod: (path: string, mode: number, rdev: number): Promise<void> => make(path, { ...newInode(mode), rdev }),
    mkdir: (path: string, mode: number): Promise<void> => make(path, newInode(S_IFDIR | mode)),
    symlink: (target: Name, path: string): Promise<void> => make(path, { ...newInode(S_IFLNK | 0o777), target }),
    async link(existing: string, path: string): Promise<void> {
      await fileSystem.link(await paths.inoOf(existing), ...(await paths.place(path)));
    },
    unlink: async (path: string): Promise<void> => fileSystem.unlink(...(await paths.place(path))),
    rmdir: async (path: string): Promise<void> => fileSystem.removeDirectory(...(await paths.place(path))),
    async rename(from: string, to: string): Promise<void> {
      await fileSystem.rename(...(await paths.place(from)), ...(await paths.place(to)), 0, owner);
      paths.renamed(from, to);
    },
    fsyncdir: async (path: string): Promise<void> => fileSystem.syncDirectory(await paths.inoOf(path)),

    async open(path: string, flags: number): Promise<number> {
      const ino = await paths.inoOf(path).catch(lookAgainAt('ENOENT'));
      return paths.opened(path, ino, await fileSystem.open(ino, { flags, clearSetId }));
    },
    create(path: string, mode: number, flags: number): Promise<number> {
      const made = paths.place(path).then((place) => fileSystem.create(...place, newInode(mode), flags));
      return (flags & constants.O_EXCL ? made : made.catch(lookAgainAt('EEXIST'))).then(({ attributes, handle }) =>
        paths.opened(path, attributes.ino, handle),
      );
    },
    async read(_: string, descriptor: number, into: Buffer, offset: number, info: FileInfo): Promise<number> {
      const file = paths.use(descriptor);
      file.paged ||= info.paged;
      let filled = 0;
      for (const piece of await fileSystem.read(file.handle, offset, into.length, (info.flags & O_DIRECT) !== 0)) {
        into.set(piece, filled);
        filled += piece.length;
      }
      return filled;
    },
    async write(_: string, descriptor: number, data: Buffer, offset: number, flags: number): Promise<number> {
      const { handle } = paths.use(descriptor);
      await fileSystem.write(handle, offset, data, { append: (flags & O_APPEND) !== 0, clearSetId });
      // The kernel does not follow a write that bypasses its cache with an `fsync`.
      if (flags & O_DSYNC) await fileSystem.sync(handle);
      return data.length;
    },
    fsync: async (_: string, _dataOnly: number, descriptor: number): Promise<void> =>
      fileSystem.sync(paths.peek(descriptor).handle),
    flush: async (_: string, descriptor: number): Promise<void> => fileSystem.flush(paths.peek(descriptor).handle, 0n),
    release: async (_: string, descriptor: number): Promise<void> => paths.release(descriptor),

    getxattr: async (path: string, name: string): Promise<Uint8Array> =>
      fileSystem.getXattr(await paths.inoOf(path), xattrName(name)),
    async listxattr(path: string): Promise<Uint8Array> {
      const names = await fileSystem.listXattrs(await paths.inoOf(path));
      const visible = owner.uid === 0 ? names : names.filter((name) => !name.startsWith('trusted.'));
      return Buffer.from(visible.map((name) => `${name}\0`).join(''), 'latin1');
    },
    setxattr: async (path: string, name: string, value: Buffer, _: number, flags: number): Promise<void> =>
      fileSystem.setXattr(await paths.inoOf(path), xattrName(name), value, flags, false),
    removexattr: async (path: string, name: string): Promise<void> =>
      fileSystem.removeXattr(await paths.inoOf(path), xattrName(name)),
  };
}

/** Another node has made or removed the name since the kernel looked it up. ESTALE has it look again. */
function lookAgainAt(code: FsError['code']): (error: unknown) => never {
  return (error) => {
    throw error instanceof FsError && error.code === code ? new FsError('ESTALE') : error;
  };
}
