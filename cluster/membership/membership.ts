/**
 * A node's membership of its cluster: the configuration, its incarnation and its lease.
 *
 *   lease-holder, administration  ->  manager-route  ->  cluster-manager  ->  config-machine
 *   (every node)                      (every node)       (the leader)         (quorum nodes, by Raft)
 */
import { hasCode } from '../rpc/method.js';
import type { Rpc } from '../rpc/rpc.js';
import type { NodeId } from '../rpc/transport.js';
import type { Runtime } from '../runtime/runtime.js';
import type { StoreProvider } from '../storage/store.js';
import { Administration, type Edit } from './administration.js';
import type { ClusterView, Incarnation } from './cluster-view.js';
import type { ClusterConfig } from './config.generated.js';
import { ConfigCopy } from './config-copy.js';
import { LeaseHolder } from './lease-holder.js';
import { ManagerRoute } from './manager-route.js';
import type { Answer, Question } from './membership.generated.js';
import { ANNOUNCE, ASK } from './protocol.js';
import { QuorumMember, type RaftTuning } from './quorum-member.js';

export interface MembershipOptions {
  readonly rpc: Rpc;
  readonly runtime: Runtime;
  readonly stores: StoreProvider;
  /** The copy that this node last saved, or was handed when it was added. */
  readonly config: ClusterConfig;
  /** True only in the call that creates the cluster. */
  readonly found: boolean;
  /** Called with ever newer configurations, one call at a time. Versions may be skipped. */
  saveConfig(config: ClusterConfig): Promise<void>;
  /** The node cannot go on: a store or a listener failed, or the configuration has a newer format. */
  onFailure(error: Error): void;
  readonly raftTuning?: RaftTuning;
}

export class Membership implements ClusterView {
  readonly self: NodeId;
  private readonly copy: ConfigCopy;
  private readonly route: ManagerRoute;
  private readonly holder: LeaseHolder;
  private readonly member: QuorumMember;
  private readonly administration: Administration;
  private readonly listeners = new Set<() => void>();
  private readonly services: (() => void)[] = [];
  private stopping: Promise<void> | undefined;

  /** Does not wait for quorum. */
  static async start(options: MembershipOptions): Promise<Membership> {
    const membership = new Membership(options);
    await membership.member.start(options.found);
    membership.serve();
    membership.holder.start();
    return membership;
  }

  private constructor(private readonly options: MembershipOptions) {
    const { rpc, runtime, stores, config, raftTuning } = options;
    const onFailure = (error: unknown): void => this.fail(error);
    const copy = new ConfigCopy({
      self: rpc.self,
      config,
      log: runtime.log,
      saveConfig: (newer) => options.saveConfig(newer),
      onChange: () => this.followConfig(),
      onFailure,
    });
    const route = new ManagerRoute({
      rpc,
      runtime,
      copy,
      onNewManager: () => this.refresh(),
      onAnswer: ({ voters }) => this.member.followVoters(voters),
    });
    const onLeader = (leader: NodeId, term: number): void => route.suggest(leader, term);
    this.self = rpc.self;
    this.copy = copy;
    this.route = route;
    this.holder = new LeaseHolder({ self: rpc.self, runtime, copy, route, onChange: () => this.tellListeners() });
    this.member = new QuorumMember({ rpc, runtime, stores, copy, raftTuning, onLeader, onFailure });
    this.administration = new Administration(runtime, copy, route);
  }

  config(): ClusterConfig {
    return this.copy.current;
  }

  incarnation(): Incarnation {
    return this.holder.incarnation;
  }

  leaseLeftMs(): number {
    return this.holder.leaseLeftMs();
  }

  watch(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }

  refresh(): void {
    this.holder.askWithin(0);
  }

  accuse(incarnation: Incarnation, reason: string): void {
    this.holder.accuse(incarnation, reason);
  }

  /** 0 if unknown. */
  manager(): NodeId {
    return this.route.manager();
  }

  /** Whether a manager that had quorum has answered this node in the last few seconds. */
  hasQuorum(): boolean {
    return this.route.hasQuorum();
  }

  /** The actual voters of the cluster group, which follow the configured quorum nodes one change at a time. */
  voters(): Promise<NodeId[]> {
    return this.administration.voters();
  }

  /** Those that have joined and answer. The configuration alone cannot tell: an incarnation outlives its node. */
  activeNodes(): Promise<NodeId[]> {
    return this.administration.activeNodes();
  }

  /**
   * Commits what `edit` makes of a copy of the newest configuration, and resolves with one that includes it. `edit`
   * runs again if another change came first, and what it throws passes through. It cannot set incarnations. Rejects
   * with the `RpcError` `no-quorum`, `busy`, `invalid-config`, or `node-active` for the removal of an active node.
   */
  change(edit: Edit, timeoutMs?: number): Promise<ClusterConfig> {
    return this.administration.change(edit, timeoutMs);
  }

  /** Rejects with `transfer-failed` unless `to` is an active quorum node that takes over. */
  moveManager(to: NodeId): Promise<void> {
    return this.administration.moveManager(to);
  }

  /** Resolves when the node's incarnation has ended. With `keepOut` it cannot rejoin before `readmit`. */
  expel(node: NodeId, keepOut: boolean): Promise<void> {
    return this.administration.expel(node, keepOut);
  }

  readmit(node: NodeId): Promise<void> {
    return this.administration.readmit(node);
  }

  /** Ends the incarnation at once and for good. The caller has stopped using its caches. */
  leave(): Promise<void> {
    return this.holder.leave();
  }

  /** Hands over if this node is the manager. Without `leave` first, the others wait for its lease to run out. */
  stop(): Promise<void> {
    this.stopping ??= this.shutDown();
    return this.stopping;
  }

  private async shutDown(): Promise<void> {
    this.listeners.clear();
    this.holder.stop();
    this.route.stop();
    try {
      await this.member.stop();
    } finally {
      for (const stopServing of this.services) stopServing();
      await this.copy.stop();
    }
  }

  private serve(): void {
    const { rpc } = this.options;
    this.services.push(
      rpc.serve(ASK, (question) => this.answer(question)),
      rpc.serve(ANNOUNCE, ({ term, config }, from) => {
        this.copy.adopt(config);
        this.route.suggest(from, term);
        return {};
      }),
    );
  }

  private async answer(question: Question): Promise<Answer> {
    try {
      if (this.member.manager) return await this.member.manager.answer(question);
    } catch (error) {
      if (!hasCode(error, 'not-leader')) throw error;
    }
    return this.route.relay(question);
  }

  private followConfig(): void {
    this.holder.followConfig();
    this.member.followConfig();
    this.administration.followConfig();
    this.tellListeners();
  }

  private tellListeners(): void {
    for (const listener of [...this.listeners]) {
      try {
        if (this.listeners.has(listener)) listener();
      } catch (error) {
        this.fail(error);
      }
    }
  }

  private fail(error: unknown): void {
    this.options.onFailure(error instanceof Error ? error : new Error(String(error)));
  }
}
