/** On the wire, a frame is its length in four big-endian bytes and then its contents. */
import { MAX_FRAME_BYTES } from '../rpc/transport.js';

const PREFIX_BYTES = 4;
const HEARTBEAT_LENGTH = 0xffffffff;

/** A prefix that no frame follows. */
export const HEARTBEAT: Uint8Array = lengthPrefix(HEARTBEAT_LENGTH);

function lengthPrefix(length: number): Buffer {
  const prefix = Buffer.allocUnsafe(PREFIX_BYTES);
  prefix.writeUInt32BE(length);
  return prefix;
}

/** Cuts a stream into frames. A frame within one chunk is a view of that chunk; any other is copied once. */
export class FrameReader {
  private prefix = 0;
  private prefixBytes = 0;
  private partial: Buffer | undefined;
  private filledBytes = 0;

  constructor(private readonly deliver: (frame: Uint8Array) => void) {}

  /** Takes ownership of `chunk`. Throws at an oversized frame, before any of it is stored. */
  push(chunk: Buffer): void {
    let at = 0;
    while (at < chunk.length) at = this.partial ? this.fill(this.partial, chunk, at) : this.begin(chunk, at);
  }

  private begin(chunk: Buffer, from: number): number {
    let at = from;
    for (; this.prefixBytes < PREFIX_BYTES; this.prefixBytes++) {
      if (at === chunk.length) return at;
      this.prefix = (this.prefix << 8) | (chunk[at++] as number);
    }
    this.prefixBytes = 0;
    const length = this.prefix >>> 0;
    if (length === HEARTBEAT_LENGTH) return at;
    if (length > MAX_FRAME_BYTES) throw new Error(`a frame of ${length} bytes exceeds the limit of ${MAX_FRAME_BYTES}`);
    if (at + length <= chunk.length) {
      this.deliver(chunk.subarray(at, at + length));
      return at + length;
    }
    this.partial = Buffer.allocUnsafe(length);
    this.filledBytes = 0;
    return at;
  }

  private fill(frame: Buffer, chunk: Buffer, at: number): number {
    const copied = chunk.copy(frame, this.filledBytes, at);
    this.filledBytes += copied;
    if (this.filledBytes === frame.length) {
      this.partial = undefined;
      this.deliver(frame);
    }
    return at + copied;
  }
}

/** The unsent bytes of a lane, prefixes included. */
export class FrameQueue {
  bytes = 0;
  private parts: Uint8Array[] = [];
  private head = 0;

  add(frame: readonly Uint8Array[]): void {
    const length = frame.reduce((sum, part) => sum + part.length, 0);
    this.parts.push(lengthPrefix(length));
    for (const part of frame) if (part.length > 0) this.parts.push(part);
    this.bytes += PREFIX_BYTES + length;
  }

  /** Removes up to `limitBytes` from the front, which may end inside a frame. */
  take(limitBytes: number): Uint8Array[] {
    const taken: Uint8Array[] = [];
    let roomBytes = Math.min(limitBytes, this.bytes);
    this.bytes -= roomBytes;
    while (roomBytes > 0) {
      let part = this.parts[this.head] as Uint8Array;
      if (part.length > roomBytes) {
        this.parts[this.head] = part.subarray(roomBytes);
        part = part.subarray(0, roomBytes);
      } else this.head++;
      taken.push(part);
      roomBytes -= part.length;
    }
    if (this.head * 2 >= this.parts.length) {
      this.parts = this.parts.slice(this.head);
      this.head = 0;
    }
    return taken;
  }
}
