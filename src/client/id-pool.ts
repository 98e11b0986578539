import type { SessionClient } from '../../cluster/session/session-client.js';
import { leaseIdsMethod } from '../manager/protocol.js';
import type { IdKind } from '../metadata/commands.generated.js';

const MIN_LEASE_COUNT = 16;
const MAX_LEASE_COUNT = 4096;

/** Inode or extent numbers, leased in ranges. Those of a session that ends are never used. */
export class IdPool {
  private readonly ranges: { next: number; end: number }[] = [];
  private left = 0;
  /** Since the last `discard`. */
  private taken = Number.POSITIVE_INFINITY;
  private topUpAt = 0;
  private leasing: Promise<void> | undefined;

  constructor(
    private readonly link: SessionClient,
    private readonly kind: IdKind,
  ) {}

  get isEmpty(): boolean {
    return this.left === 0;
  }

  /** The pool must not be empty. */
  take(): number {
    const range = this.ranges[0] as { next: number; end: number };
    const id = range.next++;
    if (range.next === range.end) this.ranges.shift();
    this.taken++;
    // A failure here shows again to whoever finds the pool empty.
    if (--this.left === this.topUpAt) this.refill().catch(() => {});
    return id;
  }

  /** Gives up the numbers that are left. They never come back, so leases start small again and grow with their use. */
  discard(): void {
    this.ranges.length = this.left = this.taken = 0;
  }

  refill(): Promise<void> {
    const count = Math.min(MAX_LEASE_COUNT, Math.max(MIN_LEASE_COUNT, 4 * this.taken));
    this.leasing ??= this.link
      .call(leaseIdsMethod, { kind: this.kind, count })
      .then(({ id }) => {
        this.ranges.push({ next: id, end: id + count });
        this.left += count;
        this.topUpAt = count / 2;
      })
      .finally(() => {
        this.leasing = undefined;
      });
    return this.leasing;
  }
}
