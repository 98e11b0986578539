/**
 * What the file system has promised, kept outside it. A read is held to the promises made before it began, so each
 * check is taken out before the read and given the result afterwards.
 */
import type { Run, Stamp } from './records.js';
import type { Verdict } from './verdict.js';

export interface Reading {
  readonly node: number;
  /** After a fault or at the end: what is missing then counts as lost, not as stale. */
  readonly audit?: boolean;
  /** The birth of the inode behind a descriptor that was already open. */
  readonly heldBirth?: number;
  /** The snapshot that is about to be taken, and in which the file will be read. */
  readonly snapshot?: string;
}

/** A file that one node writes. Its name passes from inode to inode by rename. */
export class FileLedger {
  /** The birth of the oldest inode that the name may still lead to. */
  birth = 0;
  /** For each inode, the oldest write that each record may show. The arrays are replaced, never changed. */
  private readonly floors = new Map<number, readonly number[]>();
  private readonly unchecked = new Set<number>();
  private readonly lost = new Set<number>();

  constructor(
    readonly name: string,
    readonly owner: number,
    private readonly verdict: Verdict,
  ) {}

  records(): number {
    return this.floors.get(this.birth)?.length ?? 0;
  }

  /** A new inode is flushed before it gets the name, so it must be whole if it is ever seen. */
  announce(birth: number, count: number): void {
    this.floors.set(birth, new Array(count).fill(birth));
  }

  acknowledge(stamp: Stamp, first: number, count: number): void {
    this.raise(stamp.birth, [...new Array(first).fill(0), ...new Array(count).fill(stamp.write)]);
    if (stamp.write === stamp.birth) this.unchecked.clear();
    this.unchecked.add(stamp.write);
    this.verdict.acknowledgedWrites++;
  }

  expect({ node, audit, heldBirth, snapshot }: Reading): (runs: readonly Run[]) => void {
    const promisedBirth = heldBirth ?? this.birth;
    const promised = this.floors.get(promisedBirth) ?? [];
    return (runs) => {
      const { verdict } = this;
      verdict.checkedReads++;
      const place = snapshot ? `in snapshot ${snapshot}` : `on node${node}`;
      const where = `${this.name} ${place}${heldBirth ? ' (held open)' : ''}`;
      const birth = runs[0]?.birth ?? promisedBirth;
      const known = this.floors.get(birth);
      if (!known || runs.some((run) => run.birth !== birth) || (heldBirth && birth !== heldBirth)) {
        return verdict.violate('wrong', `${where} holds ${describe(runs)}; expected inode ${promisedBirth}`);
      }
      const seen = runs.flatMap(({ write, count }) => new Array<number>(count).fill(write));
      const missing = new Set<number>();
      if (birth > promisedBirth) {
        if (seen.length <= known.lastIndexOf(birth)) missing.add(birth);
      } else {
        for (const [index, write] of promised.entries()) {
          if (this.unchecked.delete(write)) verdict.checkedWrites++;
          if ((seen[index] ?? 0) < write) missing.add(write);
        }
      }
      // What another node has seen is as binding as what fsync has acknowledged.
      if (node !== this.owner) this.raise(birth, seen);
      if (missing.size === 0) return;
      const found = `${where} holds ${describe(runs)}`;
      if (!audit)
        return verdict.violate('stale', `${found}, without write ${[...missing]} of ${promised.length} records`);
      for (const write of missing) {
        if (!this.lost.has(write)) verdict.violate('lost', `${found}, without write ${write}`);
        this.lost.add(write);
      }
    };
  }

  private raise(birth: number, writes: readonly number[]): void {
    const old = this.floors.get(birth) ?? [];
    const longer = old.length > writes.length ? old : writes;
    this.floors.set(
      birth,
      longer.map((_, index) => Math.max(old[index] ?? 0, writes[index] ?? 0)),
    );
    this.birth = Math.max(this.birth, birth);
  }
}

function describe(runs: readonly Run[]): string {
  const parts = runs.map(({ write, birth, count }) => `${count} x ${write ? `write ${write}@${birth}` : 'garbage'}`);
  return `[${parts.slice(0, 12).join(', ')}${parts.length > 12 ? ', ...' : ''}]`;
}

/** A number that all nodes increment under a lock. */
export class CounterLedger {
  private attempts = 0;
  private highest = 0;
  private readonly acknowledged = new Set<number>();

  constructor(private readonly verdict: Verdict) {}

  /** For an increment, or with 0 for a look. The check takes the value that resulted. */
  expect(node: number, amount: 0 | 1): (value: number) => void {
    const least = this.highest + amount;
    this.attempts += amount;
    return (value) => {
      const { verdict } = this;
      const found = `the counter on node${node} came to ${value}`;
      if (value < least) verdict.violate('lost', `${found}, not at least ${least}`);
      else if (value > this.attempts) verdict.violate('wrong', `${found} in ${this.attempts} attempts`);
      else if (amount && this.acknowledged.has(value)) verdict.violate('lost', `${found} a second time`);
      // One loss is reported once.
      this.highest = value < least ? value : Math.max(this.highest, value);
      if (amount === 0) return;
      this.acknowledged.add(value);
      verdict.acknowledgedWrites++;
      verdict.checkedWrites++;
    };
  }
}

export interface Table {
  readonly rows: readonly number[];
  readonly integrity: string;
}

/** The rows that SQLite has committed. */
export class RowLedger {
  private readonly committed = new Set<number>();
  private readonly unchecked = new Set<number>();

  constructor(private readonly verdict: Verdict) {}

  acknowledge(row: number): void {
    this.committed.add(row);
    this.unchecked.add(row);
    this.verdict.acknowledgedWrites++;
  }

  expect(node: number): (table: Table) => void {
    const promised = [...this.committed];
    return ({ rows, integrity }) => {
      if (integrity !== 'ok') this.verdict.violate('wrong', `SQLite's integrity check on node${node}: ${integrity}`);
      const present = new Set(rows);
      for (const row of promised) {
        if (this.unchecked.delete(row)) this.verdict.checkedWrites++;
        if (present.has(row) || !this.committed.delete(row)) continue;
        this.verdict.violate('lost', `SQLite on node${node} lacks row ${row}`);
      }
    };
  }
}
