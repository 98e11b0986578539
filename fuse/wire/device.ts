import { closeSync, writevSync } from 'node:fs';
import { availableParallelism, constants } from 'node:os';
import koffi from 'koffi';
import { errnoName, lastErrno, libc } from '../libc.js';
import type { Log } from '../log.js';
import { Message } from './message.js';
import { MAX_TRANSFER_BYTES, REPLY_HEADER_BYTES } from './protocol.js';
import { Request, RequestBuffer } from './request.js';

const { EAGAIN, EINTR, ENODEV, ENOENT, ECONNABORTED } = constants.errno;

/** After this much the network and the timers get their turn. */
const MAX_TURN_REQUESTS = 64;
const MAX_TURN_MS = 1;
/** A busy application sends its next request sooner than a sleeping process can be woken. */
const SPIN_MS = availableParallelism() > 1 ? 0.06 : 0;
const BUSY_GAP_MS = 0.1;
const MAX_SPARE_BUFFERS = 8;
/** Below `IOV_MAX`: a reply must go out in one system call. */
const MAX_PIECES = 1000;

export interface DeviceListener {
  /** Returns whether the request is done with. Never throws. */
  handle(request: Request): boolean;
  /** The kernel has ended the connection. */
  disconnected(): void;
}

/** A mounted, non-blocking `/dev/fuse` on the event loop. */
export class Device {
  private buffer = new RequestBuffer();
  private readonly spareBuffers: RequestBuffer[] = [];
  private readonly message = new Message(MAX_TRANSFER_BYTES + REPLY_HEADER_BYTES);
  private readonly header = this.message.bytes.subarray(0, REPLY_HEADER_BYTES);
  /** Polling ends if this is collected. */
  private poll: ReturnType<typeof koffi.node.poll> | undefined;
  private open = true;
  private idleSince = 0;

  constructor(
    readonly fd: number,
    private readonly log: Log,
  ) {}

  listen(listener: DeviceListener): void {
    this.poll = koffi.node.poll(this.fd, { readable: true }, () => {
      // koffi calls from outside Node's callback scope, so promises would not run until some other event came.
      setImmediate(() => {});
      this.drain(listener);
    });
  }

  close(): void {
    this.stopListening();
    this.open = false;
    closeSync(this.fd);
  }

  /** Keeps the bytes of the request being handled intact until `use` settles. */
  lendBuffer(use: Promise<unknown>): void {
    const lent = this.buffer;
    this.buffer = this.spareBuffers.pop() ?? new RequestBuffer();
    const takeBack = (): void => {
      if (this.spareBuffers.length < MAX_SPARE_BUFFERS) this.spareBuffers.push(lent);
    };
    use.then(takeBack, takeBack);
  }

  /** The one reply under construction: fill it and pass it to `reply` in the same synchronous run. */
  compose(): Message {
    return this.message.reset();
  }

  reply(request: Request, message: Message = this.compose()): void {
    this.send(request, message.seal(request.unique, 0));
  }

  replyError(request: Request, errno: number): void {
    this.send(request, this.compose().seal(request.unique, -errno));
  }

  replyBytes(request: Request, pieces: readonly Uint8Array[]): void {
    let bytes = 0;
    for (const piece of pieces) bytes += piece.length;
    if (!this.open) return;
    this.compose().seal(request.unique, 0, bytes);
    try {
      writevSync(this.fd, pieces.length > MAX_PIECES ? [this.header, Buffer.concat(pieces)] : [this.header, ...pieces]);
    } catch (error) {
      const { errno } = error as NodeJS.ErrnoException;
      if (errno === undefined) throw error;
      this.refused(request, -errno);
    }
  }

  private send(request: Request, message: Message): void {
    if (this.open && libc.write(this.fd, message.bytes, message.length) < 0) this.refused(request, lastErrno());
  }

  private refused(request: Request, errno: number): void {
    // ENOENT: the request ended with the connection.
    if (errno === ENOENT) return;
    this.log.error(`the kernel refused the reply to FUSE operation ${request.opcode}: ${errnoName(errno)}`);
  }

  private drain(listener: DeviceListener): void {
    let now = performance.now();
    const turnEnd = now + MAX_TURN_MS;
    let spinEnd = 0;
    let promisesWait = false;
    for (let handled = 0; this.poll && handled < MAX_TURN_REQUESTS && now < turnEnd; ) {
      if (libc.read(this.fd, this.buffer.bytes, this.buffer.bytes.length) > 0) {
        const busy = now - this.idleSince < BUSY_GAP_MS;
        if (!listener.handle(new Request(this.buffer))) promisesWait = true;
        handled++;
        now = this.idleSince = performance.now();
        spinEnd = busy && !promisesWait ? now + SPIN_MS : 0;
        continue;
      }
      const errno = lastErrno();
      if (errno !== EAGAIN && errno !== EINTR && errno !== ENOENT) {
        if (errno !== ENODEV && errno !== ECONNABORTED) this.log.error(`cannot read /dev/fuse: ${errnoName(errno)}`);
        this.stopListening();
        listener.disconnected();
        return;
      }
      now = performance.now();
      if (now >= spinEnd) return;
    }
  }

  private stopListening(): void {
    this.poll?.close();
    this.poll = undefined;
  }
}
