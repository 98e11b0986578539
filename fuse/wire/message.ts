import type { Attributes, DirectoryEntry, Name } from '../file-system.js';
import { REPLY_HEADER_BYTES } from './protocol.js';

const ENTRY_BYTES = 128;
const DIRENT_HEADER_BYTES = 24;

/** The room that a name of this length takes in a reply to READDIRPLUS. */
export function listedBytes(nameLength: number): number {
  return (ENTRY_BYTES + DIRENT_HEADER_BYTES + nameLength + 7) & ~7;
}

/** Builds a reply or a notification, field by field. */
export class Message {
  readonly bytes: Buffer;
  length: number = REPLY_HEADER_BYTES;
  private readonly view: DataView;

  constructor(capacityBytes: number) {
    this.bytes = Buffer.allocUnsafe(capacityBytes);
    this.view = new DataView(this.bytes.buffer, this.bytes.byteOffset, capacityBytes);
  }

  reset(): this {
    this.length = REPLY_HEADER_BYTES;
    return this;
  }

  /** Fills in the header. A notification has `unique` 0 and its code as `status`. */
  seal(unique: number, status: number, trailingBytes = 0): this {
    const length = this.length;
    this.length = 0;
    this.u32(length + trailingBytes);
    this.u32(status).u64(unique);
    this.length = length;
    return this;
  }

  u16(value: number): this {
    this.view.setUint16(this.length, value, true);
    this.length += 2;
    return this;
  }

  u32(value: number): this {
    this.view.setUint32(this.length, value, true);
    this.length += 4;
    return this;
  }

  /** A negative value goes out in two's complement. */
  u64(value: number): this {
    return this.u32(value).u32(Math.floor(value / 2 ** 32));
  }

  exactU64(value: bigint): this {
    this.view.setBigUint64(this.length, value, true);
    this.length += 8;
    return this;
  }

  zeros(count: number): this {
    for (const end = this.length + count; this.length < end; this.length++) this.bytes[this.length] = 0;
    return this;
  }

  string(value: Name): this {
    this.length += this.bytes.write(value, this.length, 'latin1');
    return this;
  }

  /** `fuse_attr_out` */
  attributes(attributes: Attributes, blockBytes: number, timeoutMs: number): this {
    return this.u64(seconds(timeoutMs)).u32(nanos(timeoutMs)).u32(0).inode(attributes, blockBytes);
  }

  /** `fuse_entry_out`. The generation is 0 because inode numbers are never reused. */
  entry(attributes: Attributes, blockBytes: number, nameMs: number, attributesMs: number): this {
    this.u64(attributes.ino).u64(0).u64(seconds(nameMs)).u64(seconds(attributesMs));
    return this.u32(nanos(nameMs)).u32(nanos(attributesMs)).inode(attributes, blockBytes);
  }

  /** `fuse_entry_out` without an inode: "no such name" to LOOKUP, "look it up yourself" in a listing. */
  noEntry(nameMs: number): this {
    this.u64(0).u64(0).u64(seconds(nameMs)).u64(0).u32(nanos(nameMs));
    return this.zeros(ENTRY_BYTES - 36);
  }

  /** `fuse_dirent` */
  dirent({ ino, cursor, name, type }: DirectoryEntry): this {
    this.u64(ino).u64(cursor).u32(name.length);
    this.u32(type >> 12).string(name);
    return this.zeros(-name.length & 7);
  }

  /** `fuse_open_out` */
  opened(handle: number, flags: number): this {
    return this.u64(handle).u32(flags).u32(0);
  }

  /** `fuse_attr` */
  private inode(attributes: Attributes, blockBytes: number): this {
    const { atime, mtime, ctime } = attributes;
    this.u64(attributes.ino).u64(attributes.size);
    this.u64(Math.ceil(attributes.allocatedBytes / 512));
    this.u64(atime.seconds).u64(mtime.seconds).u64(ctime.seconds);
    this.u32(atime.nanos).u32(mtime.nanos).u32(ctime.nanos);
    this.u32(attributes.mode).u32(attributes.nlink).u32(attributes.uid).u32(attributes.gid);
    return this.u32(attributes.rdev).u32(blockBytes).u32(0);
  }
}

function seconds(ms: number): number {
  return Math.floor(ms / 1000);
}

function nanos(ms: number): number {
  return Math.floor(ms % 1000) * 1e6;
}
