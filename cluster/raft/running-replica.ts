/** Connects the core to the clock, the network, the stores and the state machine. */
import { RpcError } from '../rpc/method.js';
import type { NodeId } from '../rpc/transport.js';
import { messageOf, type Timer } from '../runtime/runtime.js';
import { Signal } from '../runtime/signal.js';
import { StoreDamaged, type StoreReader, type StoreSnapshot } from '../storage/store.js';
import { type LogWrite, type Outgoing, RaftCore } from './core.js';
import type { EntryId } from './election.js';
import { LeaderRequests } from './leader-requests.js';
import type { SnapshotOrder } from './leadership.js';
import type { LogStore } from './log-store.js';
import { type RaftMethods, raftMethods } from './methods.js';
import type { OpenStores, StoreOptions } from './open-stores.js';
import type { SnapshotChunk, SnapshotReply } from './raft.generated.js';
import type { Replica, ReplicaStatus, StateMachine } from './replica.js';
import { SnapshotReceiver } from './snapshot-receiver.js';
import { sendSnapshot } from './snapshot-sender.js';
import type { StateStore } from './state-store.js';
import { StatusWatch } from './status-watch.js';
import { MAX_COMMAND_BYTES, type RaftTuning } from './tuning.js';
import { watchForDamage } from './watch-for-damage.js';

/** After this many entries in one go, the event loop gets a turn. */
const APPLY_STEP_ENTRIES = 256;
const SNAPSHOT_CHUNK_TIMEOUT_MS = 10_000;

export interface ReplicaOptions<Outcome> extends StoreOptions {
  readonly machine: StateMachine<Outcome>;
  /** Called once if a store or the state machine fails, which stops the replica. Without it, the error is logged. */
  readonly onFailure?: (error: Error) => void;
  /** Reads what the caller cannot do without, so that damage to it, or a newer format, shows at the start. */
  readonly inspect?: (state: StoreReader) => void;
  /** An entry that is known from elsewhere to be committed. A member that lacks it neither campaigns nor is heard. */
  readonly knownCommitted?: () => EntryId | undefined;
  readonly tuning?: Partial<RaftTuning>;
}

export class RunningReplica<Outcome> implements Replica<Outcome> {
  readonly state: StoreReader;
  private readonly core: RaftCore;
  private readonly logStore: LogStore;
  private readonly stateStore: StateStore;
  private readonly methods: RaftMethods;
  private readonly receiver: SnapshotReceiver;
  private readonly statusWatch: StatusWatch;
  private readonly stepped: Signal;
  private stopServing: (() => void)[] = [];
  private requests: LeaderRequests<Outcome> | undefined;
  private ticker: Timer | undefined;
  private applyPause: Timer | undefined;
  private logWrite: Promise<void> | undefined;
  private dirtyMs = 0;
  private flushDue = false;
  private applyDue = true;
  private stepQueued = false;
  private started = false;
  private stopping: Promise<void> | undefined;
  private failure: Error | undefined;

  constructor(
    private readonly options: ReplicaOptions<Outcome>,
    private readonly tuning: RaftTuning,
    { logStore, state, start }: OpenStores,
  ) {
    const { group, rpc, runtime } = options;
    this.core = new RaftCore(rpc.self, start, tuning, () => runtime.random(), options.knownCommitted);
    this.logStore = logStore;
    this.stateStore = state;
    this.state = watchForDamage(state, (error) => this.fail(error));
    this.methods = raftMethods(group);
    this.stepped = new Signal(runtime.clock);
    this.statusWatch = new StatusWatch(group, this.core, state, runtime.log);
    this.receiver = new SnapshotReceiver(this.core, state, {
      settleLog: () => this.settleLog(),
      stateReplaced: () => this.statusWatch.publish(true),
    });
  }

  async start(): Promise<void> {
    const { rpc, runtime } = this.options;
    this.stopServing = [
      rpc.serve(this.methods.message, (message, from) => {
        this.step(() => this.core.receive(from, message));
        return {};
      }),
      rpc.serve(this.methods.snapshot, (chunk, from) => this.receiveChunk(from, chunk)),
    ];
    this.ticker = runtime.clock.after(this.tuning.tickMs, () => this.tick());
    this.step(() => this.options.inspect?.(this.stateStore));
    if (this.core.canLeadAlone) {
      await this.stepped.until(() => this.status().leading || !!this.failure, this.tuning.stallMs);
    }
    if (this.failure) {
      await this.stop();
      throw this.failure;
    }
    this.started = true;
  }

  status(): ReplicaStatus {
    return this.statusWatch.status();
  }

  snapshot(): StoreSnapshot & { readonly appliedIndex: number } {
    const view = this.stateStore.snapshot();
    const reader = watchForDamage(view, (error) => this.fail(error));
    return { ...reader, close: view.close, appliedIndex: view.position.index };
  }

  watch(listener: () => void): () => void {
    return this.statusWatch.add(listener);
  }

  propose(command: Uint8Array): Promise<Outcome> {
    if (command.length > MAX_COMMAND_BYTES) {
      return Promise.reject(new RpcError('too-large', `a command of ${command.length} bytes is over the limit`));
    }
    this.stepSoon();
    return this.requests?.propose(command) ?? Promise.reject(this.notLeader());
  }

  confirmLeadership(): Promise<void> {
    this.stepSoon();
    return this.requests?.confirm() ?? Promise.reject(this.notLeader());
  }

  setWantedVoters(voters: readonly NodeId[]): void {
    this.core.wantedVoters = [...new Set(voters)];
    this.stepSoon();
  }

  async transferLeadership(to?: NodeId): Promise<void> {
    const { core } = this;
    const done = (): boolean => (to === undefined ? ![0, core.self].includes(core.leader) : core.leader === to);
    this.requests?.appendHeld();
    if (!done() && core.leadership?.beginTransfer(to) !== undefined) {
      this.stepSoon();
      const over = (): boolean => (core.leadership ? !core.leadership.transfer : core.leader !== 0);
      await this.stepped.until(() => over() || !!this.stopping, 2 * this.tuning.electionMaxMs);
    }
    if (done()) return;
    const successor = to === undefined ? 'another voter' : `node ${to}`;
    throw new RpcError(
      'transfer-failed',
      `node ${core.self} could not hand group ${this.options.group} to ${successor}`,
    );
  }

  stop(): Promise<void> {
    if (this.stopping) return this.stopping;
    this.stopping = this.closeStores();
    this.ticker?.cancel();
    this.applyPause?.cancel();
    for (const stopServing of this.stopServing) stopServing();
    this.core.stepDown();
    this.followLeadership();
    this.statusWatch.publish();
    this.stepped.notify();
    return this.stopping;
  }

  /** The next tick is timed from this one, so a process that was paused meets one overdue tick and no more. */
  private tick(): void {
    const { core, stateStore, tuning } = this;
    this.ticker = this.options.runtime.clock.after(tuning.tickMs, () => this.tick());
    this.step(() => {
      core.tick();
      this.applyDue = true;
      core.compact(stateStore.durableIndex);
      if (stateStore.isDirty) this.dirtyMs += tuning.tickMs;
      this.flushDue ||= this.dirtyMs >= tuning.flushMs;
      if (!this.requests?.tickIsStalled()) return;
      this.options.runtime.log.warn(`group ${this.options.group}: no progress in ${tuning.stallMs} ms; stepping down`);
      core.stepDown();
    });
  }

  /** A microtask gathers the calls of one turn into one write, and costs no timer. */
  private stepSoon(): void {
    if (this.stepQueued) return;
    this.stepQueued = true;
    queueMicrotask(() => {
      this.stepQueued = false;
      this.step();
    });
  }

  /** Feeds the core one event, and carries out everything that follows from it. */
  private step(event?: () => void): void {
    if (this.stopping) return;
    try {
      event?.();
      this.followLeadership();
      this.requests?.appendHeld();
      const { sendNow, write, snapshots } = this.core.takeEffects();
      if (write) this.logWrite = this.writeLog(write).catch((error) => this.fail(error));
      this.send(sendNow);
      this.applyCommitted();
      this.flushIfDue();
      for (const order of snapshots) this.streamSnapshot(order).catch((error) => this.fail(error));
      this.statusWatch.publish();
      if (this.statusWatch.leading) this.requests?.resolveConfirmed();
      this.stepped.notify();
    } catch (error) {
      this.fail(error);
    }
  }

  private followLeadership(): void {
    const { leadership } = this.core;
    if (this.requests?.leadership === leadership) return;
    this.requests?.rejectAll(this.notLeader());
    this.requests = leadership && new LeaderRequests(leadership, this.tuning);
  }

  private send(messages: readonly Outgoing[]): void {
    for (const { to, message } of messages) this.options.rpc.notify(to, this.methods.message, message);
  }

  private async writeLog({ header, entries, sendOnceDurable }: LogWrite): Promise<void> {
    await this.logStore.write(header, entries);
    this.step(() => {
      this.send(sendOnceDurable);
      this.core.written();
    });
  }

  private async settleLog(): Promise<void> {
    this.step();
    await this.stepped.until(() => this.core.isDurable || !!this.stopping, SNAPSHOT_CHUNK_TIMEOUT_MS);
    if (this.stopping || !this.core.isDurable) throw new RpcError('busy', 'the log cannot be written now');
  }

  private applyCommitted(): void {
    const { core, stateStore } = this;
    if (core.stateless || this.applyPause) return;
    if (this.tuning.thrifty && !core.leadership && !this.applyDue) return;
    // The state must never be ahead of this member's own log, or the two would not fit after a crash.
    const lastIndex = Math.min(core.commitIndex, core.log.durableIndex);
    for (let count = 0; stateStore.position.index < lastIndex; count++) {
      // The end of the flush takes this up again.
      if (stateStore.dirtyBytes >= this.tuning.flushBytes * (stateStore.isFlushing ? 2 : 1)) return;
      if (count === APPLY_STEP_ENTRIES) {
        this.applyPause = this.options.runtime.clock.after(0, () => {
          this.applyPause = undefined;
          this.step();
        });
        return;
      }
      const index = stateStore.position.index + 1;
      const entry = core.log.entryAt(index);
      const outcome = stateStore.apply(entry, this.options.machine);
      this.requests?.applied(index, outcome as Outcome);
      // Should the log be lost, the state has to tell whether other copies exist.
      if (entry.membership) this.flushDue = true;
    }
    this.applyDue = false;
  }

  private flushIfDue(): void {
    const { stateStore } = this;
    if (this.core.stateless || stateStore.isFlushing || !stateStore.isDirty) return;
    if (!this.flushDue && stateStore.dirtyBytes < this.tuning.flushBytes) return;
    this.flushDue = false;
    this.dirtyMs = 0;
    stateStore.flush().then(
      () => this.step(),
      (error) => this.fail(error),
    );
    if (stateStore.position.index < this.core.commitIndex) this.stepSoon();
  }

  private async streamSnapshot(order: SnapshotOrder): Promise<void> {
    const { group, rpc, runtime } = this.options;
    const { requests } = this;
    if (!requests) return;
    const { leadership } = requests;
    const view = this.stateStore.snapshot();
    const heading = {
      term: leadership.term,
      transferId: Math.floor(runtime.random() * 2 ** 48),
      position: view.position,
    };
    let installed = false;
    try {
      await sendSnapshot(view, this.tuning.snapshotChunkBytes, async (content) => {
        if (this.requests !== requests || !leadership.continueSnapshot(order, view.position.index)) {
          throw new RpcError('stale-snapshot', 'it is no longer wanted');
        }
        const chunk = { ...heading, ...content };
        const { step } = await rpc.call(order.to, this.methods.snapshot, chunk, SNAPSHOT_CHUNK_TIMEOUT_MS);
        if (this.core.commitIndex === this.stateStore.position.index) requests.progressed();
        return step;
      });
      installed = true;
    } catch (error) {
      if (!(error instanceof RpcError)) throw error;
      runtime.log.debug(`group ${group}: a snapshot for node ${order.to} was cut short: ${error.message}`);
    } finally {
      await view.close();
    }
    this.step(() => leadership.endSnapshot(order, installed));
  }

  private async receiveChunk(from: NodeId, chunk: SnapshotChunk): Promise<SnapshotReply> {
    try {
      return { step: await this.receiver.receive(from, chunk) };
    } catch (error) {
      if (error instanceof RpcError) throw error;
      this.fail(error);
      throw new RpcError('closed', messageOf(error));
    } finally {
      this.step();
    }
  }

  private notLeader(): RpcError {
    return new RpcError('not-leader', `node ${this.core.self} does not lead group ${this.options.group}`);
  }

  private fail(cause: unknown): void {
    if (this.stopping) return;
    const { group, runtime, onFailure } = this.options;
    const Failure = cause instanceof StoreDamaged ? StoreDamaged : Error;
    const failure = new Failure(`group ${group} has stopped on this node: ${messageOf(cause)}`, { cause });
    const report = (error: unknown): void => runtime.log.error(messageOf(error));
    this.failure = failure;
    this.stop().catch(report);
    if (this.started)
      Promise.resolve(failure)
        .then(onFailure ?? report)
        .catch(report);
  }

  /** Entries that no write has taken are dropped: nothing has been promised about them. */
  private async closeStores(): Promise<void> {
    const { stateStore } = this;
    try {
      await Promise.all([this.logWrite, this.receiver.idle()]);
      while (stateStore.isFlushing || stateStore.isDirty) await stateStore.flush();
    } catch (error) {
      if (!this.failure) throw error;
    } finally {
      await Promise.all([this.logStore.close(), stateStore.close()]);
    }
  }
}
