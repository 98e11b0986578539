/**
 * The part of a daemon that `mmstartup` and `mmshutdown` switch: its node and mounts. While it is off, the daemon still
 * listens, and answers members only about that. Each switch makes new connections, so peers see it as a restart.
 */
import { join } from 'node:path';
import { isLost } from '../../cluster/membership/cluster-view.js';
import type { NodeConfig } from '../../cluster/membership/config.generated.js';
import { quorumNodesOf } from '../../cluster/membership/config-rules.js';
import { formatAddress, isSameAddress } from '../../cluster/network/addresses.js';
import type { Visit } from '../../cluster/network/endpoint.js';
import type { GuestService } from '../../cluster/network/guest.js';
import type { Identity } from '../../cluster/network/identity.js';
import { type PeerNetwork, startPeerNetwork } from '../../cluster/network/peer-network.js';
import { RpcError } from '../../cluster/rpc/method.js';
import { Rpc } from '../../cluster/rpc/rpc.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { messageOf, type Runtime } from '../../cluster/runtime/runtime.js';
import { diskStores } from '../../cluster/storage/disk-stores.js';
import { guestServices } from '../join/reception.js';
import type { SecretSource } from '../join/secret.js';
import type { FileSystemHost } from '../node/file-system-host.js';
import { Node } from '../node/node.js';
import { Addresses, addMoves } from './addresses.js';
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
  /** Whoever knows it may join through this daemon, or add it to a cluster. */
  readonly secret: SecretSource;
  /** Ends the process. */
  onFailure(error: unknown): never;
}

export class Service {
  private node: Node | undefined;
  /** The node's, or one that stands in for it. Absent outside a cluster. */
  private currentRpc: Rpc | undefined;
  readonly mounts: Mounts;
  readonly addresses: Addresses;
  private queue: Promise<unknown> = Promise.resolve();
  private switches = 0;
  private problem = '';
  private closed = false;
  private network!: PeerNetwork;
  private readonly guests: readonly GuestService[];
  listenHost: string;
  /** Known once it listens. */
  port = 0;
  readonly visit: Visit = (address, protocol, talk) => this.network.visit(address, protocol, talk);

  /** Listens, with the service still off. */
  static async open(options: ServiceOptions): Promise<Service> {
    const service = new Service(options);
    await service.listen(options.listen);
    service.addresses.start();
    return service;
  }

  private constructor(readonly options: ServiceOptions) {
    this.mounts = new Mounts(this);
    this.addresses = new Addresses(this);
    this.guests = guestServices(this);
    this.listenHost = options.listen.host;
  }

  member(): Member {
    const { member } = this.options.state.values;
    if (!member) throw new RpcError('no-cluster', 'this node does not belong to a cluster');
    return { self: member.self, config: this.node?.membership.config() ?? member.config };
  }

  refuseIfMember(): void {
    const { member } = this.options.state.values;
    if (member) throw new RpcError('in-cluster', `this node already belongs to cluster ${member.config.name}`);
  }

  followMembers(): void {
    this.network.setMembers(this.peers());
  }

  suggest(node: NodeId, address: Address): void {
    this.network.suggest(node, address);
  }

  /** If that fails, the daemon listens where it did. */
  listenOn(address: Address): Promise<void> {
    return this.inTurn(async () => {
      const old = { host: this.listenHost, port: this.port };
      if (isSameAddress(old, { ...address, port: address.port || old.port })) return;
      if (this.options.state.values.member) {
        throw new Error(
          `this node listens on ${formatAddress(old.host, old.port)}: to move, restart its daemon with --listen`,
        );
      }
      await this.network.stop();
      await this.listen(address).catch(async (error) => {
        await this.listen(old).catch(this.options.onFailure);
        throw error;
      });
    });
  }

  /** For a member that is not to start: it answers its peers, and waits for `mmstartup`. */
  standBy(): void {
    const { runtime } = this.options;
    this.useRpc(new Rpc(this.member().self, this.network, runtime));
    runtime.log.info('this node is shut down, and waits for mmstartup');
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
      const { home, state, identity } = this.options;
      const { self, config } = member;
      const { peerId } = identity;
      this.refuseIfMember();
      await claimStores(home, member);
      // A restored node may be needed for the quorum that records its new key.
      const isOnRecord = config.nodes.some((node) => node.peerId === peerId);
      await state.update({ member, moves: isOnRecord ? [] : addMoves(config, [], [{ node: self, peerId }]) });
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
      await state.update({ member: undefined, mounts: [], moves: [], reachedAt: undefined });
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
      this.addresses.stop();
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
    const committed = await this.stopNode().catch(this.options.onFailure);
    await this.renewNetwork();
    this.standBy();
    if (!committed) throw new Error(UNCOMMITTED);
  }

  private async startNode(): Promise<void> {
    const { home, state, runtime, onFailure } = this.options;
    const { self, config } = this.member();
    await this.addresses.followOwnAddress();
    if (this.currentRpc) await this.renewNetwork();
    else this.followMembers();
    const node = await Node.start({
      self,
      transport: this.network,
      runtime,
      stores: diskStores(join(home, HOME_FILES.stores)),
      devices: hostDevices(home),
      config,
      // The founder's own join makes the second version, so a founding that was cut short is taken up again.
      found: config.version === 1 && quorumNodesOf(config)[0] === self,
      saveConfig: (newer) => state.update({ member: { self, config: newer } }),
      onFailure,
    }).catch(onFailure);
    this.node = node;
    node.membership.watch(() => this.followMembers());
    this.followMembers();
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

  private async listen({ host, port }: Address): Promise<void> {
    const { identity, runtime, state } = this.options;
    this.network = await startPeerNetwork({
      identity,
      host,
      port,
      log: runtime.log,
      guests: this.guests,
      members: this.peers(),
      clusterId: () => state.values.member?.config.id,
      movedTo: () => this.addresses.movedTo(),
    });
    this.listenHost = host;
    this.port = this.network.port;
    const listen = { host, port: this.port };
    if (state.values.listen && isSameAddress(state.values.listen, listen)) return;
    await state.update({ listen });
  }

  private peers(): NodeConfig[] {
    return this.addresses.members().filter((node) => !isLost(node));
  }

  private async renewNetwork(): Promise<void> {
    this.currentRpc?.close();
    this.currentRpc = undefined;
    await this.network.stop();
    await this.listen({ host: this.listenHost, port: this.port }).catch(this.options.onFailure);
  }

  private useRpc(rpc: Rpc): void {
    this.currentRpc = rpc;
    serveRemoteControl(rpc, this);
    serveForwardedCalls(rpc, this);
  }
}
