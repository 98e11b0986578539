import { RpcError } from '../../cluster/rpc/method.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { sleep } from '../../cluster/runtime/runtime.js';
import { ATTEMPT_MS } from '../../cluster/session/session-methods.js';
import { StoreDamaged } from '../../cluster/storage/store.js';
import type { FileSystem } from '../../fuse/file-system.js';
import { ShoalFileSystem } from '../client/shoal-file-system.js';
import { Volume } from '../client/volume.js';
import { Maintenance } from '../maintenance/maintenance.js';
import { groupOf } from '../manager/protocol.js';
import type { FileSystemContext } from './context.js';
import { groupStateMethod, type MemberOptions, MetadataMember, moveManagerMethod } from './metadata-member.js';
import type { GroupState } from './node.generated.js';

const QUERY_MS = 1000;
const RETRY_MS = 50;

/** All that one node does for one file system: it is always a client, and may be a member of the metadata group. */
export class FileSystemHost {
  readonly context: FileSystemContext;
  readonly volume: Volume;
  /** What a FUSE driver mounts. */
  readonly fileSystem: FileSystem;
  member: MetadataMember | undefined;
  readonly maintenance: Maintenance;
  private joining: Promise<void> | undefined;

  constructor(private readonly options: MemberOptions) {
    this.context = options.context;
    this.volume = new Volume(options.context);
    this.fileSystem = new ShoalFileSystem(this.volume);
    this.maintenance = new Maintenance(this);
  }

  /** Opens this node's replica if the configuration makes it a member. */
  async followConfig(): Promise<void> {
    if (!this.context.fileSystem().members.includes(this.context.rpc.self)) return;
    this.joining ??= this.startMember(false);
    await this.joining;
  }

  /** Sets this node's replica aside and starts an empty one, which the other members fill. */
  rebuildMember(): void {
    this.restartMember(true);
  }

  /** The manager and the voters, from the manager. `undefined` if there is none within the time. */
  async groupState(timeoutMs: number): Promise<GroupState | undefined> {
    const { rpc, runtime, fileSystem } = this.context;
    const method = groupStateMethod(groupOf(fileSystem().id));
    const deadline = runtime.clock.now() + timeoutMs;
    for (;;) {
      const answers = fileSystem().members.map((member) => rpc.call(member, method, {}, QUERY_MS));
      const state = await Promise.any(answers).catch(() => undefined);
      if (state || runtime.clock.now() >= deadline) return state;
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

  async stopMember(): Promise<void> {
    await this.joining?.catch(() => {}); // Whoever started it has been told.
    await this.member?.stop();
  }

  private async startMember(discard: boolean): Promise<void> {
    const onFailure = (error: Error): void => {
      if (error instanceof StoreDamaged) {
        // The store has noted the damage, so opening it again sets it aside, unless it is the only copy.
        this.context.runtime.log.warn(error.message);
        this.restartMember(false);
      } else this.options.onFailure(error);
    };
    this.member = await MetadataMember.start({ ...this.options, onFailure }, discard);
  }

  private restartMember(discard: boolean): void {
    const { member } = this;
    if (!member) return;
    this.member = undefined;
    this.joining = member
      .stop()
      .then(() => this.startMember(discard))
      .catch(this.options.onFailure);
  }
}
