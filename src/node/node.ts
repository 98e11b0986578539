import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import type { FileSystemConfig } from '../../cluster/membership/file-system-config.generated.js';
import { Membership } from '../../cluster/membership/membership.js';
import type { DeviceProvider } from '../../cluster/nsd/device.js';
import { NsdClient } from '../../cluster/nsd/nsd-client.js';
import { NsdServer } from '../../cluster/nsd/nsd-server.js';
import { FORCE_GAP } from '../../cluster/raft/force.js';
import type { RaftTuning } from '../../cluster/raft/tuning.js';
import { defineMethod } from '../../cluster/rpc/method.js';
import { Empty } from '../../cluster/rpc/rpc.generated.js';
import { Rpc } from '../../cluster/rpc/rpc.js';
import type { NodeId, Transport } from '../../cluster/rpc/transport.js';
import { messageOf, type Runtime, sleep } from '../../cluster/runtime/runtime.js';
import type { StoreProvider } from '../../cluster/storage/store.js';
import { reachConfig } from '../client/config-wait.js';
import { FileSystemHost } from './file-system-host.js';
import { ConfigVersion, Draining } from './node.generated.js';
import { removeReplica } from './replica-keeper.js';

const drainingMethod = defineMethod('node.draining', Empty, Draining);
const catchUpMethod = defineMethod('node.catch-up', ConfigVersion, Empty);
const SPREAD_MS = 5000;
const DRAIN_QUERY_MS = 300;
const DRAIN_POLL_MS = 20;
/** How long a shutdown waits for its own journals, and then for those of nodes that are shutting down with it. */
const DRAIN_MS = 20_000;

export interface NodeOptions {
  readonly self: NodeId;
  readonly transport: Transport;
  readonly runtime: Runtime;
  readonly stores: StoreProvider;
  readonly devices: DeviceProvider;
  /** The copy that this node last saved, or was handed when it was added. */
  readonly config: ClusterConfig;
  /** True only in the call that creates the cluster. */
  readonly found: boolean;
  readonly raftTuning?: Partial<RaftTuning>;
  saveConfig(config: ClusterConfig): Promise<void>;
  /** The node cannot go on. */
  onFailure(error: Error): void;
}

/** One node of a cluster, short of its sockets and mounts: the same in a daemon and in the simulator. */
export class Node {
  readonly nsds: NsdClient;
  private readonly nsdServer: NsdServer;
  private readonly hosts = new Map<number, FileSystemHost>();
  /** Of the file systems that no longer exist, by id. Each start repeats them, in case one was cut short. */
  private readonly deletions = new Map<number, Promise<void>>();
  private readonly unwatch: () => void;
  private draining = false;
  private stopping: Promise<boolean> | undefined;

  /** Does not wait for quorum. */
  static async start(options: NodeOptions): Promise<Node> {
    const rpc = new Rpc(options.self, options.transport, options.runtime);
    const node = new Node(options, rpc, await Membership.start({ ...options, rpc }));
    await node.followConfig();
    return node;
  }

  private constructor(
    readonly options: NodeOptions,
    readonly rpc: Rpc,
    readonly membership: Membership,
  ) {
    const { runtime, devices } = options;
    const onHealth = (nsd: number, failed: boolean): void => this.reportHealth(nsd, failed);
    this.nsdServer = new NsdServer({ rpc, runtime, cluster: membership, devices, onHealth });
    this.nsds = new NsdClient({ rpc, runtime, cluster: membership, local: this.nsdServer });
    this.unwatch = membership.watch(() => void this.followConfig().catch(options.onFailure));
    rpc.serve(drainingMethod, () => ({ draining: this.draining }));
    rpc.serve(catchUpMethod, ({ version }) =>
      reachConfig({ cluster: membership, runtime }, version, SPREAD_MS).then(() => ({})),
    );
  }

  /** `undefined` if this node knows of no file system of that name. */
  host(name: string): FileSystemHost | undefined {
    const id = this.membership.config().fileSystems.find((fileSystem) => fileSystem.name === name)?.id;
    return id === undefined ? undefined : this.hosts.get(id);
  }

  /** Resolves when every active node that answers has this node's configuration, or a newer one. */
  async spreadConfig(): Promise<void> {
    const { nodes, version } = this.membership.config();
    const active = nodes.filter(({ incarnation }) => incarnation > 0);
    await Promise.allSettled(active.map(({ id }) => this.rpc.call(id, catchUpMethod, { version }, SPREAD_MS)));
  }

  /**
   * Commits, leaves the cluster and hands over this node's roles. `unmount` must end all calls to its file systems.
   * Resolves with whether everything was committed.
   */
  stop(unmount: () => Promise<void> = async () => {}): Promise<boolean> {
    this.stopping ??= this.shutDown(unmount);
    return this.stopping;
  }

  private async shutDown(unmount: () => Promise<void>): Promise<boolean> {
    const hosts = [...this.hosts.values()];
    this.unwatch();
    this.draining = true;
    await unmount();
    const committed = await this.commitAll(hosts);
    this.draining = false;
    await this.waitForDrainingNodes();
    for (const host of hosts) host.stopClient();
    await this.membership.leave();
    await Promise.all([...hosts.map((host) => host.stopMember()), this.membership.stop(), this.nsdServer.stop()]);
    await Promise.allSettled(this.deletions.values());
    this.nsds.stop();
    this.rpc.close();
    return committed;
  }

  private commitAll(hosts: readonly FileSystemHost[]): Promise<boolean> {
    const { promise, resolve } = Promise.withResolvers<boolean>();
    const timer = this.options.runtime.clock.after(DRAIN_MS, () => resolve(false));
    Promise.all(hosts.map(({ volume }) => volume.commit())).then(
      () => resolve(true),
      () => resolve(false),
    );
    return promise.finally(() => timer.cancel());
  }

  /** When all nodes are told to stop at once, the quickest must not take the quorum away from the others' last commits. */
  private async waitForDrainingNodes(): Promise<void> {
    const { clock } = this.options.runtime;
    for (const deadline = clock.now() + DRAIN_MS; clock.now() < deadline; await sleep(clock, DRAIN_POLL_MS)) {
      const active = this.membership.config().nodes.filter(({ incarnation }) => incarnation > 0);
      const answers = await Promise.allSettled(
        active.map(({ id }) => this.rpc.call(id, drainingMethod, {}, DRAIN_QUERY_MS)),
      );
      if (!answers.some((answer) => answer.status === 'fulfilled' && answer.value.draining)) return;
    }
  }

  private async followConfig(): Promise<void> {
    const { fileSystems, lastFileSystemId } = this.membership.config();
    for (let id = 1; id <= lastFileSystemId; id++) {
      const fileSystem = fileSystems.find((candidate) => candidate.id === id);
      if (fileSystem && !this.hosts.has(id)) this.hosts.set(id, this.newHost(fileSystem));
      if (!fileSystem && !this.deletions.has(id)) this.deletions.set(id, this.dropFileSystem(id));
    }
    await Promise.all([...[...this.hosts.values()].map((host) => host.followConfig()), ...this.deletions.values()]);
  }

  private newHost(first: FileSystemConfig): FileSystemHost {
    const { rpc, membership, nsds, options } = this;
    const { runtime, onFailure } = options;
    // After its deletion, the parts that are still stopping see it as it last was.
    let known = first;
    const fileSystem = (): FileSystemConfig => {
      known = membership.config().fileSystems.find(({ id }) => id === first.id) ?? known;
      return known;
    };
    const context = { rpc, runtime, cluster: membership, nsds, fileSystem, onFailure };
    return new FileSystemHost({ ...options, context, membership });
  }

  /** Numbers are never reused, so even an old copy of the configuration is right that this one is gone for good. */
  private async dropFileSystem(id: number): Promise<void> {
    const host = this.hosts.get(id);
    this.hosts.delete(id);
    host?.stopClient();
    await host?.stopMember();
    // After a forced quorum, an unknown number may be of the history that was given up, and these stores its last copy.
    const mayBeWanted = !host && this.membership.config().version >= FORCE_GAP;
    await removeReplica(this.options.stores, id, mayBeWanted ? 'discard' : 'remove');
  }

  private reportHealth(id: number, failed: boolean): void {
    const edit = (config: ClusterConfig): void => {
      for (const nsd of config.nsds) if (nsd.id === id) nsd.failed = failed;
    };
    // The server reports again for as long as the configuration differs.
    this.membership.change(edit).catch((error) => this.options.runtime.log.debug(`disk state: ${messageOf(error)}`));
  }
}
