import type { LogEntry, Membership } from './raft.generated.js';

/** What an entry costs beyond its command, in memory and on the wire. */
const ENTRY_OVERHEAD_BYTES = 64;

interface Slot {
  readonly term: number;
  /** The size of the log up to and including this entry, from an arbitrary origin. */
  readonly endBytes: number;
  cached: LogEntry | undefined;
}

export interface MembershipAt {
  readonly index: number;
  readonly membership: Membership;
}

/** The log as the core sees it. Terms and sizes are all in memory; commands only while they are recent or unwritten. */
export class RaftLog {
  durableIndex: number;
  private slots: Slot[] = [];
  private baseBytes = 0;
  /** The oldest is committed. A membership is in force from the moment that it is appended. */
  private memberships: MembershipAt[];
  /** Entries up to here are durable, or part of the write in flight. */
  private handedOutIndex: number;
  private evictedIndex: number;

  constructor(
    public baseIndex: number,
    public baseTerm: number,
    members: MembershipAt,
    private readonly cacheBytes: number,
    private readonly readDurable: (index: number) => LogEntry,
  ) {
    this.memberships = [members];
    this.durableIndex = this.handedOutIndex = this.evictedIndex = baseIndex;
  }

  get lastIndex(): number {
    return this.baseIndex + this.slots.length;
  }

  get lastTerm(): number {
    return this.slots.at(-1)?.term ?? this.baseTerm;
  }

  get members(): MembershipAt {
    return this.memberships.at(-1) as MembershipAt;
  }

  get hasUnwritten(): boolean {
    return this.handedOutIndex < this.lastIndex;
  }

  membershipAt(index: number): Membership {
    return (this.memberships.findLast((item) => item.index <= index) ?? (this.memberships[0] as MembershipAt))
      .membership;
  }

  termAt(index: number): number | undefined {
    return index === this.baseIndex ? this.baseTerm : this.slots[index - this.baseIndex - 1]?.term;
  }

  /** The size of the entries in `(after, through]`. */
  bytesBetween(after: number, through: number): number {
    return this.endBytes(through) - this.endBytes(after);
  }

  entryAt(index: number): LogEntry {
    return this.slot(index).cached ?? this.readDurable(index);
  }

  /** At least one entry, if there is any. */
  entriesAfter(after: number, maxBytes: number): LogEntry[] {
    const entries: LogEntry[] = [];
    for (let index = after + 1; index <= this.lastIndex; index++) {
      if (entries.length > 0 && this.bytesBetween(after, index) > maxBytes) break;
      entries.push(this.entryAt(index));
    }
    return entries;
  }

  /** The last index up to `index` that could match a log whose term there is `term`. It skips a whole divergent tail. */
  lastPossibleMatch(index: number, term: number): number {
    let candidate = Math.min(index, this.lastIndex);
    while ((this.termAt(candidate) ?? 0) > term) candidate--;
    return candidate;
  }

  append(entry: LogEntry): number {
    const endBytes = this.endBytes(this.lastIndex) + ENTRY_OVERHEAD_BYTES + (entry.command?.length ?? 0);
    this.slots.push({ term: entry.term, endBytes, cached: entry });
    const index = this.lastIndex;
    if (entry.membership && index > this.members.index) this.memberships.push({ index, membership: entry.membership });
    return index;
  }

  /** Appends an entry that was read from the store. */
  load(entry: LogEntry): void {
    this.handedOutIndex = this.append(entry);
    this.written();
  }

  truncateAfter(index: number): void {
    this.slots.length = index - this.baseIndex;
    while (this.members.index > index) this.memberships.pop();
    // A write in flight may hold other entries under these indexes. Its completion must not vouch for the new ones.
    this.handedOutIndex = Math.min(this.handedOutIndex, index);
    this.durableIndex = Math.min(this.durableIndex, index);
    this.evictedIndex = Math.min(this.evictedIndex, index);
  }

  /** Drops the entries up to `index`, which must be committed and durable. */
  compact(index: number): void {
    const { term, endBytes } = this.slot(index);
    this.slots.splice(0, index - this.baseIndex);
    this.baseIndex = index;
    this.baseTerm = term;
    this.baseBytes = endBytes;
    this.evictedIndex = Math.max(this.evictedIndex, index);
    while ((this.memberships[1]?.index ?? Infinity) <= index) this.memberships.shift();
  }

  /** Makes the log fit a snapshot. Entries that follow on from it stay, since they may have been acknowledged. */
  restore(index: number, term: number, membership: Membership): void {
    if (this.termAt(index) === term) {
      this.memberships = [{ index, membership }, ...this.memberships.filter((item) => item.index > index)];
      return;
    }
    this.slots = [];
    this.memberships = [{ index, membership }];
    this.baseTerm = term;
    this.baseIndex = this.durableIndex = this.handedOutIndex = this.evictedIndex = index;
  }

  /** The entries at the end of the log that no write has taken yet. */
  takeUnwritten(): LogEntry[] {
    const entries = this.entriesAfter(this.handedOutIndex, Infinity);
    this.handedOutIndex = this.lastIndex;
    return entries;
  }

  written(): void {
    this.durableIndex = this.handedOutIndex;
    while (this.evictedIndex < this.durableIndex) {
      if (this.bytesBetween(this.evictedIndex, this.durableIndex) <= this.cacheBytes) break;
      this.slot(++this.evictedIndex).cached = undefined;
    }
  }

  private endBytes(index: number): number {
    return index === this.baseIndex ? this.baseBytes : this.slot(index).endBytes;
  }

  private slot(index: number): Slot {
    const slot = this.slots[index - this.baseIndex - 1];
    if (!slot) throw new Error(`entry ${index} is outside the log (${this.baseIndex + 1} to ${this.lastIndex})`);
    return slot;
  }
}
