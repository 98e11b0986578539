import { hasCode } from '../../cluster/rpc/method.js';
import { StoreDamaged, type StoreProvider } from '../../cluster/storage/store.js';
import { groupOf } from '../manager/protocol.js';
import { replicaNodes } from './members.js';
import { type MemberOptions, MetadataMember } from './metadata-member.js';

/** The state goes first: after a crash in between, the log still knows this node's vote and the other voters. */
export async function removeReplica(
  stores: StoreProvider,
  fileSystem: number,
  how: 'remove' | 'discard' = 'remove',
): Promise<void> {
  await stores[how](`${groupOf(fileSystem)}-state`);
  await stores[how](`${groupOf(fileSystem)}-log`);
}

/**
 * Runs this node's replica of a file system's metadata for as long as the configuration lists the node, as a member or
 * as leaving, and deletes it afterwards. A node that is listed again has either all of its old stores, like any member
 * that was away, or none, and then Raft does not count it before it has recovered.
 */
export class ReplicaKeeper {
  member: MetadataMember | undefined;
  /** One turn runs at a time, and at most one more waits. */
  private lastTurn: Promise<void> = Promise.resolve();
  private waitingTurn: Promise<void> | undefined;
  private closing: MetadataMember | undefined;
  private discardNext = false;
  private mayHaveStores = true;
  private stopped = false;

  constructor(private readonly options: MemberOptions) {}

  followConfig(): Promise<void> {
    if (!this.waitingTurn) {
      this.waitingTurn = this.lastTurn.then(() => {
        this.waitingTurn = undefined;
        return this.settle();
      });
      this.lastTurn = this.waitingTurn.catch(() => {}); // Whoever asked for the turn is told.
    }
    return this.waitingTurn;
  }

  /** With `discard` the stores are set aside, and the other members fill new ones. */
  restart(discard: boolean): void {
    if (!this.member) return;
    this.discardNext = discard;
    this.withdraw();
    this.followConfig().catch(this.options.onFailure);
  }

  async stop(): Promise<void> {
    this.stopped = true;
    await this.followConfig();
  }

  private isWanted(): boolean {
    const { rpc, fileSystem } = this.options.context;
    return replicaNodes(fileSystem()).includes(rpc.self);
  }

  private withdraw(): void {
    this.closing ??= this.member;
    this.member = undefined;
  }

  private async settle(): Promise<void> {
    if (this.stopped || !this.isWanted()) this.withdraw();
    const { closing } = this;
    this.closing = undefined;
    await closing?.stop();
    // If it became wanted or unwanted meanwhile, another turn is waiting.
    if (this.stopped || this.member || this.closing) return;
    if (this.isWanted()) await this.open();
    else if (this.mayHaveStores) await this.removeStores();
  }

  private async open(): Promise<void> {
    const onFailure = (error: Error): void => {
      if (error instanceof StoreDamaged) {
        // The store has noted the damage, so opening it again sets it aside, unless it is the only copy.
        this.options.context.runtime.log.warn(error.message);
        this.restart(false);
      } else this.options.onFailure(error);
    };
    const discard = this.discardNext;
    this.discardNext = false;
    this.mayHaveStores = true;
    this.member = await MetadataMember.start({ ...this.options, onFailure }, discard);
  }

  /**
   * A copy of the configuration may be old, and the node a voter again. So the verdict must come from the cluster
   * manager, after the replica was closed. Without quorum it waits for the renewal of the lease, which starts a turn.
   */
  private async removeStores(): Promise<void> {
    const { membership, stores, context } = this.options;
    if (membership.incarnation() === 0) return;
    try {
      await membership.change(() => {});
    } catch (error) {
      if (hasCode(error, 'no-quorum', 'busy', 'closed')) return;
      throw error;
    }
    if (this.isWanted()) return;
    await removeReplica(stores, context.fileSystem().id);
    this.mayHaveStores = false;
  }
}
