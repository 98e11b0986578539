import type { ManagerLink } from '../session/links.js';
import '../runtime/with-resolvers.js';
import { Claim } from './claim.js';
import type { RealLock } from './lock.js';
import { CLAIM, SURPLUS } from './lock-methods.js';
import { LockTable } from './lock-table.js';
import type { ClaimReply, ClaimRequest, LockRange, TrimReply, TrimRequest } from './locks.generated.js';

/** Past this many grants beyond the number of locks, the claim is offered for a trim, which bounds its size. */
const MAX_SURPLUS_GRANTS = 256;

/** One inode at one node: its locks, and the node's side of the protocol that keeps a claim around them. */
export class ClaimedFile {
  readonly table: LockTable = new LockTable();
  usedAtMs = 0;
  lastTaken: RealLock | undefined;
  private claim = new Claim();
  /** By stamp, oldest first: the requests whose grant would still be accepted, and the end of their handling. */
  private readonly awaited = new Map<number, Promise<void>>();
  private attempts = 0;
  private grants = 0;
  /** Another node waits, so what the locks give up leaves the claim at once. */
  private watched = false;
  private trimIsDue = false;

  constructor(
    readonly ino: number,
    private readonly link: ManagerLink,
    private readonly nextStamp: () => number,
  ) {}

  get idle(): boolean {
    return this.table.size === 0 && this.attempts === 0;
  }

  covers(range: LockRange): boolean {
    return this.claim.covers(range);
  }

  /** Asks the manager once. `use` runs with the answer, before any trim can take back what was granted. */
  async extend(
    describe: () => Pick<ClaimRequest, 'range' | 'wait' | 'waitedMs'>,
    use: (conflict: LockRange | undefined) => void,
  ): Promise<void> {
    const handled = Promise.withResolvers<void>();
    let stamp = 0;
    this.attempts++;
    try {
      const reply = await this.link.attempt(CLAIM, () => {
        this.awaited.delete(stamp);
        stamp = this.nextStamp();
        this.awaited.set(stamp, handled.promise);
        return { ...describe(), ino: this.ino, stamp, oldestStamp: this.awaited.keys().next().value as number };
      });
      if (this.awaited.has(stamp)) this.accept(reply, use);
    } finally {
      this.attempts--;
      this.awaited.delete(stamp);
      handled.resolve();
    }
  }

  /** Answers the manager. It waits only for requests that the manager has answered already, so it cannot deadlock. */
  async trim({ stamps, watch }: TrimRequest): Promise<TrimReply> {
    const overtaken = stamps.flatMap((stamp) => this.awaited.get(stamp) ?? []);
    if (overtaken.length > 0) await Promise.all(overtaken);
    this.watched = watch && this.table.size > 0;
    this.trimIsDue = false;
    this.grants = 0;
    return { ranges: this.shrinkClaim() };
  }

  /** A grant that arrives after this is not in the declaration, so it is ignored. */
  declare(): LockRange[] {
    this.awaited.clear();
    this.trimIsDue = false;
    this.grants = 0;
    return this.shrinkClaim();
  }

  /** To be called when the table has given something up, before anything else is locked. */
  locksShrank(): void {
    if (!this.watched) return;
    this.shrinkClaim();
    this.inviteTrim();
  }

  private accept({ granted, watch, conflict }: ClaimReply, use: (conflict: LockRange | undefined) => void): void {
    for (const range of granted) this.claim.add(range);
    this.grants += granted.length;
    this.watched ||= watch;
    use(conflict);
    if (watch) this.shrinkClaim();
    const isUnused = watch && !granted.every((range) => this.covers(range));
    if (isUnused || this.grants > this.table.size + MAX_SURPLUS_GRANTS) this.inviteTrim();
  }

  private shrinkClaim(): LockRange[] {
    const ranges = this.table.locks().map(({ kind, type, start, end }) => ({ kind, type, start, end }));
    this.claim = new Claim(ranges);
    return ranges;
  }

  /** The notice may be lost: a waiter's next request brings about a trim as well. */
  private inviteTrim(): void {
    if (this.trimIsDue) return;
    this.trimIsDue = true;
    this.link
      .attempt(SURPLUS, () => ({ inos: [this.ino] }))
      .catch(() => {
        this.trimIsDue = false;
      });
  }
}
