import { type ClusterView, hasEnded } from '../membership/cluster-view.js';
import { settingsOf } from '../membership/settings.js';
import { hasCode, type Method, RpcError } from '../rpc/method.js';
import type { Rpc } from '../rpc/rpc.js';
import type { NodeId } from '../rpc/transport.js';
import { messageOf, type Runtime, sleep } from '../runtime/runtime.js';
import { Signal } from '../runtime/signal.js';
import type { Holder, HolderLink } from './links.js';
import { ATTEMPT_MS, announceMethod, declareMethod, SessionMethods } from './session-methods.js';

const RETRY_MS = 100;
const DECLARE_WAIT_MS = ATTEMPT_MS / 2;

/** What the file system does with sessions. `open` and `close` are durable when they resolve. */
export interface SessionLedger {
  open(holder: Holder): Promise<void>;
  /** From then on, the state machine refuses the session's batches. */
  close(holder: Holder): Promise<void>;
  declare(holder: Holder, holdings: Uint8Array): void;
  drop(holder: Holder): void;
  /** Every session has declared or ended. */
  recovered(): void;
}

export interface SessionServerOptions {
  readonly group: string;
  readonly term: number;
  readonly rpc: Rpc;
  readonly runtime: Runtime;
  /** At least as new as the configuration under which any session was last closed. */
  readonly cluster: ClusterView;
  readonly ledger: SessionLedger;
}

interface Session {
  declared: boolean;
  closing: boolean;
  /** End the calls that wait for this node. */
  readonly aborts: Set<() => void>;
}

/** The sessions of one file system during one manager's term: recovery, fencing, and calls in both directions. */
export class SessionServer implements HolderLink {
  private readonly methods: SessionMethods;
  private readonly sessions = new Map<Holder, Session>();
  private readonly changed: Signal;
  private readonly cleanUps: (() => void)[] = [];
  private recovered = false;
  private stopped = false;

  constructor(private readonly options: SessionServerOptions) {
    this.methods = new SessionMethods(options.group);
    this.changed = new Signal(options.runtime.clock);
  }

  /** `holders` are the sessions that earlier managers opened. */
  start(holders: readonly Holder[]): void {
    const { rpc, cluster } = this.options;
    for (const holder of holders) this.sessions.set(holder, { declared: false, closing: false, aborts: new Set() });
    this.cleanUps.push(
      rpc.serve(this.methods.of(declareMethod), async ({ holder, term, request }, from) => {
        await this.declare(holder, term, from, request.holdings);
        return {};
      }),
      cluster.watch(() => this.closeEnded()),
    );
    this.closeEnded();
    this.checkRecovered();
    for (const holder of holders) void this.summon(holder);
  }

  holders(): Holder[] {
    return [...this.sessions.keys()];
  }

  serve<Request, Reply>(
    method: Method<Request, Reply>,
    handler: (request: Request, holder: Holder) => Reply | Promise<Reply>,
  ): void {
    const stop = this.options.rpc.serve(this.methods.of(method), ({ holder, term, request }, from) => {
      this.check(holder, term, from);
      if (!this.recovered || !this.sessions.get(holder)?.declared) throw new RpcError('undeclared');
      // A manager that fails under a request, as on a damaged store, leaves the request to its successor.
      const fail = (error: unknown): never => {
        throw this.stopped ? new RpcError('not-leader', 'this node is no longer the manager') : error;
      };
      try {
        const reply = handler(request, holder);
        return reply instanceof Promise ? reply.catch(fail) : reply;
      } catch (error) {
        return fail(error);
      }
    });
    this.cleanUps.push(stop);
  }

  async call<Request, Reply>(
    holder: Holder,
    method: Method<Request, Reply>,
    request: Request,
  ): Promise<Reply | undefined> {
    const { cluster, runtime } = this.options;
    for (let silentMs = 0; ; ) {
      const startedAt = runtime.clock.now();
      if (this.stopped) throw new RpcError('not-leader', 'this node is no longer the manager');
      if (!this.sessions.has(holder)) return undefined;
      try {
        const reply = await this.attempt(holder, method, request, ATTEMPT_MS);
        if (!this.stopped && this.sessions.has(holder)) return reply;
      } catch (error) {
        const heard = !hasCode(error, 'timeout', 'unreachable') || (await this.answers(holder));
        const tookMs = runtime.clock.now() - startedAt + RETRY_MS;
        // A round that outlasts its time-outs shows that this process was paused, and says nothing about the holder.
        silentMs = heard || tookMs > 2 * ATTEMPT_MS ? 0 : silentMs + tookMs;
        if (silentMs > 2 * settingsOf(cluster.config()).leaseDurationMs && !this.stopped) {
          cluster.accuse(holder, 'it does not answer the file system manager');
        }
        if (this.sessions.has(holder)) await this.changed.wait(RETRY_MS);
      }
    }
  }

  stop(): void {
    this.stopped = true;
    for (const cleanUp of this.cleanUps) cleanUp();
    for (const session of this.sessions.values()) for (const abort of session.aborts) abort();
    this.changed.notify();
  }

  /** Tells a node that is slow from one that is out of reach. */
  private answers(holder: Holder): Promise<boolean> {
    return this.attempt(holder, announceMethod, {}, ATTEMPT_MS / 3).then(
      () => true,
      () => false,
    );
  }

  private attempt<Request, Reply>(
    holder: Holder,
    method: Method<Request, Reply>,
    request: Request,
    timeoutMs: number,
  ): Promise<Reply> {
    const { rpc, cluster, term } = this.options;
    const node = cluster.config().nodes.find(({ incarnation }) => incarnation === holder);
    const session = this.sessions.get(holder);
    return new Promise((resolve, reject) => {
      const abort = (): void => reject(new RpcError('fenced', 'the session has ended'));
      if (!node || !session || this.stopped) return abort();
      session.aborts.add(abort);
      rpc
        .call(node.id, this.methods.of(method), { holder, term, request }, timeoutMs)
        .then(resolve, reject)
        .then(() => session.aborts.delete(abort));
    });
  }

  private check(holder: Holder, term: number, from: NodeId): void {
    if (this.stopped || term !== this.options.term) throw new RpcError('not-leader', 'that term is over');
    const config = this.options.cluster.config();
    if (holder > config.version) {
      this.options.cluster.refresh();
      throw new RpcError('busy', 'the manager has yet to hear that this node joined');
    }
    if (!config.nodes.some(({ id, incarnation }) => id === from && incarnation === holder)) {
      throw new RpcError('fenced', 'this node lost its lease');
    }
  }

  private async declare(holder: Holder, term: number, from: NodeId, holdings: Uint8Array): Promise<void> {
    const { ledger } = this.options;
    this.check(holder, term, from);
    if (!this.sessions.has(holder)) {
      await ledger.open(holder);
      if (!this.sessions.has(holder)) this.sessions.set(holder, { declared: false, closing: false, aborts: new Set() });
      this.closeEnded();
      this.check(holder, term, from);
    }
    const session = this.sessions.get(holder) as Session;
    // After the first declaration this manager's own tables are the truth.
    if (!session.declared) ledger.declare(holder, holdings);
    session.declared = true;
    this.checkRecovered();
    await this.changed.until(() => this.recovered || this.stopped, DECLARE_WAIT_MS);
    this.check(holder, term, from);
    if (!this.recovered) throw new RpcError('recovering', 'the manager waits for other nodes');
  }

  private async summon(holder: Holder): Promise<void> {
    try {
      while (this.sessions.get(holder)?.declared === false) {
        await this.call(holder, announceMethod, {});
        await sleep(this.options.runtime.clock, RETRY_MS);
      }
    } catch {
      // The term is over.
    }
  }

  private closeEnded(): void {
    const config = this.options.cluster.config();
    for (const [holder, session] of this.sessions) {
      if (!session.closing && hasEnded(config, holder)) void this.close(holder, session);
    }
  }

  private async close(holder: Holder, session: Session): Promise<void> {
    const { ledger, runtime } = this.options;
    session.closing = true;
    while (!this.stopped) {
      try {
        await ledger.close(holder);
        break;
      } catch (error) {
        runtime.log.debug(`could not yet close the session of incarnation ${holder}: ${messageOf(error)}`);
        await this.changed.wait(RETRY_MS);
      }
    }
    if (this.stopped) return;
    this.sessions.delete(holder);
    ledger.drop(holder);
    for (const abort of session.aborts) abort();
    this.changed.notify();
    this.checkRecovered();
  }

  private checkRecovered(): void {
    if (this.recovered || [...this.sessions.values()].some(({ declared }) => !declared)) return;
    this.recovered = true;
    this.options.ledger.recovered();
    this.changed.notify();
  }
}
