/**
 * What the leader of a metadata group does, for one term, to make its voters the configured members.
 *
 * A node deletes its replica once it is struck off `leaving`, so from then on no leader may make it a voter unless the
 * configuration lists it again. Hence:
 *
 * - A leader steers only by a configuration that it fetched after its election.
 * - It strikes a node off only if the node is absent from the group after a command that it proposed under the present
 *   members. Its own earlier changes are then applied, and any later leader will fetch these members or newer ones.
 * - The striking holds only if the members have not changed since.
 * - It records how far the log has come. A node that returns with empty stores has forgotten that the group moved on,
 *   and could otherwise help a former member that missed its own removal to lead with a stale log.
 */
import type { Membership } from '../../cluster/membership/membership.js';
import type { Replica } from '../../cluster/raft/replica.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { messageOf, sleep } from '../../cluster/runtime/runtime.js';
import { Signal } from '../../cluster/runtime/signal.js';
import type { FileSystemContext } from './context.js';

const RETRY_MS = 100;
const IDLE_MS = 60_000;

export class MemberSteering {
  private readonly changed: Signal;
  private readonly cleanUps: (() => void)[];
  private isDue = true;
  private stopped = false;

  constructor(
    private readonly context: FileSystemContext,
    private readonly membership: Membership,
    private readonly replica: Replica<unknown>,
    /** Commits a command that changes nothing. */
    private readonly barrier: () => Promise<unknown>,
  ) {
    const wake = (): void => {
      this.isDue = true;
      this.changed.notify();
    };
    this.changed = new Signal(context.runtime.clock);
    this.cleanUps = [membership.watch(wake), replica.watch(wake)];
    void this.run();
  }

  stop(): void {
    this.stopped = true;
    for (const cleanUp of this.cleanUps) cleanUp();
    this.replica.setWantedVoters([]);
    this.changed.notify();
  }

  private async run(): Promise<void> {
    const { runtime, fileSystem } = this.context;
    for (let hasFetched = false; !this.stopped; ) {
      try {
        if (!hasFetched) await this.membership.change(() => {});
        hasFetched = true;
        this.isDue = false;
        if (!this.stopped) await this.steer();
        await this.changed.until(() => this.isDue || this.stopped, IDLE_MS);
      } catch (error) {
        runtime.log.debug(`cannot yet change the members of ${fileSystem().name}: ${messageOf(error)}`);
        await sleep(runtime.clock, RETRY_MS);
      }
    }
  }

  private async steer(): Promise<void> {
    const { id, founder, members, leaving, membersVersion } = this.context.fileSystem();
    // Until the founding is on record, a founder that lost its stores would found the group a second time.
    if (founder !== 0) return;
    this.replica.setWantedVoters(members);
    if (this.absentAmong(leaving).length === 0) return;
    await this.barrier();
    if (this.stopped) return;
    const gone = this.absentAmong(leaving);
    const { term, appliedIndex: index } = this.replica.status();
    await this.membership.change((config) => {
      const fileSystem = config.fileSystems.find((candidate) => candidate.id === id);
      if (fileSystem?.membersVersion !== membersVersion) return;
      if (fileSystem.leaving.some((node) => gone.includes(node))) fileSystem.parting = { term, index };
      fileSystem.leaving = fileSystem.leaving.filter((node) => !gone.includes(node));
    });
  }

  private absentAmong(nodes: readonly NodeId[]): NodeId[] {
    const { voters, learners } = this.replica.status();
    return nodes.filter((node) => !voters.includes(node) && !learners.includes(node));
  }
}
