/**
 * This node's part in the cluster group: the replica while it needs one, and the manager while that replica leads.
 *
 * The group may need a node's vote although its saved configuration does not call it a quorum node: the copy can be
 * behind, and a demoted node stays a voter until the leader has removed it. So the role is recorded on its own.
 */
import { FORCE_GAP } from '../raft/force.js';
import { openReplica } from '../raft/open-replica.js';
import type { Replica } from '../raft/replica.js';
import { hasCode } from '../rpc/method.js';
import type { Rpc } from '../rpc/rpc.js';
import type { NodeId } from '../rpc/transport.js';
import { messageOf, type Runtime } from '../runtime/runtime.js';
import { type Store, StoreDamaged, type StoreProvider } from '../storage/store.js';
import { ClusterManager } from './cluster-manager.js';
import { nodeOf } from './cluster-view.js';
import type { ConfigCopy } from './config-copy.js';
import { applyCommand, readState } from './config-machine.js';
import { CONFIG_FORMAT } from './config-rules.js';
import { Command } from './membership.generated.js';
import { within } from './within.js';

export const CLUSTER_GROUP = 'cluster';
const ROLE_STORE = 'quorum-role';
const ROLE_KEY = 'replica';
/** A removed voter stays this long, in case the others have yet to learn that its removal is committed. */
const RETIREMENT_MS = 30_000;
const HAND_OVER_MS = 1000;

export type RaftTuning = Parameters<typeof openReplica>[0]['tuning'];

export interface QuorumMemberOptions {
  readonly rpc: Rpc;
  readonly runtime: Runtime;
  readonly stores: StoreProvider;
  readonly copy: ConfigCopy;
  readonly raftTuning: RaftTuning;
  onLeader(leader: NodeId, term: number): void;
  onFailure(error: unknown): void;
}

export class QuorumMember {
  manager: ClusterManager | undefined;
  private replica: Replica<void> | undefined;
  private unwatch: (() => void) | undefined;
  /** Opening and closing, one at a time. */
  private transition: Promise<void> = Promise.resolve();
  private wanted = false;
  private unneededSinceMs: number | undefined;
  private stopped = false;

  constructor(private readonly options: QuorumMemberOptions) {}

  async start(found: boolean): Promise<void> {
    this.wanted = true;
    if (this.isQuorumNode() || (await this.withRoleStore((store) => store.get(ROLE_KEY)))) await this.open(found);
    else this.wanted = false;
    this.followConfig();
  }

  followConfig(): void {
    if (!this.isQuorumNode()) return;
    this.unneededSinceMs = undefined;
    this.want(true);
  }

  /** Takes the voters as a manager has reported them. */
  followVoters(voters: readonly NodeId[]): void {
    const { rpc, runtime } = this.options;
    const needed = this.isQuorumNode() || voters.includes(rpc.self);
    const nowMs = runtime.clock.now();
    this.unneededSinceMs = needed ? undefined : (this.unneededSinceMs ?? nowMs);
    if (nowMs - (this.unneededSinceMs ?? nowMs) > RETIREMENT_MS) this.want(false);
  }

  async stop(): Promise<void> {
    const { rpc, runtime } = this.options;
    this.stopped = true;
    await this.transition;
    const status = this.replica?.status();
    if (this.replica && status?.leader === rpc.self && status.voters.length > 1) {
      await within(runtime.clock, HAND_OVER_MS, this.replica.transferLeadership()).catch((error) =>
        runtime.log.info(`no other quorum node took over as cluster manager: ${messageOf(error)}`),
      );
    }
    await this.close();
  }

  private isQuorumNode(): boolean {
    return nodeOf(this.options.copy.current, this.options.rpc.self)?.quorum ?? false;
  }

  private want(wanted: boolean): void {
    if (this.stopped || wanted === this.wanted) return;
    this.wanted = wanted;
    this.transition = this.transition
      .then(() => (wanted ? this.open(false) : this.retire()))
      .catch(this.options.onFailure);
  }

  private async open(found: boolean): Promise<void> {
    const { rpc, runtime, stores, copy, raftTuning: tuning } = this.options;
    await this.recordRole(Uint8Array.of(CONFIG_FORMAT));
    const onFailure = (error: Error): void => (error instanceof StoreDamaged ? this.reopen(error) : this.fail(error));
    const state = { machine: applyCommand, inspect: readState };
    const replica = await openReplica<void>({
      group: CLUSTER_GROUP,
      rpc,
      runtime,
      stores,
      found,
      onFailure,
      tuning,
      // A forced quorum adds the gap to the version, and founds the group anew in a term of that number.
      knownCommitted: () => ({ term: copy.current.version - (copy.current.version % FORCE_GAP), index: 0 }),
      ...state,
    });
    this.replica = replica;
    this.unwatch = replica.watch(() => this.followReplica(replica));
    this.followReplica(replica);
  }

  /** The store has noted the damage, so opening it again sets it aside, unless it is the only copy. */
  private reopen(damage: StoreDamaged): void {
    this.options.runtime.log.warn(damage.message);
    if (this.stopped) return;
    const reopen = async (): Promise<void> => {
      if (!this.replica) return;
      await this.close();
      await this.open(false);
    };
    this.transition = this.transition.then(reopen).catch(this.options.onFailure);
  }

  /** Whoever meets damage has also stopped the replica, which reports it. */
  private readonly fail = (error: unknown): void => {
    if (!(error instanceof StoreDamaged)) this.options.onFailure(error);
  };

  private async retire(): Promise<void> {
    await this.close();
    await this.recordRole(undefined);
  }

  private async close(): Promise<void> {
    const { replica } = this;
    this.replica = undefined;
    this.unwatch?.();
    this.dismissManager();
    await replica?.stop();
  }

  private dismissManager(): void {
    this.manager?.stop();
    this.manager = undefined;
  }

  private followReplica(replica: Replica<void>): void {
    if (replica !== this.replica) return;
    const { leader, leading, term } = replica.status();
    if (!leading || this.manager?.term !== term) this.dismissManager();
    if (leader !== 0) this.options.onLeader(leader, term);
    if (leading && !this.manager) {
      this.takeOver(replica).catch((error) => {
        if (!hasCode(error, 'not-leader')) this.fail(error);
      });
    }
  }

  private async takeOver(replica: Replica<void>): Promise<void> {
    const { rpc, runtime, copy } = this.options;
    const state = readState(replica.state);
    if (state) {
      this.manager = new ClusterManager({ rpc, runtime, replica, onFailure: this.fail }, state);
      return;
    }
    // Only the founder can lead an empty group, possibly after a restart.
    await replica.propose(Command.encode({ format: CONFIG_FORMAT, origin: rpc.self, found: copy.current }));
    this.followReplica(replica);
  }

  private recordRole(value: Uint8Array | undefined): Promise<void> {
    return this.withRoleStore((store) => store.write(new Map([[ROLE_KEY, value]])));
  }

  private async withRoleStore<T>(use: (store: Store) => T | Promise<T>): Promise<T> {
    const { stores } = this.options;
    const attempt = async (): Promise<T> => {
      const store = await stores.open(ROLE_STORE);
      try {
        return await use(store);
      } finally {
        await store.close();
      }
    };
    return attempt().catch(async (error) => {
      if (!(error instanceof StoreDamaged)) throw error;
      await stores.discard(ROLE_STORE);
      return attempt();
    });
  }
}
