import { MAX_ZONES } from './zones.js';

interface Waiter {
  readonly zone: number;
  admit(): void;
  reject(error: unknown): void;
}

/** Lets writes into the few zones that a server has claimed, and claims others in place of those that are idle. */
export class ZoneGuard {
  /** The number of writes in each claimed zone, the least recently used first. */
  private readonly writes = new Map<number, number>();
  private waiters: Waiter[] = [];
  private claiming = false;
  private refusal: Error | undefined;

  /** `claim` replaces the claimed zones. If it rejects, only those that were claimed before still are. */
  constructor(private readonly claim: (zones: number[]) => Promise<void>) {}

  /** The zone stays claimed until `write` has settled. */
  async inZone(zone: number, write: () => Promise<void>): Promise<void> {
    await new Promise<void>((admit, reject) => {
      if (this.refusal) throw this.refusal;
      this.waiters.push({ zone, admit, reject });
      this.advance();
    });
    try {
      await write();
    } finally {
      this.writes.set(zone, (this.writes.get(zone) as number) - 1);
      this.advance();
    }
  }

  close(refusal: Error): void {
    this.refusal = refusal;
    for (const { reject } of this.waiters.splice(0)) reject(refusal);
  }

  /** In order of arrival: while all zones are busy, later writes hold back so that one falls idle. */
  private advance(): void {
    const waiting: Waiter[] = [];
    for (const waiter of this.waiters) {
      const count = this.writes.get(waiter.zone);
      if (count !== undefined && (waiting.length === 0 || this.claiming)) {
        this.writes.delete(waiter.zone);
        this.writes.set(waiter.zone, count + 1);
        waiter.admit();
      } else if (waiting.push(waiter) === 1 && !this.claiming && this.room() > 0) {
        const wanted = new Set(this.waiters.map(({ zone }) => zone).filter((zone) => !this.writes.has(zone)));
        void this.add([...wanted].slice(0, this.room()));
      }
    }
    this.waiters = waiting;
  }

  private room(): number {
    return MAX_ZONES - [...this.writes.values()].filter((count) => count > 0).length;
  }

  private async add(zones: readonly number[]): Promise<void> {
    this.claiming = true;
    for (const [zone, count] of this.writes) {
      if (count === 0 && this.writes.size + zones.length > MAX_ZONES) this.writes.delete(zone);
    }
    try {
      await this.claim([...this.writes.keys(), ...zones]);
      for (const zone of zones) this.writes.set(zone, 0);
    } catch (error) {
      for (const { zone, reject } of this.waiters) if (zones.includes(zone)) reject(error);
      this.waiters = this.waiters.filter(({ zone }) => !zones.includes(zone));
    }
    this.claiming = false;
    this.advance();
  }
}
