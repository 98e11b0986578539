import type { Membership } from '../../cluster/membership/membership.js';
import { openReplica } from '../../cluster/raft/open-replica.js';
import type { Replica, StateMachine } from '../../cluster/raft/replica.js';
import type { RaftTuning } from '../../cluster/raft/tuning.js';
import { defineMethod, type Method, RpcError } from '../../cluster/rpc/method.js';
import { Empty } from '../../cluster/rpc/rpc.generated.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { messageOf, sleep } from '../../cluster/runtime/runtime.js';
import { ATTEMPT_MS, findManagerMethod } from '../../cluster/session/session-methods.js';
import type { StoreProvider } from '../../cluster/storage/store.js';
import { Witness } from '../maintenance/fsck/witness.js';
import { Manager } from '../manager/manager.js';
import { groupOf } from '../manager/protocol.js';
import { Command } from '../metadata/commands.generated.js';
import { idOfKey, sessionKeys } from '../metadata/keys.js';
import { readSuperblock, scanAll } from '../metadata/records.js';
import { applyCommand, type Outcome } from '../metadata/state-machine.js';
import { timeFromMs } from '../metadata/time.js';
import type { FileSystemContext } from './context.js';
import { MemberSteering } from './member-steering.js';
import { GroupState, ManagerMove } from './node.generated.js';

const RETRY_MS = 50;
/** A member that a node can reach takes over from a manager that it has failed to reach for this long. */
const COMPLAINT_MS = 2500;

export const groupStateMethod = (group: string): Method<Empty, GroupState> =>
  defineMethod(`${group}/state`, Empty, GroupState);
export const moveManagerMethod = (group: string): Method<ManagerMove, Empty> =>
  defineMethod(`${group}/move-manager`, ManagerMove, Empty);

export interface MemberOptions {
  readonly context: FileSystemContext;
  readonly membership: Membership;
  readonly stores: StoreProvider;
  readonly raftTuning?: Partial<RaftTuning>;
  onFailure(error: Error): void;
}

/** This node as a member of a file system's metadata group, and as its manager whenever it leads. */
export class MetadataMember {
  /** Present while this node is the manager. */
  manager: Manager | undefined;
  private readonly cleanUps: (() => void)[] = [];
  private readonly complaints = new Map<NodeId, { term: number; firstAt: number; lastAt: number }>();
  private leadingTerm = 0;
  private steering: MemberSteering | undefined;

  /** With `discard`, it starts from empty stores and is rebuilt from the other members. */
  static async start(options: MemberOptions, discard = false): Promise<MetadataMember> {
    const { context, stores, raftTuning, onFailure } = options;
    const { rpc, runtime, fileSystem } = context;
    const found = fileSystem().founder === rpc.self;
    let witness: Witness | undefined;
    const machine: StateMachine<Outcome> = (state, command) => {
      const outcome = applyCommand(state, command);
      if (outcome.marker !== undefined) witness?.pass(outcome.marker);
      return outcome;
    };
    const tuning = { thrifty: true, ...raftTuning };
    const group = groupOf(fileSystem().id);
    const replica = await openReplica({
      group,
      rpc,
      runtime,
      stores,
      machine,
      found,
      discard,
      onFailure,
      tuning,
      inspect: readSuperblock,
      knownCommitted: () => fileSystem().parting,
    });
    witness = new Witness(context, replica);
    return new MetadataMember(options, replica, witness, group);
  }

  private constructor(
    private readonly options: MemberOptions,
    readonly replica: Replica<Outcome>,
    readonly witness: Witness,
    private readonly group: string,
  ) {
    const { rpc } = options.context;
    this.cleanUps.push(
      () => witness.stop(),
      replica.watch(() => this.followLeadership()),
      rpc.serve(findManagerMethod(group), ({ unreachable }, from) => {
        const { leader, term } = replica.status();
        if (unreachable === leader && leader !== 0 && leader !== rpc.self) this.hearComplaint(from, leader, term);
        return { node: leader, term };
      }),
      rpc.serve(groupStateMethod(group), () => {
        if (!this.manager) throw new RpcError('not-leader', 'this node is not the manager');
        return { manager: rpc.self, voters: [...replica.status().voters] };
      }),
      rpc.serve(moveManagerMethod(group), async ({ to }) => {
        if (to !== rpc.self) await replica.transferLeadership(to || undefined);
        return {};
      }),
    );
    this.followLeadership();
  }

  /** Hands over first, if this node is the manager and another member is in reach. */
  async stop(): Promise<void> {
    const { leading, voters } = this.replica.status();
    const { cluster, fileSystem } = this.options.context;
    const exists = cluster.config().fileSystems.some(({ id }) => id === fileSystem().id);
    const active = cluster.config().nodes.filter(({ id, incarnation }) => id !== cluster.self && incarnation > 0);
    if (leading && exists && active.some(({ id }) => voters.includes(id))) {
      await this.replica.transferLeadership().catch((error) => {
        this.options.context.runtime.log.info(`no other node took over ${this.name()}: ${messageOf(error)}`);
      });
    }
    for (const cleanUp of this.cleanUps) cleanUp();
    this.resign();
    await this.replica.stop();
  }

  private name(): string {
    return this.options.context.fileSystem().name;
  }

  private followLeadership(): void {
    const { leading, term } = this.replica.status();
    if (leading && term === this.leadingTerm) return;
    this.resign();
    if (!leading) return;
    this.leadingTerm = term;
    const { context, membership } = this.options;
    this.steering = new MemberSteering(context, membership, this.replica, () => this.format());
    void this.takeOver(term);
  }

  private resign(): void {
    this.leadingTerm = 0;
    this.steering?.stop();
    this.steering = undefined;
    this.manager?.stop();
    this.manager = undefined;
  }

  private async takeOver(term: number): Promise<void> {
    const { context } = this.options;
    while (this.leadingTerm === term && !this.manager) {
      try {
        const holders = await this.prepare();
        if (this.leadingTerm === term) this.manager = new Manager(context, this.replica, term, holders);
      } catch (error) {
        context.runtime.log.debug(`cannot yet manage ${this.name()}: ${messageOf(error)}`);
        await sleep(context.runtime.clock, RETRY_MS);
      }
    }
  }

  /** Finishes the creation of the file system if need be, and returns its sessions. */
  private async prepare(): Promise<number[]> {
    const { context, membership } = this.options;
    const { id, founder } = context.fileSystem();
    if (founder !== 0) {
      await membership.change((config) => {
        for (const fileSystem of config.fileSystems) if (fileSystem.id === id) fileSystem.founder = 0;
      });
    }
    const { state } = this.replica;
    if (!readSuperblock(state)) await this.format();
    // With an older configuration, this manager could reopen a session that an earlier one has closed.
    if (membership.config().version < (readSuperblock(state)?.fenceVersion ?? 0)) {
      membership.refresh();
      throw new Error('its copy of the configuration is behind');
    }
    const holders: number[] = [];
    for await (const [key] of scanAll(state, sessionKeys)) holders.push(idOfKey(key));
    return holders;
  }

  /** It changes nothing if the file system is formatted already. */
  private format(): Promise<Outcome> {
    const time = timeFromMs(this.options.context.runtime.clock.wallMs());
    return this.replica.propose(Command.encode({ format: { time } }));
  }

  private hearComplaint(from: NodeId, leader: NodeId, term: number): void {
    const { rpc, runtime } = this.options.context;
    const now = runtime.clock.now();
    const old = this.complaints.get(from);
    const firstAt = old?.term === term && now - old.lastAt < 2 * ATTEMPT_MS ? old.firstAt : now;
    this.complaints.set(from, { term, firstAt, lastAt: now });
    if (now - firstAt < COMPLAINT_MS) return;
    this.complaints.clear();
    runtime.log.warn(`node ${from} cannot reach the manager of ${this.name()}; this node offers to take over`);
    rpc.notify(leader, moveManagerMethod(this.group), { to: rpc.self });
  }
}
