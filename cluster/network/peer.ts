import { setImmediate, setTimeout } from 'node:timers/promises';
import type { Lane, NodeId } from '../rpc/transport.js';
import { messageOf } from '../runtime/runtime.js';
import { type Address, isSameAddress } from './addresses.js';
import type { LaneConnection } from './lane-protocol.js';
import { Link } from './link.js';
import { deadline, HANDSHAKE_TIMEOUT_MS, MAX_BACKOFF_MS, MIN_BACKOFF_MS } from './timing.js';

export interface Member {
  readonly id: NodeId;
  readonly peerId: string;
  readonly host: string;
  readonly port: number;
}

export interface PeerContext {
  dial(member: Member, lane: Lane, signal: AbortSignal): Promise<LaneConnection>;
  frame(from: NodeId, lane: Lane, frame: Uint8Array): void;
  lost(peer: NodeId, lane: Lane, reason: string): void;
}

const LANES: readonly Lane[] = ['control', 'bulk'];

const REDIRECTED = new Error('its address changed');

/** The lanes to one member, dialled when a frame needs them. */
export class Peer {
  private readonly links: Record<Lane, Link>;
  private dialling: AbortController | undefined;
  private backoffMs = 0;
  private redialAtMs = 0;
  private ending = false;
  /** Where it is said to be now. Failed dials alternate between this and its configured address. */
  private hint: Address | undefined;
  private followsHint = false;

  constructor(
    public member: Member,
    private readonly context: PeerContext,
  ) {
    const link = (lane: Lane): Link =>
      new Link({
        frame: (frame) => context.frame(member.id, lane, frame),
        lost: (reason) => context.lost(member.id, lane, reason),
      });
    this.links = { control: link('control'), bulk: link('bulk') };
  }

  /** Whether a connection is open or a frame waits for one. */
  get active(): boolean {
    return LANES.some((lane) => this.links[lane].connected || this.links[lane].needsConnection);
  }

  send(lane: Lane, parts: readonly Uint8Array[]): void {
    this.links[lane].send(parts);
    if (!this.links[lane].connected && !this.dialling) void this.connect();
  }

  backlogBytes(lane: Lane): number {
    return this.links[lane].backlogBytes;
  }

  /** Open connections stay: the key vouches for them, not the address. */
  moveTo({ host, port }: Address): void {
    if (isSameAddress(this.member, { host, port })) return;
    this.redirect(() => {
      this.member = { ...this.member, host, port };
      this.hint = undefined;
    });
  }

  suggest(address: Address): void {
    this.redirect(() => {
      this.hint = address;
      this.followsHint = true;
    });
  }

  attach(connection: LaneConnection): void {
    if (connection.peerMovedTo) this.suggest(connection.peerMovedTo);
    this.backoffMs = 0;
    this.redialAtMs = 0;
    this.links[connection.lane].attach(connection);
    if (this.ending) this.links[connection.lane].end();
  }

  tick(): void {
    for (const lane of LANES) this.links[lane].tick();
  }

  /** Closes each lane once its queue has left. */
  end(): void {
    this.ending = true;
    for (const lane of LANES) this.links[lane].end();
  }

  close(reason: string): void {
    this.dialling?.abort(new Error(reason));
    for (const lane of LANES) this.links[lane].reset(reason);
  }

  private get target(): Address {
    return (this.followsHint && this.hint) || this.member;
  }

  private redirect(change: () => void): void {
    const before = this.target;
    change();
    if (isSameAddress(before, this.target)) return;
    this.redialAtMs = 0;
    this.dialling?.abort(REDIRECTED);
  }

  /** One lane at a time, because libp2p merges concurrent dials to a peer into one connection. */
  private async connect(): Promise<void> {
    while (LANES.some((lane) => this.links[lane].needsConnection)) {
      this.dialling = new AbortController();
      try {
        await this.dialNextLane(this.dialling);
      } catch (error) {
        if (this.dialling.signal.reason === REDIRECTED) continue;
        this.followsHint = !this.followsHint;
        this.backoffMs = Math.min(Math.max(2 * this.backoffMs, MIN_BACKOFF_MS), MAX_BACKOFF_MS);
        this.redialAtMs = performance.now() + this.backoffMs;
        const reason = messageOf(this.dialling.signal.reason ?? error);
        for (const lane of LANES) if (!this.links[lane].connected) this.links[lane].reset(reason);
      }
    }
    this.dialling = undefined;
  }

  private async dialNextLane(dialling: AbortController): Promise<void> {
    const { signal } = dialling;
    const waitMs = this.redialAtMs - performance.now();
    // Even without a back-off, an aborted dial must first leave libp2p's queue, or this one would join it.
    await (waitMs > 0 ? setTimeout(waitMs, undefined, { signal }) : setImmediate());
    const lane = LANES.find((candidate) => this.links[candidate].needsConnection);
    if (!lane) return;
    const { host, port } = this.target;
    const timer = deadline(HANDSHAKE_TIMEOUT_MS, () => {
      dialling.abort(new Error(`it did not complete a handshake in ${HANDSHAKE_TIMEOUT_MS} ms`));
    });
    const connection = await this.context.dial({ ...this.member, host, port }, lane, signal).finally(timer.cancel);
    if (signal.aborted) connection.socket.destroy();
    else this.attach(connection);
  }
}
