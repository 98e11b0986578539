import { hasCode } from '../../cluster/rpc/method.js';
import { type Clock, sleep } from '../../cluster/runtime/runtime.js';
import type { ManagerLink } from '../../cluster/session/links.js';
import { FsError } from '../../fuse/errno.js';
import { grantMethod, recallMethod, rulesMethod, settleMethod } from '../manager/quota/protocol.js';
import type { QuotaRules, QuotaShare, ShareRecall } from '../manager/quota/quota-protocol.generated.js';
import { type Account, accountOf, defaultsFor, type Meter, meterOf, WHOLE_FILE_SYSTEM } from '../metadata/quota.js';
import type { InodeRecord } from '../metadata/records.generated.js';

export type Ownership = Pick<InodeRecord, 'uid' | 'gid' | 'fileset'>;

interface Meters {
  readonly bytes: readonly Meter[];
  readonly inodes: readonly Meter[];
}

const UNMETERED: Meters = { bytes: [], inodes: [] };

/** Which meters an inode's growth counts on. */
class Rules {
  readonly isEmpty: boolean;
  private readonly perFileset: boolean;
  private readonly explicit: Map<Account, boolean>;
  private readonly defaults: Map<Account, boolean>;
  /** By fileset. */
  private readonly spaces: Map<number, number>;
  private last: (Ownership & Meters) | undefined;

  constructor({ perFileset, explicit, defaults, spaces }: QuotaRules) {
    this.isEmpty = spaces.length === 0 && ![...explicit, ...defaults].some(({ limited }) => limited);
    this.perFileset = perFileset;
    this.explicit = new Map(explicit.map(({ account, limited }) => [account, limited]));
    this.defaults = new Map(defaults.map(({ account, limited }) => [account, limited]));
    this.spaces = new Map(spaces.flatMap(({ space, filesets }) => filesets.map((fileset) => [fileset, space])));
  }

  metersOf({ uid, gid, fileset }: Ownership): Meters {
    if (this.isEmpty) return UNMETERED;
    const { last } = this;
    if (last?.uid === uid && last.gid === gid && last.fileset === fileset) return last;
    const scope = this.perFileset ? fileset : WHOLE_FILE_SYSTEM;
    const all = [accountOf('u', scope, uid), accountOf('g', scope, gid), accountOf('f', fileset)];
    const accounts = all.filter((account) => this.isLimited(account));
    const space = this.spaces.get(fileset);
    const bytes = accounts.map((account) => meterOf('bytes', account));
    if (space !== undefined) accounts.push(accountOf('s', space));
    this.last = { uid, gid, fileset, bytes, inodes: accounts.map((account) => meterOf('inodes', account)) };
    return this.last;
  }

  private isLimited(account: Account): boolean {
    const rules = [this.explicit.get(account), ...defaultsFor(account).map((policy) => this.defaults.get(policy))];
    return rules.find((limited) => limited !== undefined) ?? false;
  }
}

/** What this session may still add to the accounts that have limits. See `ShareLedger`. */
export class QuotaShares {
  private rules: Rules | undefined;
  private readonly shares = new Map<Meter, number>();
  /** By the meters that they are about. */
  private readonly requests = new Map<string, Promise<void>>();
  private lastRecall = 0;

  /** `settle` commits the journal and gives back deleted inodes. */
  constructor(
    private readonly link: ManagerLink,
    private readonly clock: Clock,
    private readonly settle: () => Promise<void>,
  ) {
    link.serve(recallMethod, (recall) => this.giveUp(recall).then(() => ({})));
    link.serve(settleMethod, () => settle().then(() => ({})));
  }

  /** False if the file's bytes are known to count against no limit, which saves working them out. */
  limitsBytes(owners: Ownership): boolean {
    return !this.rules || this.rules.metersOf(owners).bytes.length > 0;
  }

  /**
   * Takes from all the shares concerned, or else from none and returns what to wait for before the next try. That rejects
   * with EDQUOT if a quota is used up. Accounts that `former` has too are not charged.
   */
  take(owners: Ownership, bytes: number, inodes: number, former?: Ownership): (() => Promise<void>) | undefined {
    if (bytes <= 0 && inodes <= 0) return undefined;
    if (!this.rules) return () => this.once('', () => this.fetchRules());
    const meters = this.rules.metersOf(owners);
    if (meters.inodes.length === 0) return undefined;
    const charged = former ? this.rules.metersOf(former) : UNMETERED;
    const needs: QuotaShare[] = [];
    if (bytes > 0)
      for (const meter of meters.bytes) if (!charged.bytes.includes(meter)) needs.push({ meter, amount: bytes });
    if (inodes > 0)
      for (const meter of meters.inodes) if (!charged.inodes.includes(meter)) needs.push({ meter, amount: inodes });
    const lacking = needs.filter(({ meter, amount }) => (this.shares.get(meter) ?? 0) < amount);
    if (lacking.length > 0) return () => this.once(lacking.map(({ meter }) => meter).join(''), () => this.ask(lacking));
    for (const { meter, amount } of needs) this.add(meter, -amount);
    return undefined;
  }

  /** Undoes a `take` of the same operation. */
  putBack(owners: Ownership, bytes: number): void {
    for (const meter of this.rules?.metersOf(owners).bytes ?? []) this.add(meter, bytes);
  }

  private add(meter: Meter, amount: number): void {
    this.shares.set(meter, (this.shares.get(meter) ?? 0) + amount);
  }

  /** Another operation's request is worth waiting for, but its refusal says nothing about a smaller need. */
  private once(subject: string, request: () => Promise<void>): Promise<void> {
    const running = this.requests.get(subject);
    if (running) return running.catch(() => {});
    const started = this.link.persist(request).finally(() => this.requests.delete(subject));
    this.requests.set(subject, started);
    return started;
  }

  private async fetchRules(): Promise<void> {
    const rules = await this.link.attempt(rulesMethod, () => ({}));
    // Those that a recall has brought meanwhile are at least as new.
    this.rules ??= new Rules(rules);
  }

  private async ask(needs: QuotaShare[]): Promise<void> {
    try {
      const { shares, round } = await this.link.attempt(grantMethod, () => ({ needs }));
      // A recall may overtake the reply that it makes void.
      if (round >= this.lastRecall) for (const { meter, amount } of shares) this.add(meter, amount);
    } catch (error) {
      throw hasCode(error, 'over-quota') ? new FsError('EDQUOT', error.message) : error;
    }
  }

  private async giveUp({ round, meters, rules }: ShareRecall): Promise<void> {
    // The operation that a share has just arrived for runs first, or nodes could take it from each other for ever.
    await sleep(this.clock, 0);
    this.lastRecall = round;
    for (const meter of meters) this.shares.delete(meter);
    if (rules) {
      this.shares.clear();
      this.rules = new Rules(rules);
    }
    if (!this.rules?.isEmpty) await this.settle();
  }
}
