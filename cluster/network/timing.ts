/**
 * How long the network waits.
 *
 * TCP retransmits about 0.2, 0.6, 1.4, 3 and 6.2 s after a loss. Giving up on a silent connection between the last two
 * keeps every gap under 2 s, whenever a partition heals, and still outlasts a peer that pauses for 2 s between heartbeats.
 */
import type { Timer } from '../runtime/runtime.js';

/** Silence is counted in ticks, so that a stall of this process counts as one tick and not against its peers. */
export const TICK_MS = 500;
export const HEARTBEAT_TICKS = 2;
export const SILENCE_TICKS = 8;

/** A paused peer's kernel still accepts, so this can be short: a fresh SYN beats the kernel's back-off. */
export const CONNECT_TIMEOUT_MS = 1500;
/** For a whole dial, and for an accepted connection to become a lane. */
export const HANDSHAKE_TIMEOUT_MS = 4500;
/** For the rest of a conversation with a guest that has proved its right, which may wait for quorum. */
export const TRUSTED_TIMEOUT_MS = 45_000;
export const MIN_BACKOFF_MS = 20;
export const MAX_BACKOFF_MS = 250;
/** How long queued frames have to leave when the network stops. */
export const STOP_GRACE_MS = 500;

/** A timer that lets ready I/O go first, since after a stall of this process the answer may be waiting unread. */
export function deadline(delayMs: number, expire: () => void): Timer {
  let immediate: NodeJS.Immediate | undefined;
  const timeout = setTimeout(() => {
    immediate = setImmediate(expire);
  }, delayMs);
  return {
    cancel: () => {
      clearTimeout(timeout);
      clearImmediate(immediate);
    },
  };
}

/** The time that a new connection has to become a lane, or to finish its conversation. */
export class TimeLimit {
  private readonly controller = new AbortController();
  readonly signal = this.controller.signal;
  limitMs = HANDSHAKE_TIMEOUT_MS;
  private timer: Timer;

  constructor(private readonly onExpiry: () => void = () => this.abort()) {
    this.timer = deadline(this.limitMs, onExpiry);
  }

  prolong(): void {
    if (this.signal.aborted) return;
    this.cancel();
    this.limitMs = TRUSTED_TIMEOUT_MS;
    this.timer = deadline(this.limitMs, this.onExpiry);
  }

  cancel(): void {
    this.timer.cancel();
  }

  abort(): void {
    this.cancel();
    this.controller.abort();
  }
}
