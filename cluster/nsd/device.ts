/** The medium under an NSD: a block device or a regular file in a daemon, memory in the simulator. */
export interface Device {
  readonly sizeBytes: number;
  /** The caller owns the result. */
  read(offset: number, length: number): Promise<Uint8Array>;
  /** `data` must not change until this resolves. A power cut may lose or tear it until a later `flush` resolves. */
  write(offset: number, data: Uint8Array): Promise<void>;
  flush(): Promise<void>;
  close(): Promise<void>;
}

export interface DeviceProvider {
  open(path: string): Promise<Device>;
}
