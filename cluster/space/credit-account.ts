import type { Placement } from './space.generated.js';

/** A session's credit for data of one placement. */
export class CreditAccount {
  unspentBytes = 0;
  /** Spent on data that is not yet committed. */
  spentBytes = 0;
  lastGrantBytes = 0;

  /** `onLow` is to fetch more ahead of need. */
  constructor(
    readonly placement: Placement,
    private readonly onLow: (account: CreditAccount) => void,
  ) {}

  has(bytes: number): boolean {
    return this.unspentBytes >= bytes;
  }

  spend(bytes: number): void {
    this.unspentBytes -= bytes;
    this.spentBytes += bytes;
    if (bytes === 0 || this.unspentBytes >= this.lastGrantBytes / 2) return;
    this.lastGrantBytes = 0;
    this.onLow(this);
  }

  /** What was bought with this credit is committed. */
  settle(bytes: number): void {
    this.spentBytes -= bytes;
  }

  receive(bytes: number): void {
    this.unspentBytes += bytes;
    if (bytes > 0) this.lastGrantBytes = bytes;
  }
}
