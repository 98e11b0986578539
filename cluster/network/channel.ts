import type { Duplex } from 'node:stream';
import { messageOf } from '../runtime/runtime.js';
import { type FrameQueue, FrameReader, HEARTBEAT } from './framing.js';
import { HEARTBEAT_TICKS, SILENCE_TICKS, TICK_MS } from './timing.js';

/** node:tls encrypts a whole write at once. This much stays in the CPU's cache and does not hold up the other lane. */
const WRITE_BYTES = 256 << 10;

export interface ChannelEvents {
  frame(frame: Uint8Array): void;
  /** Not called after `destroy`. */
  broken(reason: string): void;
}

/** Frames and heartbeats on one negotiated connection. */
export class Channel {
  private source: FrameQueue | undefined;
  private writing = false;
  private ending = false;
  private destroyed = false;
  private ticksSinceRead = 0;
  private ticksSinceWrite = 0;

  constructor(
    private readonly socket: Duplex,
    private readonly events: ChannelEvents,
  ) {
    const reader = new FrameReader((frame) => {
      if (!this.destroyed) events.frame(frame);
    });
    socket.on('data', (chunk: Buffer) => {
      this.ticksSinceRead = 0;
      try {
        reader.push(chunk);
      } catch (error) {
        this.fail(`it sent a malformed frame: ${messageOf(error)}`);
      }
    });
    socket.on('error', (error) => this.fail(error.message));
    socket.on('close', () => this.fail('it closed the connection'));
    socket.resume();
  }

  /** Writes until the queue is empty. */
  drain(source: FrameQueue): void {
    this.source = source;
    this.writeNext();
  }

  /** Closes in good order once the queue is empty. `broken` follows when the peer has read everything. */
  end(): void {
    this.ending = true;
    this.writeNext();
  }

  tick(): void {
    if (++this.ticksSinceRead > SILENCE_TICKS) this.fail(`it was silent for ${SILENCE_TICKS * TICK_MS} ms`);
    // Between writes the stream is at a frame's end, since each write that ends inside a frame starts the next.
    else if (++this.ticksSinceWrite >= HEARTBEAT_TICKS && !this.writing && !this.ending) this.write([HEARTBEAT]);
  }

  destroy(): void {
    this.destroyed = true;
    this.socket.destroy();
  }

  private writeNext(): void {
    if (this.writing || !this.socket.writable) return;
    if (this.source?.bytes) this.write(this.source.take(WRITE_BYTES));
    else if (this.ending) this.socket.end();
  }

  private write(parts: readonly Uint8Array[]): void {
    this.writing = true;
    this.ticksSinceWrite = 0;
    // Corked parts are joined natively. A Buffer for that would double the sender's cost, through garbage collection.
    this.socket.cork();
    for (const [index, part] of parts.entries()) {
      this.socket.write(part, index === parts.length - 1 ? this.written : undefined);
    }
    this.socket.uncork();
  }

  private readonly written = (error?: Error | null): void => {
    this.writing = false;
    if (error) this.fail(error.message);
    else this.writeNext();
  };

  private fail(reason: string): void {
    if (this.destroyed) return;
    this.destroy();
    this.events.broken(reason);
  }
}
