import { setTimeout as sleep } from 'node:timers/promises';
import type { Name } from '../file-system.js';
import type { Notifier } from '../wire/notifier.js';
import type { Features } from '../wire/protocol.js';
import { atMost } from './deadline.js';
import { type InodeRecord, NEVER, TIMEOUT_SLACK_MS } from './inode-record.js';

/** A gate may have to wait a time-out out, so these bound how long a path walk can stall. */
const MAX_NAME_MS = 1000;
/** Whoever changes a directory holds its lock while asking for its attributes, which blocks notifications. */
const CHANGING_NAME_MS = 250;
const CHANGING_FOR_MS = 1000;
/** Without EXPIRE_ONLY a notification would detach submounts and break `getcwd`, so names are left to lapse. */
const UNEXPIRABLE_NAME_MS = 100;
/**
 * A stall at one node's gate looks like quiet time to another node, whose gate then stalls in turn. So names get only a
 * share of the quiet time, and none of one that a short stall could explain. The echo then dies out.
 */
const QUIET_SHARE = 1 / 4;
const MIN_QUIET_MS = 250;
/** The kernel applies a revalidation without the directory's lock, so it would undo a notification that overtook it. */
const SETTLE_MS = 30;

/** The names of one directory, present or absent, that the kernel may use without asking. */
export class CachedNames {
  /** When the last time-out lapses, be its name still in `lapses` or being expired. */
  until: number = NEVER;
  private lapses = new Map<Name, number>();
  private handedOutAt = NEVER;
  private changedAt = NEVER;

  constructor(
    private readonly directory: InodeRecord,
    private readonly notifier: Notifier,
    private readonly features: Features,
  ) {}

  /** Chooses the time-out for a name in a reply, and remembers it. */
  handOut(name: Name, exists: boolean, leaseMs: number, now: number): number {
    const unchangedMs = now - this.changedAt;
    const quietMs = this.directory.quietMs(now);
    const timeoutMs = Math.floor(
      Math.min(
        leaseMs,
        quietMs < MIN_QUIET_MS ? 0 : quietMs * QUIET_SHARE,
        this.features.expireOnly ? MAX_NAME_MS : UNEXPIRABLE_NAME_MS,
        unchangedMs < CHANGING_FOR_MS ? CHANGING_NAME_MS : MAX_NAME_MS,
        exists ? MAX_NAME_MS : unchangedMs,
      ),
    );
    if (timeoutMs > 0) {
      this.add(name, now + timeoutMs + TIMEOUT_SLACK_MS);
      this.handedOutAt = now;
    }
    return timeoutMs;
  }

  add(name: Name, lapsesAt: number): void {
    // Replies may be applied out of order, so a shorter time-out does not replace a longer one.
    if (lapsesAt > (this.lapses.get(name) ?? NEVER)) this.lapses.set(name, lapsesAt);
    this.until = Math.max(this.until, lapsesAt);
  }

  changed(now: number): void {
    this.changedAt = now;
  }

  /** Closes the directory's gate until every name has been expired or has lapsed. */
  expire(now: number): void {
    if (this.lapses.size === 0 || this.until <= now) return;
    const lapses = this.lapses;
    this.lapses = new Map();
    const leftMs = this.until - now;
    const gone = this.features.expireOnly ? atMost(leftMs, this.notify(lapses, now)) : sleep(leftMs);
    this.directory.closeGateUntil(
      gone.then(() => {
        // Time spent at the gate is no quiet time, or each stall would earn the time-outs that cause the next.
        if (this.directory.contendedAt >= now) this.directory.contendedAt = performance.now();
      }),
    );
  }

  /** Forgets lapsed names, and returns whether nothing is left to remember. */
  prune(now: number): boolean {
    for (const [name, lapsesAt] of this.lapses) if (lapsesAt <= now) this.lapses.delete(name);
    return this.until <= now && now - this.changedAt >= CHANGING_FOR_MS;
  }

  private async notify(lapses: Map<Name, number>, now: number): Promise<void> {
    const settleMs = this.handedOutAt + SETTLE_MS - now;
    if (settleMs > 0) await sleep(settleMs);
    for (const [name, lapsesAt] of lapses) {
      if (lapsesAt > performance.now()) await this.notifier.expireName(this.directory.ino, name);
    }
  }
}
