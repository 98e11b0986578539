import type { Membership } from '../../cluster/membership/membership.js';
import { RpcError } from '../../cluster/rpc/method.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { sleep } from '../../cluster/runtime/runtime.js';
import { ATTEMPT_MS } from '../../cluster/session/session-methods.js';
import type { FileSystem } from '../../fuse/file-system.js';
import { ShoalFileSystem } from '../client/shoal-file-system.js';
import { Volume } from '../client/volume.js';
import { Maintenance } from '../maintenance/maintenance.js';
import { groupOf } from '../manager/protocol.js';
import type { FileSystemContext } from './context.js';
import { replicaNodes } from './members.js';
import { groupStateMethod, type MemberOptions, type MetadataMember, moveManagerMethod } from './metadata-member.js';
import type { GroupState } from './node.generated.js';
import { ReplicaKeeper } from './replica-keeper.js';

const QUERY_MS = 1000;
const RETRY_MS = 50;

/** All that one node does for one file system: it is always a client, and may be a member of the metadata group. */
export class FileSystemHost {
  readonly context: FileSystemContext;
  readonly membership: Membership;
  readonly volume: Volume;
  /** What a FUSE driver mounts. */
  readonly fileSystem: FileSystem;
  readonly maintenance: Maintenance;
  private readonly keeper: ReplicaKeeper;

  constructor(options: MemberOptions) {
    this.keeper = new ReplicaKeeper(options);
    this.context = options.context;
    this.membership = options.membership;
    this.volume = new Volume(options.context);
    this.fileSystem = new ShoalFileSystem(this.volume);
    this.maintenance = new Maintenance(this);
  }

  /** Present while this node runs a replica of the metadata. */
  get member(): MetadataMember | undefined {
    return this.keeper.member;
  }

  /** Opens this node's replica, or closes and deletes it, as the configuration says. */
  followConfig(): Promise<void> {
    return this.keeper.followConfig();
  }

  /** Sets this node's replica aside and starts an empty one, which the other members fill. */
  rebuildMember(): void {
    this.keeper.restart(true);
  }

  /** Resolves with whether, in time, the voters are exactly the configured members and no node is still leaving. */
  async waitForMembers(timeoutMs: number): Promise<boolean> {
    const { fileSystem } = this.context;
    const areMembers = ({ voters }: GroupState): boolean => {
      const { members, leaving } = fileSystem();
      return leaving.length === 0 && voters.length === members.length && members.every((id) => voters.includes(id));
    };
    return (await this.groupState(timeoutMs, areMembers)) !== undefined;
  }

  /** The manager and the voters, from the manager. `undefined` if none that `suits` comes within the time. */
  async groupState(
    timeoutMs: number,
    suits: (state: GroupState) => boolean = () => true,
  ): Promise<GroupState | undefined> {
    const { rpc, runtime, fileSystem } = this.context;
    const method = groupStateMethod(groupOf(fileSystem().id));
    const deadline = runtime.clock.now() + timeoutMs;
    for (;;) {
      const answers = replicaNodes(fileSystem()).map((member) => rpc.call(member, method, {}, QUERY_MS));
      const state = await Promise.any(answers).catch(() => undefined);
      if (state && suits(state)) return state;
      if (runtime.clock.now() >= deadline) return undefined;
      await sleep(runtime.clock, RETRY_MS);
    }
  }

  /** `to` must be a member; 0 lets the manager choose. Resolves with the new manager. */
  async moveManager(to: NodeId): Promise<NodeId> {
    const { rpc, fileSystem } = this.context;
    const manager = async (): Promise<NodeId> => {
      const state = await this.groupState(ATTEMPT_MS);
      if (!state) throw new RpcError('no-quorum', `${fileSystem().name} has no manager: quorum may be lost`);
      return state.manager;
    };
    await rpc.call(await manager(), moveManagerMethod(groupOf(fileSystem().id)), { to }, 2 * ATTEMPT_MS);
    return manager();
  }

  /** Ends the use of the file system here. What is not committed is lost. */
  stopClient(): void {
    this.maintenance.stop();
    this.volume.stop();
  }

  stopMember(): Promise<void> {
    return this.keeper.stop();
  }
}
