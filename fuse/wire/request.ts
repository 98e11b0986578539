import { FsError } from '../errno.js';
import { MAX_NAME_BYTES, type Name, type Time } from '../file-system.js';
import { MAX_TRANSFER_BYTES, REQUEST_HEADER_BYTES } from './protocol.js';

export class RequestBuffer {
  readonly bytes: Buffer = Buffer.allocUnsafeSlow(MAX_TRANSFER_BYTES + 4096);
  readonly view: DataView = new DataView(this.bytes.buffer);
}

/**
 * One request of the kernel. The header's fields stay valid. The arguments are read in order from a buffer that the
 * next request overwrites, so a handler takes them all before it waits for anything.
 */
export class Request {
  readonly opcode: number;
  readonly unique: number;
  readonly nodeId: number;
  readonly uid: number;
  readonly gid: number;
  readonly threadId: number;
  private position = 4;

  constructor(private readonly buffer: RequestBuffer) {
    this.opcode = this.u32();
    this.unique = this.u64();
    this.nodeId = this.u64();
    this.uid = this.u32();
    this.gid = this.u32();
    this.threadId = this.u32();
    this.position = REQUEST_HEADER_BYTES;
  }

  skip(bytes: number): this {
    this.position += bytes;
    return this;
  }

  u32(): number {
    this.position += 4;
    return this.buffer.view.getUint32(this.position - 4, true);
  }

  /** Rounded from 2^53 on. */
  u64(): number {
    return this.u32() + this.u32() * 2 ** 32;
  }

  exactU64(): bigint {
    this.position += 8;
    return this.buffer.view.getBigUint64(this.position - 8, true);
  }

  /** Clamped to the safe integers. */
  i64(): number {
    const value = this.u32() + (this.u32() | 0) * 2 ** 32;
    return Math.max(Number.MIN_SAFE_INTEGER, Math.min(Number.MAX_SAFE_INTEGER, value));
  }

  /** Completes a time, whose nanoseconds come apart from its seconds. */
  time(seconds: number): Time {
    return { seconds, nanos: this.u32() };
  }

  string(): Name {
    const start = this.position;
    const end = this.buffer.bytes.indexOf(0, start);
    this.position = end + 1;
    return this.buffer.bytes.toString('latin1', start, end);
  }

  name(): Name {
    const name = this.string();
    if (name.length > MAX_NAME_BYTES) throw new FsError('ENAMETOOLONG');
    return name;
  }

  /** A view, not a copy: see `Device.lendBuffer`. */
  bytes(length: number): Uint8Array {
    this.position += length;
    return this.buffer.bytes.subarray(this.position - length, this.position);
  }
}
