/**
 * This process's incarnation and its lease. It asks the manager at a steady pace, whether or not earlier questions have
 * been answered: to join, to renew, or else just for the configuration.
 */
import { hasCode } from '../rpc/method.js';
import type { NodeId } from '../rpc/transport.js';
import type { Runtime, Timer } from '../runtime/runtime.js';
import { hasEnded, type Incarnation, nodeOf } from './cluster-view.js';
import type { ConfigCopy } from './config-copy.js';
import { type ManagerRoute, RETRY_MS } from './manager-route.js';
import type { Answer } from './membership.generated.js';
import { randomId } from './protocol.js';
import { settingsOf } from './settings.js';

const RENEWAL_INTERVAL_MS = 700;
const RENEWALS_PER_LEASE = 7;
/** However often callers want a refresh. */
const SHORTEST_INTERVAL_MS = 10;
const LEAVE_TIMEOUT_MS = 1000;
const FIRST_REJOIN_DELAY_MS = 1000;
const LONGEST_REJOIN_DELAY_MS = 16_000;
/** An incarnation that lasts this long wipes out the record of earlier expulsions. */
const STEADY_MS = 60_000;
const MAX_REASON_CHARS = 200;

export interface LeaseHolderOptions {
  readonly self: NodeId;
  readonly runtime: Runtime;
  readonly copy: ConfigCopy;
  readonly route: ManagerRoute;
  /** The node has joined or left, or its lapsed lease has been renewed. */
  onChange(): void;
}

export class LeaseHolder {
  incarnation: Incarnation = 0;
  private phase: 'new' | 'running' | 'left' | 'stopped' = 'new';
  private joinId: number;
  private joinedAtMs = 0;
  private leaseEndMs = Number.NEGATIVE_INFINITY;
  private rejoinAtMs = Number.NEGATIVE_INFINITY;
  private rejoinDelayMs = 0;
  /** They go with every renewal until the accused has ended, so that they outlast a change of manager. */
  private readonly accusations = new Map<Incarnation, string>();
  private askedAtMs = Number.NEGATIVE_INFINITY;
  private next: { readonly atMs: number; readonly timer: Timer } | undefined;

  constructor(private readonly options: LeaseHolderOptions) {
    this.joinId = randomId(options.runtime);
  }

  start(): void {
    this.phase = 'running';
    this.askWithin(0);
  }

  leaseLeftMs(): number {
    return Math.max(0, this.leaseEndMs - this.options.runtime.clock.now());
  }

  askWithin(delayMs: number): void {
    if (this.phase === 'new' || this.phase === 'stopped') return;
    const { clock } = this.options.runtime;
    const nowMs = clock.now();
    const atMs = Math.max(nowMs + delayMs, this.askedAtMs + SHORTEST_INTERVAL_MS);
    if (this.next && this.next.atMs <= atMs) return;
    this.next?.timer.cancel();
    this.next = { atMs, timer: clock.after(atMs - nowMs, () => void this.ask()) };
  }

  accuse(incarnation: Incarnation, reason: string): void {
    if (this.incarnation === 0 || this.accusations.has(incarnation)) return;
    if (incarnation === 0 || hasEnded(this.options.copy.current, incarnation)) return;
    this.accusations.set(incarnation, reason.slice(0, MAX_REASON_CHARS));
    this.askWithin(0);
  }

  /** Runs before anyone else sees a new configuration. */
  followConfig(): void {
    const config = this.options.copy.current;
    for (const accused of this.accusations.keys()) if (hasEnded(config, accused)) this.accusations.delete(accused);
    if (this.incarnation === 0 || !hasEnded(config, this.incarnation)) return;
    const { runtime } = this.options;
    const nowMs = runtime.clock.now();
    const admitted = this.isAdmitted();
    if (!admitted || nowMs - this.joinedAtMs > STEADY_MS) this.rejoinDelayMs = 0;
    const outlook = admitted ? `it rejoins in ${this.rejoinDelayMs / 1000} s` : 'it stays out until it is readmitted';
    runtime.log.warn(`this node was expelled from the cluster; ${outlook}`);
    this.drop();
    this.joinId = randomId(runtime);
    this.rejoinAtMs = nowMs + this.rejoinDelayMs;
    this.askWithin(this.rejoinDelayMs);
    this.rejoinDelayMs = Math.min(LONGEST_REJOIN_DELAY_MS, Math.max(FIRST_REJOIN_DELAY_MS, 2 * this.rejoinDelayMs));
  }

  async leave(): Promise<void> {
    if (this.phase !== 'running') return;
    const { runtime, route, onChange } = this.options;
    this.phase = 'left';
    this.drop();
    onChange();
    try {
      // By its join id, which also covers a join that is still unanswered.
      await route.persist({ leave: this.joinId }, LEAVE_TIMEOUT_MS);
    } catch (error) {
      if (!hasCode(error, 'no-quorum', 'closed')) throw error;
      runtime.log.info('no cluster manager heard this node leave; its lease will run out instead');
    }
  }

  stop(): void {
    this.phase = 'stopped';
    this.next?.timer.cancel();
    this.drop();
  }

  private drop(): void {
    this.incarnation = 0;
    this.leaseEndMs = Number.NEGATIVE_INFINITY;
    this.accusations.clear();
  }

  private isAdmitted(): boolean {
    return nodeOf(this.options.copy.current, this.options.self)?.expelled === false;
  }

  private async ask(): Promise<void> {
    const { runtime, copy, route } = this.options;
    const sentAtMs = runtime.clock.now();
    this.askedAtMs = sentAtMs;
    this.next = undefined;
    this.askWithin(Math.min(RENEWAL_INTERVAL_MS, settingsOf(copy.current).leaseDurationMs / RENEWALS_PER_LEASE));
    let answer: Answer | undefined;
    if (this.incarnation > 0) answer = await this.renew(sentAtMs);
    else if (this.mayJoin() && sentAtMs >= this.rejoinAtMs) answer = await this.join(sentAtMs);
    else {
      answer = await route.ask({});
      if (answer && this.incarnation === 0 && this.mayJoin()) this.askWithin(this.rejoinAtMs - runtime.clock.now());
    }
    if (!answer) this.askWithin(RETRY_MS);
  }

  private mayJoin(): boolean {
    return this.phase === 'running' && this.isAdmitted();
  }

  private async join(sentAtMs: number): Promise<Answer | undefined> {
    const { runtime, copy, route, onChange } = this.options;
    const { joinId } = this;
    const seenVersion = copy.current.version;
    const answer = await route.ask({ join: joinId });
    if (!answer || this.phase !== 'running' || this.joinId !== joinId || this.incarnation > 0) return answer;
    // The answer's configuration was refused, and that has been reported.
    if (answer.incarnation > copy.current.version) return answer;
    if (answer.incarnation === 0) {
      if (copy.current.version > seenVersion) this.askWithin(0);
    } else if (hasEnded(copy.current, answer.incarnation) || answer.leaseMs === 0) {
      // Nobody here has used that incarnation, so the next join may end it at once.
      this.joinId = randomId(runtime);
      this.askWithin(0);
    } else {
      this.incarnation = answer.incarnation;
      this.joinedAtMs = runtime.clock.now();
      this.leaseEndMs = sentAtMs + answer.leaseMs;
      onChange();
    }
    return answer;
  }

  private async renew(sentAtMs: number): Promise<Answer | undefined> {
    const { incarnation } = this;
    // The silence that this node complained of may have been its own, or the whole cluster's.
    if (this.leaseLeftMs() === 0) this.accusations.clear();
    const accusations = [...this.accusations].map(([accused, reason]) => ({ incarnation: accused, reason }));
    const renew = { incarnation, lapsed: this.leaseLeftMs() === 0, accusations };
    const answer = await this.options.route.ask({ renew });
    if (!answer?.leaseMs || this.incarnation !== incarnation) return answer;
    const lapsed = this.leaseLeftMs() === 0;
    this.leaseEndMs = Math.max(this.leaseEndMs, sentAtMs + answer.leaseMs);
    if (lapsed && this.leaseLeftMs() > 0) {
      this.options.runtime.log.info('the lease of this node had lapsed and is renewed');
      this.options.onChange();
    }
    return answer;
  }
}
