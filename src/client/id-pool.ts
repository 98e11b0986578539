import type { SessionClient } from '../../cluster/session/session-client.js';
import { leaseIdsMethod } from '../manager/protocol.js';
import type { IdKind } from '../metadata/commands.generated.js';

const LEASE_COUNT = 4096;

/** Inode or extent numbers, leased in ranges. Those of a session that ends are never used. */
export class IdPool {
  private readonly ranges: { next: number; end: number }[] = [];
  private left = 0;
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
    // A failure here shows again to whoever finds the pool empty.
    if (--this.left === LEASE_COUNT / 2) this.refill().catch(() => {});
    return id;
  }

  /** Gives up the numbers that are left. */
  discard(): void {
    this.ranges.length = this.left = 0;
  }

  refill(): Promise<void> {
    this.leasing ??= this.link
      .call(leaseIdsMethod, { kind: this.kind, count: LEASE_COUNT })
      .then(({ id }) => {
        this.ranges.push({ next: id, end: id + LEASE_COUNT });
        this.left += LEASE_COUNT;
      })
      .finally(() => {
        this.leasing = undefined;
      });
    return this.leasing;
  }
}
