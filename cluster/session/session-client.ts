import type { ClusterView } from '../membership/cluster-view.js';
import { settingsOf } from '../membership/settings.js';
import { NO_BYTES } from '../rpc/codec.js';
import { hasCode, type Method, RpcError } from '../rpc/method.js';
import type { Rpc } from '../rpc/rpc.js';
import type { NodeId } from '../rpc/transport.js';
import { type Runtime, sleep } from '../runtime/runtime.js';
import { Signal } from '../runtime/signal.js';
import type { Holder, ManagerLink } from './links.js';
import { ATTEMPT_MS, announceMethod, declareMethod, findManagerMethod, SessionMethods } from './session-methods.js';

const SEARCH_MS = 1000;
const RETRY_MS = 20;
const MAX_SEARCH_PAUSE_MS = 250;
const MANAGER_GONE = ['timeout', 'unreachable', 'not-leader', 'unknown-method', 'undeclared'];
const TRANSIENT = [...MANAGER_GONE, 'busy', 'recovering', 'superseded'];

export interface SessionClientOptions {
  readonly group: string;
  readonly holder: Holder;
  readonly rpc: Rpc;
  readonly runtime: Runtime;
  readonly cluster: ClusterView;
  /** The nodes that may be the manager. */
  members(): readonly NodeId[];
  /** Everything that this session holds. Called once for each new manager. */
  holdings(): Uint8Array;
}

/** Finds the file system's manager, declares to each new one, and carries calls in both directions. */
export class SessionClient implements ManagerLink {
  private readonly methods: SessionMethods;
  private readonly changed: Signal;
  private readonly stopServing: (() => void)[] = [];
  private readonly inFlight = new Set<(error: RpcError) => void>();
  private manager: NodeId = 0;
  private term = 0;
  private declaration: Uint8Array | undefined;
  private ready = false;
  private connecting = false;
  private ended = false;

  constructor(private readonly options: SessionClientOptions) {
    this.methods = new SessionMethods(options.group);
    this.changed = new Signal(options.runtime.clock);
    const announce = options.rpc.serve(this.methods.of(announceMethod), ({ holder, term }, from) => {
      if (holder !== options.holder) throw new RpcError('fenced', 'that session has ended');
      this.follow(from, term);
      return {};
    });
    this.stopServing.push(announce);
  }

  async attempt<Request, Reply>(method: Method<Request, Reply>, build: () => Request): Promise<Reply> {
    if (!this.ready) {
      void this.connect();
      await this.changed.until(() => this.ready || this.ended, ATTEMPT_MS);
      this.checkAlive();
      if (!this.ready) throw new RpcError('timeout', 'the file system has no manager: quorum may be lost');
    }
    const { term } = this;
    try {
      return await this.send(method, build());
    } catch (error) {
      if (term === this.term && hasCode(error, ...MANAGER_GONE)) this.ready = false;
      throw error;
    }
  }

  async persist<T>(work: () => Promise<T>): Promise<T> {
    const { runtime, cluster } = this.options;
    const deadline = runtime.clock.now() + settingsOf(cluster.config()).callTimeoutMs;
    for (;;) {
      this.checkAlive();
      try {
        return await work();
      } catch (error) {
        if (hasCode(error, 'fenced')) cluster.refresh();
        if (!hasCode(error, ...TRANSIENT)) throw error;
        if (runtime.clock.now() >= deadline) throw new RpcError('timeout', error.message);
        await sleep(runtime.clock, RETRY_MS);
      }
    }
  }

  /** For requests that are harmless to repeat. */
  call<Request, Reply>(method: Method<Request, Reply>, request: Request): Promise<Reply> {
    return this.persist(() => this.attempt(method, () => request));
  }

  serve<Request, Reply>(method: Method<Request, Reply>, handler: (request: Request) => Reply | Promise<Reply>): void {
    const stop = this.options.rpc.serve(this.methods.of(method), async ({ holder, term, request }) => {
      const check = (): void => {
        if (this.ended || holder !== this.options.holder) throw new RpcError('fenced', 'that session has ended');
        if (term !== this.term) throw new RpcError('not-leader', 'this node follows another manager');
      };
      check();
      const reply = await handler(request);
      check();
      return reply;
    });
    this.stopServing.push(stop);
  }

  stop(): void {
    this.ended = true;
    this.ready = false;
    for (const stop of this.stopServing) stop();
    this.abortCalls(new RpcError('fenced', 'the session has ended'));
    this.changed.notify();
  }

  private checkAlive(): void {
    if (this.ended) throw new RpcError('fenced', 'the session has ended');
  }

  private send<Request, Reply>(method: Method<Request, Reply>, request: Request): Promise<Reply> {
    const { rpc, holder } = this.options;
    return new Promise((resolve, reject) => {
      this.inFlight.add(reject);
      rpc
        .call(this.manager, this.methods.of(method), { holder, term: this.term, request }, ATTEMPT_MS)
        .then(resolve, reject)
        .then(() => this.inFlight.delete(reject));
    });
  }

  private abortCalls(error: RpcError): void {
    for (const reject of this.inFlight) reject(error);
    this.inFlight.clear();
  }

  private follow(manager: NodeId, term: number): void {
    if (term <= this.term || this.ended) return;
    this.manager = manager;
    this.term = term;
    this.declaration = undefined;
    this.ready = false;
    this.abortCalls(new RpcError('not-leader', 'the file system has a new manager'));
    this.changed.notify();
    void this.connect();
  }

  private async connect(): Promise<void> {
    if (this.connecting) return;
    this.connecting = true;
    for (let pauseMs = RETRY_MS; !this.ready && !this.ended; pauseMs = Math.min(2 * pauseMs, MAX_SEARCH_PAUSE_MS)) {
      const { term, manager } = this;
      if (manager !== 0 && (await this.declare())) continue;
      if (term !== this.term) continue;
      this.search(manager);
      await this.changed.wait(pauseMs);
    }
    this.connecting = false;
  }

  /** True if the manager answered, be it only that it still waits for other sessions. */
  private async declare(): Promise<boolean> {
    const { term } = this;
    // Replies of the last manager that were already delivered must be in the declaration.
    await sleep(this.options.runtime.clock, 0);
    if (this.ended || term !== this.term) return true;
    try {
      this.declaration ??= this.options.holdings();
      await this.send(declareMethod, { holdings: this.declaration });
      this.ready = term === this.term && !this.ended;
      // A manager reads only the first declaration that it gets.
      if (this.ready) this.declaration = NO_BYTES;
      this.changed.notify();
      return true;
    } catch (error) {
      if (hasCode(error, 'fenced')) this.options.cluster.refresh();
      return hasCode(error, 'recovering');
    }
  }

  private search(unreachable: NodeId): void {
    const { rpc, group } = this.options;
    for (const member of this.options.members()) {
      rpc.call(member, findManagerMethod(group), { unreachable }, SEARCH_MS).then(
        ({ node, term }) => node !== 0 && this.follow(node, term),
        () => {}, // Another member, or the next round, will answer.
      );
    }
  }
}
