import { constants, type FileHandle, open } from 'node:fs/promises';
import koffi from 'koffi';
import type { Device, DeviceProvider } from './device.js';

const SECTOR_BYTES = 512;
const MAX_CACHED_READ_BYTES = 128 << 10;
const RWF_NOWAIT = 8;

const ioVector = koffi.pointer(koffi.struct({ base: 'void *', length: 'size_t' }));
const preadv2 = koffi.load(null).func('preadv64v2', 'long', ['int', ioVector, 'int', 'int64_t', 'int']);

class FileDevice implements Device {
  constructor(
    private readonly path: string,
    private readonly file: FileHandle,
    readonly sizeBytes: number,
  ) {}

  async read(offset: number, length: number): Promise<Uint8Array> {
    this.checkRange(offset, length);
    const data = Buffer.allocUnsafe(length);
    for (let done = this.readCached(data, offset); done < length; ) {
      const { bytesRead } = await this.file.read(data, done, length - done, offset + done);
      if (bytesRead === 0) throw new Error(`${this.path} has shrunk: it ends before byte ${offset + done}`);
      done += bytesRead;
    }
    return data;
  }

  async write(offset: number, data: Uint8Array): Promise<void> {
    this.checkRange(offset, data.length);
    for (let done = 0; done < data.length; ) {
      const { bytesWritten } = await this.file.write(data, done, data.length - done, offset + done);
      if (bytesWritten === 0) throw new Error(`${this.path} takes no data at byte ${offset + done}`);
      done += bytesWritten;
    }
  }

  flush(): Promise<void> {
    return this.file.datasync();
  }

  close(): Promise<void> {
    return this.file.close();
  }

  /** What the host has cached of a short read comes without a trip to another thread. Returns its length. */
  private readCached(data: Buffer, offset: number): number {
    if (data.length > MAX_CACHED_READ_BYTES) return 0;
    return Math.max(0, Number(preadv2(this.file.fd, { base: data, length: data.length }, 1, offset, RWF_NOWAIT)));
  }

  private checkRange(offset: number, length: number): void {
    if (offset >= 0 && offset + length <= this.sizeBytes) return;
    throw new Error(`${length} bytes at ${offset} lie outside the ${this.sizeBytes} bytes of ${this.path}`);
  }
}

/** `fstat` gives a block device the size 0 and Node has no `lseek`, so this bisects for where reads come back empty. */
async function measureBlockDevice(file: FileHandle): Promise<number> {
  const byte = Buffer.alloc(1);
  let atLeastSectors = 0;
  let atMostSectors = 2 ** 43;
  while (atLeastSectors < atMostSectors) {
    const sector = Math.floor((atLeastSectors + atMostSectors) / 2);
    const { bytesRead } = await file.read(byte, 0, 1, sector * SECTOR_BYTES);
    if (bytesRead > 0) atLeastSectors = sector + 1;
    else atMostSectors = sector;
  }
  return atLeastSectors * SECTOR_BYTES;
}

/** Opens regular files and block devices. It creates nothing, and a device never grows. */
export const fileDevices: DeviceProvider = {
  async open(path: string): Promise<Device> {
    // Linux answers O_EXCL with EBUSY for a block device that is mounted or otherwise claimed, and ignores it for a file.
    const file = await open(path, constants.O_RDWR | constants.O_EXCL);
    try {
      const stats = await file.stat();
      if (stats.isFile()) return new FileDevice(path, file, stats.size);
      if (stats.isBlockDevice()) return new FileDevice(path, file, await measureBlockDevice(file));
      throw new Error(`${path} is neither a regular file nor a block device`);
    } catch (error) {
      await file.close();
      throw error;
    }
  },
};
