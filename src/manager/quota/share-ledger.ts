/**
 * Keeps meters under their ceilings. For each meter with shares out it knows the most that the meter can come to: its
 * usage before the first grant, plus all grants since. When that leaves no room, a *recall* has every session drop its
 * share and commit, so that the committed usage is the whole truth again. That finds what was freed, what idle nodes did
 * not use and what dead ones took with them. Every term and every change of the rules starts with a recall of
 * everything, so nothing is stored.
 */
import { RpcError } from '../../../cluster/rpc/method.js';
import { type Clock, sleep, type Timer } from '../../../cluster/runtime/runtime.js';
import { accountIn, type Meter, partsOf, resourceOf } from '../../metadata/quota.js';
import type { QuotaRules, QuotaShare, ShareGrant, ShareRecall } from './quota-protocol.generated.js';

/** Beyond its need, a session gets this part of the room that is left, up to a maximum. */
const SPARE_PART = 1 / 8;
const MAX_SPARE = { bytes: 1 << 30, inodes: 4096 };
/** The wall clock may jump, and timers cannot be set far ahead. */
const MAX_GRACE_WAIT_MS = 60_000;

export interface LedgerOptions {
  readonly clock: Clock;
  /** As committed. */
  usage(meter: Meter): number;
  ceiling(meter: Meter): number;
  graceEndMs(meter: Meter): number | undefined;
  /** Brings the limits up to date. */
  newRules(): Promise<QuotaRules>;
  /** Resolves once every session has answered or ended, and what they deleted on these meters is gone. */
  recall(recall: ShareRecall): Promise<void>;
  /** Waits for those on the meter that may be about to happen. */
  lateDeletions(meter: Meter): Promise<void>;
}

/** All that is asked for before it starts shares one round of messages. */
interface Round {
  readonly meters: Set<Meter>;
  renewsRules: boolean;
  readonly done: Promise<void>;
}

export class ShareLedger {
  private readonly promised = new Map<Meter, number>();
  private readonly graceTimers = new Map<Meter, Timer>();
  private rounds = 0;
  private running: Round | undefined;
  private next: Round | undefined;
  /** A failed round leaves shares out that are not known here. */
  private rulesAreOut = false;

  constructor(private readonly options: LedgerOptions) {}

  /** Grants all the needs, or none. It refuses only on a count that was made after the request came. */
  async grant(needs: readonly QuotaShare[]): Promise<ShareGrant> {
    const { usage, ceiling } = this.options;
    const [counted, awaited] = [new Set<Meter>(), new Set<Meter>()];
    for (;;) {
      const inTheWay = this.roundInTheWayOf(needs);
      if (inTheWay) {
        await inTheWay;
        continue;
      }
      const short = needs.filter(({ meter, amount }) => amount > this.room(meter));
      if (short.length === 0) return { shares: needs.map((need) => this.promise(need)), round: this.rounds };
      const over = short.find(({ meter, amount }) => counted.has(meter) && usage(meter) + amount > ceiling(meter));
      if (over) {
        if (awaited.has(over.meter)) throw refusal(over.meter, ceiling(over.meter));
        awaited.add(over.meter);
        await this.options.lateDeletions(over.meter);
        continue;
      }
      for (const { meter } of short) counted.add(meter);
      await this.recall(short.map(({ meter }) => meter));
    }
  }

  /** Resolves once every session has the rules as they are now, and no share. */
  renewRules(): Promise<void> {
    const round = this.nextRound();
    round.renewsRules = true;
    return round.done;
  }

  /** Has the meter's shares recalled when its grace period ends. */
  watchGrace(meter: Meter): void {
    const { clock, graceEndMs } = this.options;
    this.graceTimers.get(meter)?.cancel();
    this.graceTimers.delete(meter);
    const endMs = this.promised.has(meter) ? graceEndMs(meter) : undefined;
    if (endMs === undefined) return;
    const leftMs = endMs - clock.wallMs();
    // It fails only with the term.
    if (leftMs <= 0) return void this.recall([meter]).catch(() => {});
    this.graceTimers.set(
      meter,
      clock.after(Math.min(leftMs, MAX_GRACE_WAIT_MS), () => this.watchGrace(meter)),
    );
  }

  stop(): void {
    for (const meter of this.promised.keys()) this.forget(meter);
  }

  private roundInTheWayOf(needs: readonly QuotaShare[]): Promise<void> | undefined {
    const { running, next } = this;
    if (running && (running.renewsRules || needs.some(({ meter }) => running.meters.has(meter)))) return running.done;
    return next?.renewsRules || !this.rulesAreOut ? this.renewRules() : undefined;
  }

  private reach(meter: Meter): number {
    return Math.max(this.promised.get(meter) ?? 0, this.options.usage(meter));
  }

  private room(meter: Meter): number {
    return this.options.ceiling(meter) - this.reach(meter);
  }

  private promise({ meter, amount: needed }: QuotaShare): QuotaShare {
    const amount =
      needed + Math.min(MAX_SPARE[resourceOf(meter)], Math.floor((this.room(meter) - needed) * SPARE_PART));
    this.promised.set(meter, this.reach(meter) + amount);
    this.watchGrace(meter);
    return { meter, amount };
  }

  private forget(meter: Meter): void {
    this.promised.delete(meter);
    this.watchGrace(meter);
  }

  private recall(meters: readonly Meter[]): Promise<void> {
    const round = this.nextRound();
    for (const meter of meters) round.meters.add(meter);
    return round.done;
  }

  private nextRound(): Round {
    this.next ??= { meters: new Set(), renewsRules: false, done: this.runNext() };
    return this.next;
  }

  private async runNext(): Promise<void> {
    const { clock, newRules, recall } = this.options;
    await this.running?.done.catch(() => {});
    // Those who waited for the last round are served before this one holds them up again.
    await sleep(clock, 0);
    const round = this.next as Round;
    [this.running, this.next] = [round, undefined];
    try {
      if (round.renewsRules) this.rulesAreOut = false;
      const rules = round.renewsRules ? await newRules() : undefined;
      await recall({ round: ++this.rounds, meters: [...round.meters], rules });
      for (const meter of rules ? this.promised.keys() : round.meters) this.forget(meter);
      if (rules) this.rulesAreOut = true;
    } finally {
      this.running = undefined;
    }
  }
}

function refusal(meter: Meter, ceiling: number): RpcError {
  const { owner, fileset, id } = partsOf(accountIn(meter));
  if (owner === 's') return new RpcError('no-space', `all ${ceiling} inodes of the fileset's inode space are in use`);
  const whose = { u: `user ${id}`, g: `group ${id}`, f: `fileset ${fileset}` }[owner];
  return new RpcError('over-quota', `${whose} would pass its quota of ${ceiling} ${resourceOf(meter)}`);
}
