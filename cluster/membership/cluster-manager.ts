/**
 * The cluster manager, for one Raft term: it grants leases, ends incarnations and commits changes.
 *
 * Why no lease outlives its incarnation: a node counts from before it asked, and a grant follows a confirmation of
 * leadership that began after the question arrived. So every earlier manager's lease began before this term did, and
 * every lease of this term began before the table recorded it.
 */
import type { Replica } from '../raft/replica.js';
import { hasCode, RpcError } from '../rpc/method.js';
import type { Rpc } from '../rpc/rpc.js';
import type { NodeId } from '../rpc/transport.js';
import { messageOf, type Runtime, type Timer } from '../runtime/runtime.js';
import type { Incarnation } from './cluster-view.js';
import type { ClusterConfig } from './config.generated.js';
import { readHistory, readState } from './config-machine.js';
import { CONFIG_FORMAT, nameOf, quorumNodesOf } from './config-rules.js';
import { type Expiry, LeaseTable, withMargin } from './lease-table.js';
import { type Answer, type ClusterState, Command, type Move, type Question } from './membership.generated.js';
import { ANNOUNCE, NO_ANSWER } from './protocol.js';
import { settingsOf } from './settings.js';

const TICK_MS = 250;
/** A tick that is later than this shows that the process was paused or starved. */
const LATE_MS = 100;

export interface ClusterManagerOptions {
  readonly rpc: Rpc;
  readonly runtime: Runtime;
  readonly replica: Replica<void>;
  onFailure(error: unknown): void;
}

export class ClusterManager {
  readonly term: number;
  private readonly leases = new LeaseTable();
  private readonly ending = new Set<Incarnation>();
  private longLeasesOverAtMs: number;
  private confirming: Promise<unknown> = Promise.resolve();
  private nextConfirmation: Promise<void> | undefined;
  private moving = false;
  private stopped = false;
  private timer: Timer | undefined;

  /** The replica is leading, and `state` is what it holds. */
  constructor(
    private readonly options: ClusterManagerOptions,
    private state: ClusterState,
  ) {
    const nowMs = options.runtime.clock.now();
    this.term = options.replica.status().term;
    this.longLeasesOverAtMs = nowMs + withMargin(state.longestLeaseMs);
    this.leases.follow(state.config, state.longestLeaseMs, nowMs);
    this.publish(state.config);
    this.scheduleTick();
  }

  /** Rejects with `not-leader` or `busy`. */
  async answer(question: Question): Promise<Answer> {
    const outcome = await this.handle(question);
    const { rpc, replica } = this.options;
    const config = this.state.config.version > question.seenVersion ? this.state.config : undefined;
    const voters = [...replica.status().voters];
    return { ...NO_ANSWER, ...outcome, manager: rpc.self, term: this.term, voters, config };
  }

  stop(): void {
    this.stopped = true;
    this.timer?.cancel();
  }

  private get leaseMs(): number {
    return settingsOf(this.state.config).leaseDurationMs;
  }

  private async handle(question: Question): Promise<Partial<Answer>> {
    const { origin, join, renew, leave, change, expel, move } = question;
    const store = this.options.replica.state;
    if (join) return this.join(origin, join, question.seenVersion);
    if (leave) {
      await this.commit({ origin, leave });
      return {};
    }
    if (change) {
      await this.commit({ origin, change });
      return { changed: readHistory(store, origin).changeId === change.id };
    }
    await this.confirm();
    if (expel) this.leases.condemn(expel, 'an administrator expelled it');
    if (move) this.move(move);
    if (!renew) return {};
    for (const { incarnation, reason } of renew.accusations) {
      // The condemned cannot accuse, so of two nodes that accuse each other one stays.
      if (!this.leases.inGoodStanding(renew.incarnation)) break;
      const verdict = `${nameOf(this.state.config, origin)} accused it (${reason})`;
      if (!this.leases.condemn(incarnation, verdict)) continue;
      this.options.runtime.log.warn(`no longer renewing the lease of ${this.holderOf(incarnation)}: ${verdict}`);
    }
    return { leaseMs: this.grant(renew.incarnation, renew.lapsed) };
  }

  private async join(origin: NodeId, id: number, seenVersion: number): Promise<Partial<Answer>> {
    const store = this.options.replica.state;
    const { joinId, joinedAt } = readHistory(store, origin);
    if (joinId !== id && seenVersion >= joinedAt) await this.commit({ origin, join: { id, seenVersion } });
    await this.confirm();
    const history = readHistory(store, origin);
    if (history.joinId !== id) return {};
    // The join may have been proposed for another copy of this question, whose handler has not resumed yet.
    this.catchUp();
    return { incarnation: history.joinedAt, leaseMs: this.grant(history.joinedAt, true) };
  }

  private grant(incarnation: Incarnation, lapsed: boolean): number {
    this.checkTerm();
    return this.leases.grant(incarnation, this.leaseMs, lapsed, this.options.runtime.clock.now()) ? this.leaseMs : 0;
  }

  private move({ to, term }: Move): void {
    const { rpc, replica, runtime } = this.options;
    if (term !== this.term || to === rpc.self || this.moving) return;
    this.moving = true;
    void replica
      .transferLeadership(to)
      .catch((error) => runtime.log.debug(`${nameOf(this.state.config, to)} did not take over: ${messageOf(error)}`))
      .then(() => {
        this.moving = false;
      });
  }

  /** All who call while one confirmation is under way share the next. */
  private async confirm(): Promise<void> {
    this.nextConfirmation ??= this.confirming.then(() => {
      this.nextConfirmation = undefined;
      const confirmation = this.options.replica.confirmLeadership();
      this.confirming = Promise.allSettled([confirmation]);
      return confirmation;
    });
    await this.nextConfirmation;
    this.checkTerm();
  }

  /** What was decided in this term must not be proposed or granted in a later one. */
  private checkTerm(): void {
    const { leading, term } = this.options.replica.status();
    if (this.stopped || !leading || term !== this.term) throw new RpcError('not-leader');
  }

  private async commit(command: Partial<Command>): Promise<void> {
    this.checkTerm();
    await this.options.replica.propose(Command.encode({ format: CONFIG_FORMAT, origin: 0, ...command }));
    if (this.stopped) throw new RpcError('not-leader');
    this.catchUp();
  }

  private catchUp(): void {
    const before = this.state.config;
    const nowMs = this.options.runtime.clock.now();
    this.state = readState(this.options.replica.state) as ClusterState;
    if (this.state.config.version === before.version) return;
    const earlierLeaseMs = settingsOf(before).leaseDurationMs;
    if (earlierLeaseMs > this.leaseMs) {
      this.longLeasesOverAtMs = Math.max(this.longLeasesOverAtMs, nowMs + withMargin(earlierLeaseMs));
    }
    this.leases.follow(this.state.config, this.leaseMs, nowMs);
    this.publish(before);
  }

  /** Tells the nodes that are active, or were until now. The others learn when they next ask. */
  private publish(before: ClusterConfig): void {
    const { rpc, replica } = this.options;
    const { config } = this.state;
    const active = [...before.nodes, ...config.nodes].filter((node) => node.incarnation > 0);
    for (const node of new Set([rpc.self, ...active.map(({ id }) => id)])) {
      rpc.notify(node, ANNOUNCE, { term: this.term, config });
    }
    replica.setWantedVoters(quorumNodesOf(config));
  }

  private scheduleTick(): void {
    const { clock } = this.options.runtime;
    const delayMs = Math.min(TICK_MS, Math.ceil(this.leases.nextExpiryInMs(clock.now())));
    const expectedAtMs = clock.now() + delayMs;
    this.timer = clock.after(delayMs, () => {
      const nowMs = clock.now();
      if (nowMs - expectedAtMs > LATE_MS) this.leases.excuse(nowMs - expectedAtMs + delayMs, this.leaseMs, nowMs);
      this.scheduleTick();
      for (const expiry of this.leases.expire(nowMs)) this.inBackground(this.end(expiry));
      if (this.state.longestLeaseMs > this.leaseMs && nowMs >= this.longLeasesOverAtMs) {
        this.longLeasesOverAtMs = nowMs + this.leaseMs;
        this.inBackground(this.commit({ longLeasesOver: this.state.config.version }));
      }
    });
  }

  private async end({ incarnation, reason }: Expiry): Promise<void> {
    if (this.ending.has(incarnation)) return;
    this.ending.add(incarnation);
    const name = this.holderOf(incarnation);
    try {
      await this.commit({ end: incarnation });
      this.options.runtime.log.warn(`expelled ${name}: ${reason}`);
    } finally {
      this.ending.delete(incarnation);
    }
  }

  /** A later tick, or the next manager, tries again. */
  private inBackground(work: Promise<void>): void {
    work.catch((error) => {
      if (!hasCode(error, 'not-leader', 'busy')) this.options.onFailure(error);
    });
  }

  private holderOf(incarnation: Incarnation): string {
    return this.state.config.nodes.find((node) => node.incarnation === incarnation)?.name ?? 'a node';
  }
}
