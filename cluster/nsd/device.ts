/** The alignment that I/O past the host's cache needs. */
export const DIRECT_IO_BYTES = 4096;

/** The medium under an NSD: a block device or a regular file in a daemon, memory in the simulator. */
export interface Device {
  readonly sizeBytes: number;
  /** Equal for two paths to one medium on one host. */
  readonly identity?: string;
  readonly isBlockDevice?: boolean;
  /** The caller owns the result. */
  read(offset: number, length: number): Promise<Uint8Array>;
  /** Like `read`, but only if it takes no waiting. It never throws: `read` reports what is wrong. */
  readAtOnce?(offset: number, length: number): Uint8Array | undefined;
  /** `data` must not change until this resolves. A power cut may lose or tear it until a later `flush` resolves. */
  write(offset: number, data: Uint8Array): Promise<void>;
  flush(): Promise<void>;
  close(): Promise<void>;
}

/**
 * - `inspect`: for reading only, whoever else uses the device.
 * - `label`: refused if anything on this host uses the device.
 * - `serve`: refused if a block device is mounted or claimed.
 * - `share`: like `serve`, for a device that other hosts write to.
 *
 * All but `serve` bypass the host's cache. Their writes must start at a multiple of `DIRECT_IO_BYTES`, and may zero the
 * bytes up to the next one.
 */
export type Access = 'inspect' | 'label' | 'serve' | 'share';

export interface DeviceProvider {
  open(path: string, access: Access): Promise<Device>;
  /** Where else to look for a disk that was at `path`, which may be empty. */
  candidates?(path: string, isBlockDevice: boolean): Promise<string[]>;
}

export async function withDevice<T>(
  devices: DeviceProvider,
  path: string,
  access: Access,
  use: (device: Device) => Promise<T>,
): Promise<T> {
  const device = await devices.open(path, access);
  try {
    return await use(device);
  } finally {
    await device.close();
  }
}
