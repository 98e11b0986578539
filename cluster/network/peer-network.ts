/** The transport of a daemon: authenticated, encrypted lanes to the members of its cluster. */
import type { Lane, NodeId, Receiver, Transport } from '../rpc/transport.js';
import type { Logger } from '../runtime/runtime.js';
import { Signal } from '../runtime/signal.js';
import { systemClock } from '../runtime/system-runtime.js';
import { type Address, formatAddress } from './addresses.js';
import { type Endpoint, startEndpoint, type Visit } from './endpoint.js';
import type { GuestService } from './guest.js';
import type { Identity } from './identity.js';
import { type Member, Peer, type PeerContext } from './peer.js';
import { ThrottledLog } from './throttled-log.js';
import { MIN_BACKOFF_MS, STOP_GRACE_MS, TICK_MS } from './timing.js';

export type { Member } from './peer.js';

export interface PeerNetworkOptions {
  readonly identity: Identity;
  readonly host: string;
  /** 0 takes any free port. */
  readonly port: number;
  readonly log: Logger;
  /** Admitted from the first moment. */
  readonly members?: readonly Member[];
  /** Without any, a peer that is not a member is dropped as soon as it is identified. */
  readonly guests?: readonly GuestService[];
  /** A member that names another gets no lane. */
  clusterId?(): string | undefined;
  /** This node's new address, while the configuration has another. Each peer that it meets is told. */
  movedTo?(): Address | undefined;
}

export interface PeerNetwork extends Transport {
  readonly port: number;
  readonly visit: Visit;
  /** Nobody else gets a lane. A member that is left out, or whose key changes, loses its connections. */
  setMembers(members: readonly Member[]): void;
  /** Another address at which to try a member, until its configured one changes. */
  suggest(node: NodeId, address: Address): void;
  /** Gives queued frames a brief chance to leave. The receiver hears nothing from the moment of the call. */
  stop(): Promise<void>;
}

export async function startPeerNetwork(options: PeerNetworkOptions): Promise<PeerNetwork> {
  const network = new MemberNetwork(options);
  await network.start();
  return network;
}

class MemberNetwork implements PeerNetwork {
  private endpoint!: Endpoint;
  private ticker: NodeJS.Timeout | undefined;
  private peers = new Map<NodeId, Peer>();
  private receiver: Receiver | undefined;
  /** Those whose frames came before there was a receiver. */
  private readonly unheard = new Set<NodeId>();
  private stopping: Promise<void> | undefined;
  private readonly laneClosed = new Signal(systemClock);
  private readonly lossLogs = new Map<NodeId, ThrottledLog>();
  /** Reports of `lost` that are due for frames to nodes that are not members, by node and lane. */
  private readonly bounces = new Map<string, NodeJS.Timeout>();

  private readonly context: PeerContext = {
    dial: (member, lane, signal) => this.endpoint.dial(member, lane, signal),
    frame: (from, lane, frame) =>
      this.receiver ? this.receiver.frame(from, lane, frame) : void this.unheard.add(from),
    lost: (peer, lane, reason) => this.reportLoss(peer, lane, reason),
  };

  readonly visit: Visit = (address, protocol, talk) => this.endpoint.visit(address, protocol, talk);

  constructor(private readonly options: PeerNetworkOptions) {}

  get port(): number {
    return this.endpoint.port;
  }

  async start(): Promise<void> {
    const refusals = new ThrottledLog((message) => this.options.log.warn(message));
    this.setMembers(this.options.members ?? []);
    this.endpoint = await startEndpoint({
      ...this.options,
      clusterId: () => this.options.clusterId?.() ?? '',
      movedTo: () => this.options.movedTo?.(),
      isMember: (peerId) => this.findPeer(peerId) !== undefined,
      accept: (peerId, connection) => {
        const peer = this.findPeer(peerId);
        if (!peer) throw new Error(`${peerId} is no longer a member`);
        peer.attach(connection);
      },
      refused: (host, reason) => refusals.log(`refused a connection from ${host}: ${reason}`),
    });
    this.ticker = setInterval(() => {
      for (const peer of this.peers.values()) peer.tick();
    }, TICK_MS);
  }

  listen(receiver: Receiver): void {
    if (this.stopping) return;
    // Otherwise they would wait for answers until their time is up.
    for (const id of this.unheard) this.peers.get(id)?.close('it spoke before this node had started');
    this.unheard.clear();
    this.receiver = receiver;
  }

  send(to: NodeId, lane: Lane, parts: readonly Uint8Array[]): void {
    if (this.stopping) return;
    const peer = this.peers.get(to);
    if (peer) peer.send(lane, parts);
    else this.bounce(to, lane);
  }

  backlogBytes(to: NodeId, lane: Lane): number {
    return this.peers.get(to)?.backlogBytes(lane) ?? 0;
  }

  setMembers(members: readonly Member[]): void {
    if (this.stopping) return;
    const before = this.peers;
    this.peers = new Map();
    for (const { id, peerId, host, port } of members) {
      if (peerId === this.options.identity.peerId) continue;
      const old = before.get(id);
      const same = old?.member.peerId === peerId;
      if (same) old.moveTo({ host, port });
      this.peers.set(id, same ? old : new Peer({ id, peerId, host, port }, this.context));
    }
    for (const [id, old] of before) {
      const peer = this.peers.get(id);
      if (peer !== old) old.close(peer ? 'its key changed' : 'it is no longer a member');
    }
  }

  suggest(node: NodeId, address: Address): void {
    this.peers.get(node)?.suggest(address);
  }

  stop(): Promise<void> {
    this.stopping ??= this.shutDown();
    return this.stopping;
  }

  private async shutDown(): Promise<void> {
    this.receiver = undefined;
    clearInterval(this.ticker);
    for (const timer of this.bounces.values()) clearTimeout(timer);
    const peers = [...this.peers.values()];
    for (const peer of peers) peer.end();
    await this.laneClosed.until(() => !peers.some((peer) => peer.active), STOP_GRACE_MS);
    this.peers = new Map();
    for (const peer of peers) peer.close('this node is stopping');
    await this.endpoint.stop();
  }

  private findPeer(peerId: string): Peer | undefined {
    return [...this.peers.values()].find((peer) => peer.member.peerId === peerId);
  }

  private bounce(to: NodeId, lane: Lane): void {
    const key = `${to} ${lane}`;
    if (this.bounces.has(key)) return;
    const report = (): void => {
      this.bounces.delete(key);
      this.receiver?.lost(to, lane);
    };
    this.bounces.set(key, setTimeout(report, MIN_BACKOFF_MS));
  }

  private reportLoss(id: NodeId, lane: Lane, reason: string): void {
    this.laneClosed.notify();
    if (this.stopping) return;
    const log = this.lossLogs.get(id) ?? new ThrottledLog((message) => this.options.log.info(message));
    this.lossLogs.set(id, log);
    const member = this.peers.get(id)?.member;
    const where = member ? ` at ${formatAddress(member.host, member.port)}` : '';
    log.log(`no ${lane} connection to node ${id}${where}: ${reason}`);
    this.receiver?.lost(id, lane);
  }
}
