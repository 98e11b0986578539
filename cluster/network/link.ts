import { Channel } from './channel.js';
import { FrameQueue } from './framing.js';
import type { LaneConnection } from './lane-protocol.js';

/** RPC holds back requests far earlier. This bounds the replies to a peer that asks and does not read. */
const MAX_QUEUED_BYTES = 1 << 30;

export interface LinkEvents {
  frame(frame: Uint8Array): void;
  lost(reason: string): void;
}

/**
 * One lane to one peer.
 *
 * Either side may dial, and a connection carries both directions. After simultaneous dials there are two: each side
 * reads both and writes only to the one that it got first, which keeps the order. If either breaks, both are closed, so
 * that both sides learn of the loss.
 */
export class Link {
  private readonly channels = new Map<LaneConnection['direction'], Channel>();
  private writer: Channel | undefined;
  private queue = new FrameQueue();
  /** When the oldest frame that waits for a connection was queued. */
  private waitingSinceMs = 0;
  private flushDue = false;

  constructor(private readonly events: LinkEvents) {}

  get backlogBytes(): number {
    return this.queue.bytes;
  }

  get connected(): boolean {
    return this.writer !== undefined;
  }

  get needsConnection(): boolean {
    return !this.writer && this.queue.bytes > 0;
  }

  send(parts: readonly Uint8Array[]): void {
    if (!this.writer && this.queue.bytes === 0) this.waitingSinceMs = performance.now();
    this.queue.add(parts);
    if (this.flushDue) return;
    this.flushDue = true;
    // A tick queued from a microtask runs when all promises have settled, and before any further I/O.
    queueMicrotask(() => process.nextTick(this.flush));
  }

  attach({ socket, direction, peerStartedMs }: LaneConnection): void {
    if (this.channels.has(direction)) this.reset('it gave up the connection and made a new one');
    else if (this.needsConnection && this.waitingSinceMs < peerStartedMs) {
      this.reset('it started after the queued frames were sent');
    }
    const channel = new Channel(socket, { frame: this.events.frame, broken: (reason) => this.reset(reason) });
    this.channels.set(direction, channel);
    this.writer ??= channel;
    this.writer.drain(this.queue);
  }

  /** Closes the connections, drops the queue and reports the loss, if there was anything to lose. */
  reset(reason: string): void {
    if (!this.writer && this.queue.bytes === 0) return;
    for (const channel of this.channels.values()) channel.destroy();
    this.channels.clear();
    this.writer = undefined;
    this.queue = new FrameQueue();
    this.events.lost(reason);
  }

  /** Closes the connection once the queue has left. */
  end(): void {
    this.writer?.drain(this.queue);
    this.writer?.end();
  }

  tick(): void {
    for (const channel of this.channels.values()) channel.tick();
  }

  private readonly flush = (): void => {
    this.flushDue = false;
    if (this.queue.bytes > MAX_QUEUED_BYTES) this.reset(`more than ${MAX_QUEUED_BYTES} bytes were queued for it`);
    else this.writer?.drain(this.queue);
  };
}
