import type { BigIntStats } from 'node:fs';
import { constants, type FileHandle, open, stat } from 'node:fs/promises';
import koffi from 'koffi';
import { type Access, type Device, type DeviceProvider, DIRECT_IO_BYTES } from './device.js';
import { identityOf, useOfFile } from './linux-disks.js';

const MAX_CACHED_READ_BYTES = 128 << 10;
const RWF_NOWAIT = 8;
const SEEK_END = 2;
const POSIX_FADV_DONTNEED = 4;
const LOCK_SH = 1;
const LOCK_EX = 2;
const LOCK_NB = 4;

const { O_RDONLY, O_RDWR, O_EXCL, O_DIRECT, O_NONBLOCK } = constants;
/** Linux answers O_EXCL with EBUSY for a block device that is mounted or otherwise claimed, and ignores it for a file. */
const FLAGS: Record<Access, number> = {
  inspect: O_RDONLY | O_DIRECT | O_NONBLOCK,
  label: O_RDWR | O_EXCL | O_DIRECT,
  serve: O_RDWR | O_EXCL,
  share: O_RDWR | O_EXCL | O_DIRECT,
};
const CAUSES: Record<string, string> = {
  ENOENT: 'does not exist',
  EACCES: 'may not be opened by the daemon',
  EROFS: 'is read-only',
  EBUSY: 'is in use: it, or a partition of it, is mounted or claimed',
};

const libc = koffi.load(null);
const ioVector = koffi.pointer(koffi.struct({ base: 'void *', length: 'size_t' }));
const preadv2 = libc.func('preadv64v2', 'long', ['int', ioVector, 'int', 'int64_t', 'int']);
const lseek = libc.func('int64_t lseek64(int, int64_t, int)');
const fadvise = libc.func('int posix_fadvise64(int, int64_t, int64_t, int)');
const flock = libc.func('int flock(int, int)');

function roundUp(bytes: number): number {
  return Math.ceil(bytes / DIRECT_IO_BYTES) * DIRECT_IO_BYTES;
}

function alignedBuffer(length: number): Buffer {
  const spacious = Buffer.allocUnsafeSlow(length + DIRECT_IO_BYTES);
  const start = Number(-koffi.address(spacious) & BigInt(DIRECT_IO_BYTES - 1));
  return spacious.subarray(start, start + length);
}

class FileDevice implements Device {
  readonly sizeBytes: number;
  private isDirty = false;

  constructor(
    private readonly path: string,
    private readonly file: FileHandle,
    private readonly isDirect: boolean,
    readonly isBlockDevice: boolean,
    readonly identity: string,
  ) {
    this.sizeBytes = Number(lseek(file.fd, 0, SEEK_END));
  }

  async read(offset: number, length: number): Promise<Uint8Array> {
    this.checkRange(offset, length);
    const lead = this.isDirect ? offset % DIRECT_IO_BYTES : 0;
    const start = offset - lead;
    const data = this.isDirect ? alignedBuffer(roundUp(lead + length)) : Buffer.allocUnsafe(length);
    for (let done = 0; done < lead + length; ) {
      const { bytesRead } = await this.file.read(data, done, data.length - done, start + done);
      if (bytesRead === 0) throw new Error(`${this.path} has shrunk: it ends before byte ${start + done}`);
      done += bytesRead;
    }
    return data.subarray(lead, lead + length);
  }

  /** What the host has cached comes without a trip to another thread. */
  readAtOnce(offset: number, length: number): Uint8Array | undefined {
    if (this.isDirect || length > MAX_CACHED_READ_BYTES) return undefined;
    const data = Buffer.allocUnsafe(length);
    return Number(preadv2(this.file.fd, { base: data, length }, 1, offset, RWF_NOWAIT)) === length ? data : undefined;
  }

  async write(offset: number, bytes: Uint8Array): Promise<void> {
    const data = this.isDirect ? alignedBuffer(roundUp(bytes.length)).fill(0, bytes.length) : bytes;
    if (data !== bytes) data.set(bytes);
    this.checkRange(offset, data.length);
    this.isDirty = true;
    for (let done = 0; done < data.length; ) {
      const { bytesWritten } = await this.file.write(data, done, data.length - done, offset + done);
      if (bytesWritten === 0) throw new Error(`${this.path} takes no data at byte ${offset + done}`);
      done += bytesWritten;
    }
  }

  flush(): Promise<void> {
    return this.file.datasync();
  }

  /** Nothing is left in the host's cache to be written later, when another server may have the disk. */
  async close(): Promise<void> {
    try {
      if (this.isDirty) await this.flush();
    } finally {
      await this.file.close();
    }
  }

  private checkRange(offset: number, length: number): void {
    if (offset >= 0 && offset + length <= this.sizeBytes) return;
    throw new Error(`${length} bytes at ${offset} lie outside the ${this.sizeBytes} bytes of ${this.path}`);
  }
}

/** A server's shared lock on a file keeps others from labelling it. A file system without locks cannot tell. */
async function claimFile(path: string, file: FileHandle, stats: BigIntStats, access: Access): Promise<void> {
  const isLocked = flock(file.fd, (access === 'label' ? LOCK_EX : LOCK_SH) | LOCK_NB) !== 0;
  if (isLocked && koffi.errno() === koffi.os.errno.EAGAIN)
    throw new Error(`${path} is in use: a program has locked it`);
  const use = access === 'label' && (await useOfFile(stats));
  if (use) throw new Error(`${path} is in use: ${use}`);
}

async function openDevice(path: string, access: Access): Promise<Device> {
  // Merely opening a tape or a pipe has effects.
  const kind = await stat(path);
  if (!kind.isFile() && !kind.isBlockDevice()) throw new Error(`${path} is neither a regular file nor a block device`);
  let flags = FLAGS[access];
  const file = await open(path, flags).catch((error: NodeJS.ErrnoException) => {
    // File systems that lack direct I/O are local ones, where all servers have the same cache.
    if (error.code !== 'EINVAL' || !kind.isFile()) throw error;
    flags &= ~O_DIRECT;
    return open(path, flags);
  });
  try {
    const stats = await file.stat({ bigint: true });
    if (stats.isFile() && access !== 'inspect') await claimFile(path, file, stats, access);
    // Another host may have had the disk since this one cached any of it.
    if (stats.isBlockDevice() && access === 'serve') fadvise(file.fd, 0, 0, POSIX_FADV_DONTNEED);
    return new FileDevice(path, file, (flags & O_DIRECT) !== 0, stats.isBlockDevice(), await identityOf(stats));
  } catch (error) {
    await file.close();
    throw error;
  }
}

/** Opens regular files and block devices. It creates nothing, and a device never grows. */
export const fileDevices: DeviceProvider = {
  open: (path, access) =>
    openDevice(path, access).catch((error: NodeJS.ErrnoException) => {
      const cause = CAUSES[error.code ?? ''];
      throw cause ? Object.assign(new Error(`${path} ${cause}`), { code: error.code }) : error;
    }),
};
