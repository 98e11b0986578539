import { constants } from 'node:fs';
import type { FileSystem } from '../../fuse/file-system.js';

const OWNER = { umask: 0o022, uid: 0, gid: 0 };

/** Calls by path on the inode-based interface, as a kernel that caches nothing would make them. */
export class Paths {
  constructor(readonly fs: FileSystem) {}

  async resolve(path: string): Promise<number> {
    let ino = this.fs.root;
    for (const name of path.split('/').filter(Boolean)) {
      const found = await this.fs.lookup(ino, name);
      if (!found) throw Object.assign(new Error(`${path} does not exist`), { code: 'ENOENT' });
      ino = found.ino;
    }
    return ino;
  }

  /** The directory and the name of a path's last component. */
  async place(path: string): Promise<[number, string]> {
    const slash = path.lastIndexOf('/');
    return [await this.resolve(path.slice(0, slash + 1)), path.slice(slash + 1)];
  }

  async stat(path: string) {
    return this.fs.getAttributes(await this.resolve(path));
  }

  async mkdir(path: string) {
    return this.fs.make(...(await this.place(path)), { ...OWNER, mode: 0o040777 });
  }

  /** Creates the file if need be. */
  async open(path: string, flags = constants.O_RDWR): Promise<number> {
    const [directory, name] = await this.place(path);
    const found = await this.fs.lookup(directory, name);
    if (found) return this.fs.open(found.ino, { flags });
    return (await this.fs.create(directory, name, { ...OWNER, mode: 0o100666 }, flags)).handle;
  }

  async write(path: string, data: Uint8Array | string, { sync = false } = {}): Promise<void> {
    const handle = await this.open(path, constants.O_WRONLY | constants.O_TRUNC);
    try {
      const bytes = Buffer.from(data);
      for (let at = 0; at < bytes.length; at += 1 << 20)
        await this.fs.write(handle, at, bytes.subarray(at, at + (1 << 20)), {});
      if (sync) await this.fs.sync(handle);
    } finally {
      this.fs.release(handle);
    }
  }

  async pread(handle: number, offset: number, length: number): Promise<Buffer> {
    return Buffer.concat(await this.fs.read(handle, offset, length, false));
  }

  async read(path: string): Promise<Buffer> {
    const handle = await this.fs.open(await this.resolve(path), { flags: constants.O_RDONLY });
    try {
      const parts = [];
      while (parts.at(-1)?.length !== 0)
        parts.push(
          await this.pread(
            handle,
            parts.reduce((n, part) => n + part.length, 0),
            1 << 20,
          ),
        );
      return Buffer.concat(parts);
    } finally {
      this.fs.release(handle);
    }
  }

  /** Sorted, without `.` and `..`. */
  async list(path: string): Promise<string[]> {
    return this.namesIn(await this.resolve(path));
  }

  async namesIn(ino: number): Promise<string[]> {
    const names = [];
    for (let cursor = 2; ; ) {
      const entries = await this.fs.list(ino, cursor, 30, true);
      if (entries.length === 0) return names.sort();
      names.push(...entries.map(({ name }) => name));
      cursor = entries.at(-1).cursor;
    }
  }

  async unlink(path: string): Promise<void> {
    await this.fs.unlink(...(await this.place(path)));
  }

  async rename(from: string, to: string, flags = 0): Promise<void> {
    await this.fs.rename(...(await this.place(from)), ...(await this.place(to)), flags, OWNER);
  }
}

/** Bytes that differ from seed to seed and from place to place. */
export function patternBytes(seed: number, length: number): Buffer {
  const words = new Uint32Array(Math.ceil(length / 4));
  for (let index = 0; index < words.length; index++)
    words[index] = Math.imul(index + seed * 0x10001, 0x9e3779b1) ^ seed;
  return Buffer.from(words.buffer, 0, length);
}
