import { setTimeout as sleep } from 'node:timers/promises';
import type { Ino, Name } from '../file-system.js';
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

interface CachedName {
  /** `undefined` for an absent name. */
  readonly ino: Ino | undefined;
  readonly lapsesAt: number;
}

/** The names of one directory, present or absent, that the kernel may use without asking. */
export class CachedNames {
  /** When the last time-out lapses, be its name still in `names` or being expired. */
  until: number = NEVER;
  private readonly names = new Map<Name, CachedName>();
  private handedOutAt = NEVER;
  private changedAt = NEVER;

  constructor(
    private readonly directory: InodeRecord,
    private readonly notifier: Notifier,
    private readonly features: Features,
  ) {}

  /** Chooses the time-out for a name in a reply, and remembers it. */
  handOut(name: Name, inode: InodeRecord | undefined, leaseMs: number, now: number): number {
    const unchangedMs = now - this.changedAt;
    const quietMs = Math.min(this.directory.quietMs(now), inode?.quietMs(now) ?? Number.POSITIVE_INFINITY);
    const timeoutMs = Math.floor(
      Math.min(
        leaseMs,
        quietMs < MIN_QUIET_MS ? 0 : quietMs * QUIET_SHARE,
        this.features.expireOnly ? MAX_NAME_MS : UNEXPIRABLE_NAME_MS,
        unchangedMs < CHANGING_FOR_MS ? CHANGING_NAME_MS : MAX_NAME_MS,
        inode ? MAX_NAME_MS : unchangedMs,
      ),
    );
    if (timeoutMs > 0) {
      this.add(name, inode, now + timeoutMs + TIMEOUT_SLACK_MS);
      this.handedOutAt = now;
    }
    return timeoutMs;
  }

  add(name: Name, inode: InodeRecord | undefined, lapsesAt: number): void {
    // Replies may be applied out of order, so a shorter time-out does not replace a longer one.
    this.names.set(name, { ino: inode?.ino, lapsesAt: Math.max(lapsesAt, this.names.get(name)?.lapsesAt ?? NEVER) });
    this.until = Math.max(this.until, lapsesAt);
    if (inode && !inode.parents?.includes(this.directory.ino))
      inode.parents = [...(inode.parents ?? []), this.directory.ino];
  }

  inodeNamed(name: Name): Ino | undefined {
    return this.names.get(name)?.ino;
  }

  /** The kernel is about to give its entry for an absent name an inode, and with it another time-out. */
  replaced(name: Name, now: number): void {
    const old = this.names.get(name);
    if (old && old.ino === undefined)
      this.names.set(name, { ...old, lapsesAt: Math.min(old.lapsesAt, now + 2 * SETTLE_MS) });
  }

  changed(now: number): void {
    this.changedAt = now;
  }

  /**
   * Closes the directory's gate until every name, or every name of one inode, has been expired or has lapsed. Returns
   * whether there was any.
   */
  expire(now: number, onlyOf?: Ino): boolean {
    if (this.until <= now) return false;
    const lapses = new Map<Name, number>();
    let leftMs = 0;
    for (const [name, { ino, lapsesAt }] of this.names) {
      if (lapsesAt <= now || (onlyOf !== undefined && ino !== onlyOf)) continue;
      this.names.delete(name);
      lapses.set(name, lapsesAt);
      leftMs = Math.max(leftMs, lapsesAt - now);
    }
    if (lapses.size === 0) return false;
    const gone = this.features.expireOnly ? atMost(leftMs, this.notify(lapses, now)) : sleep(leftMs);
    this.directory.closeGateUntil(
      gone.then(() => {
        // Time spent at the gate is no quiet time, or each stall would earn the time-outs that cause the next.
        if (this.directory.contendedAt >= now) this.directory.contendedAt = performance.now();
      }),
    );
    return true;
  }

  /** Forgets lapsed names, and returns whether nothing is left to remember. */
  prune(now: number): boolean {
    for (const [name, { lapsesAt }] of this.names) if (lapsesAt <= now) this.names.delete(name);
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
