/**
 * The part of a daemon that `mmstartup` and `mmshutdown` switch: its node and mounts. While it is off, the daemon still
 * listens, and answers members only about that. Each switch makes new connections, so peers see it as a restart.
 */
import { join } from 'node:path';
import type { GuestService } from '../../cluster/network/guest.js';
import type { Identity } from '../../cluster/network/identity.js';
import { type PeerNetwork, startPeerNetwork } from '../../cluster/network/peer-network.js';
import { RpcError } from '../../cluster/rpc/method.js';
import { Rpc } from '../../cluster/rpc/rpc.js';
import { messageOf, type Runtime } from '../../cluster/runtime/runtime.js';
import { diskStores } from '../../cluster/storage/disk-stores.js';
import { JoinClient, joinService } from '../join/protocol.js';
import { addNode } from '../node/add-node.js';
import type { FileSystemHost } from '../node/file-system-host.js';
import { Node } from '../node/node.js';
import type { Address } from './admin-calls.js';
import type { NodeReport } from './daemon.generated.js';
import { serveForwardedCalls } from './forwarding.js';
import { HOME_FILES } from './home.js';
import { hostDevices } from './host-devices.js';
import type { LocalState, Member } from './local-state.js';
import { Mounts } from './mounts.js';
import { fileSystemNamed } from './names.js';
import { serveRemoteControl } from './remote-control.js';
import { claimStores, setStoresAside } from './store-owner.js';

export const UNCOMMITTED = 'its last changes could not be committed, and may be lost';

export interface ServiceOptions {
  readonly home: string;
  readonly identity: Identity;
  readonly listen: Address;
  readonly state: LocalState;
  readonly runtime: Runtime;
  /** Whoever knows it may join through this daemon. Without one, strangers get nothing. */
  readonly secret?: string;
  /** Ends the process. */
  onFailure(error: unknown): never;
}

export class Service {
  private node: Node | undefined;
  /** The node's, or one that stands in for it. Absent outside a cluster. */
  private currentRpc: Rpc | undefined;
  readonly mounts: Mounts;
  private queue: Promise<unknown> = Promise.resolve();
  private switches = 0;
  private problem = '';
  private closed = false;
  private network!: PeerNetwork;
  private readonly guests: GuestService | undefined;
  /** Known once it listens. */
  port = 0;

  /** Listens, with the service still off. */
  static async open(options: ServiceOptions): Promise<Service> {
    const service = new Service(options);
    await service.listen(options.listen.port);
    return service;
  }

  private constructor(readonly options: ServiceOptions) {
    const { runtime, secret, state } = options;
    this.mounts = new Mounts(this);
    if (secret === undefined) return;
    this.guests = joinService({
      secret,
      clock: runtime.clock,
      config: () => state.values.member && this.member().config,
      addNode: async (added) => {
        const config = await addNode(this.running(), added);
        runtime.log.info(`added ${added.name} (${added.peerId}), which knows the secret`);
        return config;
      },
    });
  }

  joinClient(): JoinClient {
    const { secret } = this.options;
    if (secret === undefined) throw new RpcError('no-secret', "this daemon was started without the cluster's secret");
    return new JoinClient(this.network.visit, secret);
  }

  member(): Member {
    const { member } = this.options.state.values;
    if (!member) throw new RpcError('no-cluster', 'this node does not belong to a cluster');
    return { self: member.self, config: this.node?.membership.config() ?? member.config };
  }

  running(): Node {
    if (this.node) return this.node;
    this.member();
    throw new RpcError('shut-down', 'this node is shut down: run `shoal mmstartup`');
  }

  host(name: string): FileSystemHost {
    const node = this.running();
    return node.host(fileSystemNamed(node.membership.config(), name).name) as FileSystemHost;
  }

  rpc(): Rpc {
    return this.currentRpc ?? this.running().rpc;
  }

  report(): NodeReport {
    const membership = this.node?.membership;
    const active = membership?.hasQuorum() && membership.leaseLeftMs() > 0;
    const state = active ? 'active' : membership ? 'arbitrating' : 'down';
    return { state, mounted: this.mounts.names(), changing: this.switches > 0, problem: this.problem };
  }

  /** Makes this node a member of a cluster, and starts it. */
  enter(member: Member): Promise<void> {
    return this.inTurn(async () => {
      const { state } = this.options;
      const old = state.values.member;
      if (old) throw new Error(`this node already belongs to cluster ${old.config.name}`);
      await claimStores(this.options.home, member);
      await state.update({ member });
      await this.startNode();
    });
  }

  /** Leaves the cluster for good, and waits to be added to one. The stores are set aside. */
  forget(): Promise<void> {
    return this.inTurn(async () => {
      const { home, state, runtime, onFailure } = this.options;
      // The answer to a remote order leaves before its connection is closed.
      await new Promise(setImmediate);
      const { member } = state.values;
      if (!member) return;
      await this.stopNode().catch(onFailure);
      await state.update({ member: undefined, mounts: [] });
      await this.renewNetwork();
      this.problem = '';
      await setStoresAside(home);
      runtime.log.info(`this node no longer belongs to cluster ${member.config.name}`);
    });
  }

  /** Resolves with what went wrong, or with nothing. A mount that fails leaves the node running. */
  setRunning(running: boolean): Promise<string> {
    this.switches++;
    const change = async (): Promise<string> => {
      // The answer to a remote order leaves before its connection is closed.
      await new Promise(setImmediate);
      await (running ? this.start() : this.stop());
      return '';
    };
    return this.inTurn(change)
      .catch(messageOf)
      .then((problem) => {
        this.switches--;
        this.problem = problem;
        return problem;
      });
  }

  /** For good. Resolves with whether everything was committed. */
  close(): Promise<boolean> {
    return this.inTurn(async () => {
      this.closed = true;
      const committed = await this.stopNode();
      await this.network.stop();
      return committed;
    });
  }

  /** Switches, mounts and unmounts never overlap. */
  inTurn<T>(work: () => Promise<T>): Promise<T> {
    const done = this.queue.then(() => {
      if (this.closed) throw new RpcError('closed', 'the daemon is exiting');
      return work();
    });
    this.queue = done.catch(() => {}); // The caller is told.
    return done;
  }

  private async start(): Promise<void> {
    if (!this.node) await this.startNode();
    await this.mounts.start();
  }

  private async stop(): Promise<void> {
    if (!this.node) return;
    const { runtime, onFailure } = this.options;
    const committed = await this.stopNode().catch(onFailure);
    await this.renewNetwork();
    this.useRpc(new Rpc(this.member().self, this.network, runtime));
    runtime.log.info('this node is shut down, and waits for mmstartup');
    if (!committed) throw new Error(UNCOMMITTED);
  }

  private async startNode(): Promise<void> {
    const { home, state, runtime, onFailure } = this.options;
    const { self, config } = this.member();
    if (this.currentRpc) await this.renewNetwork();
    else this.network.setMembers(config.nodes);
    const { network } = this;
    const node = await Node.start({
      self,
      transport: network,
      runtime,
      stores: diskStores(join(home, HOME_FILES.stores)),
      devices: hostDevices(home),
      config,
      // Only the founder ever holds the first version, so a founding that was cut short is taken up again.
      found: config.version === 1,
      saveConfig: (newer) => state.update({ member: { self, config: newer } }),
      onFailure,
    }).catch(onFailure);
    const followMembers = (): void => network.setMembers(node.membership.config().nodes);
    node.membership.watch(followMembers);
    followMembers();
    this.node = node;
    this.useRpc(node.rpc);
    runtime.log.info(`started as node ${self} of cluster ${config.name}`);
  }

  private async stopNode(): Promise<boolean> {
    const { log } = this.options.runtime;
    // A mount that will not detach has still lost its connection, and what was written must be committed.
    const unmount = (): Promise<void> => this.mounts.stop().catch((error) => log.error(messageOf(error)));
    const committed = (await this.node?.stop(unmount)) ?? true;
    this.node = undefined;
    if (!committed) log.error(`this node has stopped, but ${UNCOMMITTED}`);
    return committed;
  }

  private async listen(port: number): Promise<void> {
    const { identity, listen, runtime } = this.options;
    this.network = await startPeerNetwork({ identity, host: listen.host, port, log: runtime.log, guests: this.guests });
    this.port = this.network.port;
  }

  private async renewNetwork(): Promise<void> {
    this.currentRpc?.close();
    this.currentRpc = undefined;
    await this.network.stop();
    await this.listen(this.port).catch(this.options.onFailure);
    this.network.setMembers(this.options.state.values.member?.config.nodes ?? []);
  }

  private useRpc(rpc: Rpc): void {
    this.currentRpc = rpc;
    serveRemoteControl(rpc, this);
    serveForwardedCalls(rpc, this);
  }
}
