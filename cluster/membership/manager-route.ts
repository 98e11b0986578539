/**
 * Gets questions to the cluster manager, wherever it is.
 *
 * A question goes to the last known manager. If that is slow to answer, it also goes to the quorum nodes, which answer
 * it or pass it on. That finds a new manager, and gets round a broken link to the old one.
 */
import { RpcError } from '../rpc/method.js';
import type { Rpc } from '../rpc/rpc.js';
import type { NodeId } from '../rpc/transport.js';
import type { Runtime } from '../runtime/runtime.js';
import { Signal } from '../runtime/signal.js';
import type { ConfigCopy } from './config-copy.js';
import { nameOf, quorumNodesOf } from './config-rules.js';
import type { Answer, Question } from './membership.generated.js';
import { ASK, NO_ANSWER, type Subject } from './protocol.js';
import { within } from './within.js';

/** The pause after an attempt that found no manager. */
export const RETRY_MS = 200;
const DETOUR_AFTER_MS = 250;
const REPEAT_AFTER_MS = 1000;
const CALL_TIMEOUT_MS = 3000;
/** Longer than an election takes. */
const QUORUM_SILENCE_MS = 4000;

export interface ManagerRouteOptions {
  readonly rpc: Rpc;
  readonly runtime: Runtime;
  readonly copy: ConfigCopy;
  /** There is a manager that has not answered this node yet. */
  onNewManager(): void;
  onAnswer(answer: Answer): void;
}

export class ManagerRoute {
  private readonly signal: Signal;
  private leader = { node: 0, term: 0 };
  private answered = { term: 0, atMs: Number.NEGATIVE_INFINITY };
  private leadsHeard = 0;
  private lossLogged = false;
  private stopped = false;

  constructor(private readonly options: ManagerRouteOptions) {
    this.signal = new Signal(options.runtime.clock);
  }

  hasQuorum(): boolean {
    return !this.stopped && this.options.runtime.clock.now() - this.answered.atMs < QUORUM_SILENCE_MS;
  }

  manager(): NodeId {
    return this.hasQuorum() ? this.leader.node : 0;
  }

  /** Takes word, from the replica or from the node itself, that a node leads. */
  suggest(node: NodeId, term: number): void {
    if (term < this.leader.term) return;
    this.leader = { node, term };
    if (term === this.answered.term) return;
    this.leadsHeard++;
    this.signal.notify();
    this.options.onNewManager();
  }

  /** One attempt. Never rejects: `undefined` says that no manager answered. */
  async ask(subject: Subject): Promise<Answer | undefined> {
    const { rpc, runtime, copy } = this.options;
    const question = { ...subject, origin: rpc.self, forwarded: false, seenVersion: copy.current.version };
    const first = this.leader.node;
    const direct = first === 0 ? [] : [this.askNode(first, question)];
    const prompt = await within(runtime.clock, DETOUR_AFTER_MS, firstAnswer(direct));
    if (prompt || this.stopped) return prompt;
    const detours = this.detours().filter((node) => node !== first);
    const answer = await firstAnswer([...direct, ...detours.map((node) => this.askNode(node, question))]);
    if (!answer) this.logLoss();
    return answer;
  }

  /** Asks until a manager answers. Rejects with `no-quorum`, or with `closed` once this node has stopped. */
  async persist(subject: Subject, timeoutMs: number): Promise<Answer> {
    const { clock } = this.options.runtime;
    const deadlineMs = clock.now() + timeoutMs;
    let answer: Answer | undefined;
    while (!this.stopped && clock.now() < deadlineMs) {
      const { leadsHeard } = this;
      let settled = false;
      void this.ask(subject).then((result) => {
        answer ??= result;
        settled = true;
        this.signal.notify();
      });
      const news = (): boolean => answer !== undefined || this.leadsHeard !== leadsHeard || this.stopped;
      await this.signal.until(() => settled || news(), Math.min(REPEAT_AFTER_MS, deadlineMs - clock.now()));
      await this.signal.until(news, Math.min(RETRY_MS, deadlineMs - clock.now()));
      if (answer) return answer;
    }
    if (this.stopped) throw new RpcError('closed', 'this node is shutting down');
    throw new RpcError('no-quorum', `the cluster has no quorum: ${this.quorumRule()}`);
  }

  /** Whether the node's membership service runs and is in reach. */
  reaches(node: NodeId): Promise<boolean> {
    const { rpc, copy } = this.options;
    const question = { origin: rpc.self, forwarded: true, seenVersion: copy.current.version };
    return rpc.call(node, ASK, question, CALL_TIMEOUT_MS).then(
      () => true,
      () => false,
    );
  }

  /** Answers for a node that is not the manager. */
  async relay(question: Question): Promise<Answer> {
    const { rpc, copy } = this.options;
    const { node } = this.leader;
    if (!question.forwarded && node !== 0 && node !== rpc.self) {
      const forwarded = { ...question, forwarded: true };
      const answer = await rpc.call(node, ASK, forwarded, CALL_TIMEOUT_MS - RETRY_MS).catch(() => NO_ANSWER);
      if (answer.manager !== 0) return answer;
    }
    return { ...NO_ANSWER, config: copy.current.version > question.seenVersion ? copy.current : undefined };
  }

  stop(): void {
    this.stopped = true;
    this.signal.notify();
  }

  /** The quorum nodes, and one other in case they have all been replaced since this node last heard. */
  private detours(): NodeId[] {
    const { rpc, runtime, copy } = this.options;
    const others = copy.current.nodes.filter((node) => !node.quorum && node.id !== rpc.self);
    const other = others[Math.floor(runtime.random() * others.length)];
    return [...quorumNodesOf(copy.current), ...(other ? [other.id] : [])];
  }

  private async askNode(node: NodeId, question: Question): Promise<Answer> {
    const { rpc, copy } = this.options;
    const answer = await rpc.call(node, ASK, question, CALL_TIMEOUT_MS);
    if (answer.config) copy.adopt(answer.config);
    if (answer.manager === 0) throw new RpcError('not-leader');
    if (answer.term >= this.answered.term && !this.stopped) this.noteManager(answer);
    return answer;
  }

  private noteManager(answer: Answer): void {
    const { runtime, copy } = this.options;
    const { manager, term } = answer;
    if (this.lossLogged) runtime.log.info('the cluster has quorum again');
    if (term > this.answered.term) runtime.log.info(`${nameOf(copy.current, manager)} is the cluster manager`);
    this.lossLogged = false;
    this.answered = { term, atMs: runtime.clock.now() };
    if (term >= this.leader.term) this.leader = { node: manager, term };
    this.options.onAnswer(answer);
  }

  private logLoss(): void {
    if (this.stopped || this.lossLogged || this.answered.term === 0 || this.hasQuorum()) return;
    this.lossLogged = true;
    this.options.runtime.log.warn(`lost quorum: ${this.quorumRule()}`);
  }

  private quorumRule(): string {
    const config = this.options.copy.current;
    const names = quorumNodesOf(config).map((node) => nameOf(config, node));
    return `a majority of the quorum nodes (${names.join(', ')}) must be running and in reach`;
  }
}

function firstAnswer(attempts: readonly Promise<Answer>[]): Promise<Answer | undefined> {
  return Promise.any(attempts).catch(() => undefined);
}
