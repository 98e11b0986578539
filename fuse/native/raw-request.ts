import koffi from 'koffi';

/** Within fuse-native 2.2.6's `fuse_thread_locals_t`, with 64-bit pointers. */
const INFO_OFFSET = 48;
const ATIME_OFFSET = 104;
const MTIME_OFFSET = 112;

/** libfuse 2's `struct fuse_file_info`. */
const FILE_INFO = koffi.struct({
  flags: 'int',
  oldDescriptor: 'unsigned long',
  writePage: 'int',
  switches: 'unsigned int',
  descriptor: 'uint64_t',
  lockOwner: 'uint64_t',
});

export interface FileInfo {
  /** The descriptor's flags at this moment, as `F_GETFL` gives them. */
  readonly flags: number;
  /** Whether a read fills the page cache, as for a mapping or a running program. */
  readonly paged: boolean;
}

/**
 * What fuse-native knows of a request and does not pass on, from the record that it hands to its own JavaScript.
 * Values that it does pass on are compared, so that a build with another layout fails calls and falsifies none.
 */
export class RawRequest {
  constructor(private readonly bytes: Buffer) {}

  /** Of a `read` or `write` through `descriptor`, or of a `create`. */
  file(descriptor = 0): FileInfo {
    const info = koffi.decode(koffi.decode(this.bytes, INFO_OFFSET, 'void *'), FILE_INFO);
    checkLayout(Number(info.descriptor) === descriptor);
    return { flags: info.flags, paged: Number(info.lockOwner) === 0 };
  }

  /** Of a `utimens`. `passedMs` has lost its sign. */
  timesMs(passedMs: number): [atimeMs: number, mtimeMs: number] {
    checkLayout(Number(this.bytes.readBigUInt64LE(ATIME_OFFSET)) === passedMs);
    return [Number(this.bytes.readBigInt64LE(ATIME_OFFSET)), Number(this.bytes.readBigInt64LE(MTIME_OFFSET))];
  }
}

function checkLayout(matches: boolean): void {
  if (!matches) throw new Error('this build of fuse-native lays its requests out in an unknown way');
}
