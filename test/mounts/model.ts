/** Random operations, each made both in a local directory and through a random node. */
import { createHash } from 'node:crypto';
import { constants } from 'node:fs';
import { dirname } from 'node:path';
import type { Status } from './calls.js';
import type { Sides } from './demo.js';
import { Allocate, MIB, NULL_DEVICE, Rename, Seek, Xattr } from './flags.js';
import { pattern } from './pattern.js';
import { outcome, type User } from './user.js';

const { O_APPEND, O_CREAT, O_EXCL, O_RDONLY, O_RDWR, O_SYNC, O_TRUNC, O_WRONLY } = constants;
const { S_IFCHR, S_IFDIR, S_IFIFO, S_IFMT, S_IFREG, S_IFSOCK } = constants;
const NAMES = ['a', 'b', 'c', 'd', '\xff\xfe', 'line\nbreak', 'n'.repeat(255)];
const XATTRS = ['user.a', 'user.\xe9', 'trusted.t'];
const MAX_OPEN_FILES = 12;

/** Where an operation runs: `index` is 0 for the local directory and 1 for a mount. */
interface Place {
  readonly root: string;
  readonly index: number;
}

interface OpenFile {
  readonly user: User;
  readonly path: string;
  readonly flags: number;
  /** By the place's index. */
  readonly fds: number[];
  /** The mount that it is open on. */
  node?: string;
}

export interface Step {
  readonly description: string;
  readonly expected: unknown;
  readonly actual: unknown;
}

/** What all local file systems agree on. */
export function portable<T extends Status>(status: T): T {
  const size = (status.mode & S_IFMT) === S_IFDIR ? 0 : status.size;
  return { ...status, size, ino: 0, allocatedBytes: 0, atimeNs: 0n, mtimeNs: 0n, ctimeNs: 0n };
}

const digest = (data: string): string => `${data.length} bytes, ${createHash('sha1').update(data).digest('hex')}`;

export class Model {
  private readonly files: OpenFile[] = [];
  /** Paths that have existed lately, so that most operations find something. */
  private paths: string[] = [];
  private draws = 0;

  /** The first user is root. */
  constructor(
    private readonly seed: number,
    private readonly users: [User, ...User[]],
    private readonly local: string,
    private readonly sides: Sides,
  ) {}

  remember(paths: string[]): void {
    this.paths = paths.filter((path) => path !== '.');
  }

  async closeAll(): Promise<void> {
    for (const { user, fds } of this.files.splice(0)) for (const fd of fds) await user.close(fd);
  }

  step(): Promise<Step> {
    const user = this.below(4) === 0 ? this.pick(this.users) : this.users[0];
    const kind = this.below(10);
    if (kind < 4) return this.changeNames(user);
    if (kind < 6) return this.changeAttributes(user);
    if (this.files.length === MAX_OPEN_FILES) return this.close();
    return kind === 6 || this.files.length === 0 ? this.open(user) : this.useFile(this.pick(this.files));
  }

  private changeNames(user: User): Promise<Step> {
    const [old, fresh, other] = [this.oldPath(), this.newPath(), this.anyPath()];
    const mode = this.mode();
    const type = this.pick([S_IFREG, S_IFREG, S_IFIFO, S_IFSOCK, S_IFCHR]);
    const flags = this.pick([0, 0, Rename.NO_REPLACE, Rename.EXCHANGE]);
    // Never `..` or absolute, so that nothing leads out of the tree.
    const target = this.pick(NAMES);
    return this.oneOf(`old=${old} new=${fresh} other=${other} mode=${mode} flags=${flags}`, {
      mkdir: ({ root }) => user.mkdir(`${root}/${fresh}`, mode),
      mknod: ({ root }) => user.mknod(`${root}/${fresh}`, type | mode, type === S_IFCHR ? NULL_DEVICE : 0),
      symlink: ({ root }) => user.symlink(target, `${root}/${fresh}`),
      link: ({ root }) => user.link(`${root}/${old}`, `${root}/${fresh}`),
      rename: async ({ root }) => {
        // A directory that another node has moved, with a file open below it, is ESTALE to a rename until looked up.
        for (const path of [old, other]) await outcome(this.users[0].stat(`${root}/${path}`));
        await user.rename(`${root}/${old}`, `${root}/${other}`, flags);
      },
      unlink: ({ root }) => user.unlink(`${root}/${old}`),
      rmdir: ({ root }) => user.rmdir(`${root}/${old}`),
      list: ({ root }) => user.list(`${root}/${dirname(old)}`),
    });
  }

  private changeAttributes(user: User): Promise<Step> {
    const path = this.oldPath();
    const [mode, uid, gid] = [this.mode(), this.pick([0, 1001, 1002]), this.pick([-1, 0, 2001, 2002])];
    const [name, value] = [this.pick(XATTRS), pattern(this.draws, this.below(200))];
    const flags = this.pick([0, 0, Xattr.CREATE, Xattr.REPLACE]);
    const timeNs = BigInt(this.below(2 ** 31) - 2 ** 30) * 999_999_937n;
    return this.oneOf(`${path} mode=${mode} owner=${uid}:${gid} ${name} flags=${flags}`, {
      stat: ({ root }) => user.stat(`${root}/${path}`).then(portable),
      chmod: ({ root }) => user.chmod(`${root}/${path}`, mode),
      chown: ({ root }) => user.chown(`${root}/${path}`, uid, gid),
      setXattr: ({ root }) => user.setXattr(`${root}/${path}`, name, value, flags),
      getXattr: ({ root }) => user.getXattr(`${root}/${path}`, name),
      removeXattr: ({ root }) => user.removeXattr(`${root}/${path}`, name),
      setTimes: async ({ root }) => {
        await user.setTimes(`${root}/${path}`, 'now', timeNs);
        return (await user.stat(`${root}/${path}`)).mtimeNs;
      },
    });
  }

  private async open(user: User): Promise<Step> {
    const path = this.anyPath();
    const access = this.pick([O_RDWR, O_RDWR, O_RDWR, O_RDONLY, O_WRONLY, O_RDWR | O_APPEND, O_WRONLY | O_TRUNC]);
    const flags = access | this.pick([0, O_CREAT, O_CREAT, O_CREAT | O_EXCL, O_CREAT | O_SYNC]);
    const mode = this.mode();
    const file: OpenFile = { user, path, flags, fds: [] };
    // Pipes and devices are the kernel's business, and a directory's offsets are each file system's own.
    const kind = await this.users[0].typeBehind(`${this.local}/${path}`).catch(() => S_IFREG);
    if (kind !== S_IFREG) return this.step();
    const step = await this.oneOf(`${path} flags=${flags} mode=${mode}`, {
      open: async ({ root, index }) => {
        file.fds[index] = await user.open(`${root}/${path}`, flags, mode);
        file.node = root;
      },
    });
    if (file.fds.length === 2) this.files.push(file);
    return step;
  }

  private close(): Promise<Step> {
    const [{ user, path, fds }] = this.files.splice(this.below(this.files.length), 1) as [OpenFile];
    return this.oneOf(path, { close: ({ index }) => user.close(fds[index] as number) });
  }

  private useFile({ user, path, flags, fds, node }: OpenFile): Promise<Step> {
    const fd = ({ index }: Place): number => fds[index] as number;
    const offset = this.pick([this.below(6000), this.below(3 * MIB), (1 + this.below(2)) * MIB - this.below(3000)]);
    const length = 1 + this.below(this.pick([100, 100, 9000, 9000, 200_000, 1.5 * MIB]));
    const data = pattern(this.draws, length);
    const mode = this.pick([Allocate.RESERVE, Allocate.KEEP_SIZE, Allocate.PUNCH, Allocate.PUNCH]);
    const source = this.pick(this.files.filter((file) => file.user === user && file.node === node));
    const from = this.pick([0, offset, this.below(MIB)]);
    const details = `flags=${flags} offset=${offset} length=${length} mode=${mode} source=${source.path}@${from}`;
    return this.oneOf(`${path} ${details}`, {
      copy: async (place) => {
        const original = source.fds[place.index] as number;
        // The kernel ends a copy at the size that it last saw.
        await user.fstat(original);
        return user.copyRange(original, from, fd(place), offset, length);
      },
      write: (place) => user.write(fd(place), data),
      pwrite: (place) => user.write(fd(place), data, offset),
      pwriteEarly: (place) => user.write(fd(place), data, offset % 5000),
      // After an append the kernel puts the offset where it believed the end to be, and FUSE cannot correct it.
      read: (place) => user.read(fd(place), length, flags & O_APPEND ? offset : undefined).then(digest),
      pread: (place) => user.read(fd(place), length, offset).then(digest),
      readAll: (place) => user.read(fd(place), 4 * MIB, 0).then(digest),
      seekBack: (place) => user.seek(fd(place), -length, Seek.END),
      truncate: (place) => user.truncate(fd(place), offset),
      allocate: (place) => user.allocate(fd(place), mode, offset, length),
      fstat: (place) => user.fstat(fd(place)).then(portable),
      fsync: (place) => user.fsync(fd(place)),
    });
  }

  private async oneOf(details: string, choices: Record<string, (place: Place) => Promise<unknown>>): Promise<Step> {
    const [name, operation] = this.pick(Object.entries(choices));
    const node = this.below(this.sides.length);
    const run = (root: string, index: number): Promise<unknown> => {
      const call = operation({ root, index });
      return call.catch(() => outcome(call));
    };
    const description = `${name} on node${node + 1}: ${details.replaceAll(/n{255}/g, 'LONG').replaceAll('\n', '~')}`;
    return { description, expected: await run(this.local, 0), actual: await run(this.sides[node] as string, 1) };
  }

  private oldPath(): string {
    return this.paths.length > 0 ? this.pick(this.paths) : this.pick(NAMES);
  }

  private newPath(): string {
    const old = this.oldPath();
    const parent = this.pick(['.', old, dirname(old)]);
    return `${parent.length > 1000 ? '.' : parent}/${this.pick(NAMES)}`;
  }

  private anyPath(): string {
    return this.below(2) === 0 ? this.oldPath() : this.newPath();
  }

  private mode(): number {
    return this.pick([0o777, 0o777, 0o755, 0o666, 0o640, 0o1777, 0o2777, 0o6777, this.below(0o10000)]);
  }

  private pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)] as T;
  }

  private below(limit: number): number {
    return (
      createHash('sha1')
        .update(`${this.seed} ${this.draws++}`)
        .digest()
        .readUInt32LE() % limit
    );
  }
}
