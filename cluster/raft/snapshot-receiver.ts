/**
 * Installs a snapshot in three durable steps: the state is marked worthless and refilled; the log is made to fit; the
 * state is marked whole. A crash in between leaves a stateless member with its term, its vote and every entry that the
 * snapshot does not supersede. It still votes, and asks for another snapshot.
 */
import { RpcError } from '../rpc/method.js';
import type { NodeId } from '../rpc/transport.js';
import type { Key } from '../storage/store.js';
import type { RaftCore } from './core.js';
import type { SnapshotChunk, SnapshotStep } from './raft.generated.js';
import type { StateStore } from './state-store.js';

export interface ReceiverHost {
  /** Carries out the core's effects, and resolves once its log is durable. Rejects with an `RpcError`. */
  settleLog(): Promise<void>;
  stateReplaced(): void;
}

export class SnapshotReceiver {
  private transfer: { readonly id: number; sequence: number; clearFrom: Key } | undefined;
  private working: Promise<SnapshotStep> | undefined;

  constructor(
    private readonly core: RaftCore,
    private readonly state: StateStore,
    private readonly host: ReceiverHost,
  ) {}

  /** Any rejection but an `RpcError` is a failure of the store. */
  async receive(from: NodeId, chunk: SnapshotChunk): Promise<SnapshotStep> {
    if (this.working) throw new RpcError('busy', 'another chunk of a snapshot is being written');
    try {
      this.working = this.take(from, chunk);
      return await this.working;
    } finally {
      this.working = undefined;
    }
  }

  async idle(): Promise<void> {
    await Promise.allSettled([this.working]);
  }

  private async take(from: NodeId, chunk: SnapshotChunk): Promise<SnapshotStep> {
    const { core, state, host } = this;
    const { position, transferId, sequence } = chunk;
    if (!core.acceptLeader(from, chunk.term)) throw new RpcError('not-leader', `term ${chunk.term} is over`);
    if (sequence === 0 && this.transfer?.id !== transferId) {
      if (core.covers(position)) return 'done';
      if (position.index < core.commitIndex) throw new RpcError('stale-snapshot', 'the snapshot is behind the log');
      core.stateless = true;
      this.transfer = { id: transferId, sequence, clearFrom: '' };
    }
    const { transfer } = this;
    if (transfer?.id !== transferId || transfer.sequence !== sequence) {
      throw new RpcError('stale-snapshot', 'the chunk belongs to no transfer in progress');
    }
    await host.settleLog();
    if (sequence === 0) {
      const next = await state.clearFrom(transfer.clearFrom);
      if (next !== undefined) {
        transfer.clearFrom = next;
        return 'repeat';
      }
    } else await state.install(chunk.records);
    transfer.sequence++;
    if (!chunk.last) return 'next';

    this.transfer = undefined;
    core.restore(position);
    await host.settleLog();
    await state.completeInstallation(position, () => {
      core.stateless = false;
      host.stateReplaced();
    });
    return 'done';
  }
}
