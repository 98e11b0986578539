/**
 * Where the members are, as far as this daemon knows: the configuration, and the moves that it has yet to record.
 *
 * Recording a move needs quorum, and quorum may need the move. So a move holds on this node at once, is kept in
 * `state.json`, and is committed when that becomes possible. Peers learn of this node's own move as it greets them.
 */
import { isIP } from 'node:net';
import type { ClusterConfig, NodeConfig } from '../../cluster/membership/config.generated.js';
import { type Address, formatAddress, isSameAddress } from '../../cluster/network/addresses.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { messageOf, type Timer } from '../../cluster/runtime/runtime.js';
import { callOn } from './forwarding.js';
import type { Move, Whereabouts } from './local-state.js';
import { hostSeenBy, isServedAt, outwardHosts } from './own-address.js';
import type { Service } from './service.js';

const CHECK_MS = 1000;
/** A peer that has not answered after a move is called at each of this many checks, and then once in as many. */
const EAGER_CHECKS = 60;
const MAX_REPLACED = 8;

export type Change = Partial<Whereabouts> & { readonly node: NodeId };

/** The nodes as they will be once the moves are on record. */
export function withMoves(config: ClusterConfig, moves: readonly Move[] = []): NodeConfig[] {
  return config.nodes.map((node) => ({ ...node, ...moves.find((move) => applies(move, node))?.to }));
}

/** The moves, with the changes on top. */
export function addMoves(config: ClusterConfig, moves: readonly Move[], changes: readonly Change[]): Move[] {
  const added = changes.flatMap(({ node: id, ...change }) => {
    const node = config.nodes.find((candidate) => candidate.id === id);
    if (!node) return [];
    // The earlier move may have been committed without this node's knowing.
    const earlier = moves.find((move) => applies(move, node));
    const replaces = earlier ? [...earlier.replaces, describe(earlier.to)].slice(-MAX_REPLACED) : [];
    const { host, port, peerId } = { ...node, ...earlier?.to, ...change };
    return [{ node: id, to: { host, port, peerId }, replaces: [...new Set([describe(node), ...replaces])] }];
  });
  return [...moves.filter(({ node }) => !added.some((move) => move.node === node)), ...added];
}

export class Addresses {
  private timer: Timer | undefined;
  private stopped = false;
  /** The peers that have not answered since this node moved, and for how many checks. */
  private readonly untold = new Map<NodeId, number>();

  constructor(private readonly service: Service) {}

  members(): NodeConfig[] {
    const { member, moves } = this.service.options.state.values;
    return member ? withMoves(this.service.member().config, moves) : [];
  }

  /** This node's address, if the configuration has another. */
  movedTo(): Address | undefined {
    if (!this.service.options.state.values.member) return undefined;
    const { self, config } = this.service.member();
    const [known, actual] = [config.nodes, this.members()].map((nodes) => nodes.find(({ id }) => id === self));
    return known && actual && !isSameAddress(known, actual) ? actual : undefined;
  }

  async record(changes: readonly Change[], reachedAt?: Partial<Address>): Promise<void> {
    const { service } = this;
    const { config } = service.member();
    await service.options.state.update(({ moves = [] }) => ({
      moves: addMoves(config, moves, changes),
      ...(reachedAt && { reachedAt }),
    }));
    service.followMembers();
    this.noteOwnMove();
  }

  /** Rejects without quorum. */
  async commit(timeoutMs?: number): Promise<void> {
    const { service } = this;
    const { state } = service.options;
    const { moves = [] } = state.values;
    if (moves.length === 0) return;
    const config = await service.running().membership.change((draft) => {
      draft.nodes = withMoves(draft, moves);
    }, timeoutMs);
    // With the configuration that has them, or a restart would go back to the old addresses.
    await state.update(({ member, moves: now = [] }) => ({
      moves: now.filter((move) => !moves.includes(move)),
      member:
        member?.config.id === config.id && member.config.version < config.version ? { ...member, config } : member,
    }));
  }

  /**
   * Moves this node if its host or port was once really this daemon's and no longer is. So a name, a translated
   * address, and one that an administrator has entered ahead of time all stay.
   */
  async followOwnAddress(): Promise<void> {
    const { service } = this;
    const { state, runtime } = service.options;
    const { member, reachedAt = {} } = state.values;
    const own = this.members().find(({ id }) => id === member?.self);
    if (!own) return;
    const port = own.port === reachedAt.port ? service.port : own.port;
    let { host } = own;
    if (host === reachedAt.host && !(await isServedAt(service.listenHost, host))) host = (await this.newHost()) ?? host;
    const now = {
      host: (await isServedAt(service.listenHost, host)) ? host : reachedAt.host,
      port: port === service.port ? port : reachedAt.port,
    };
    if (!isSameAddress(own, { host, port })) {
      runtime.log.info(`this node has moved from ${formatAddress(own.host, own.port)} to ${formatAddress(host, port)}`);
      await this.record([{ node: own.id, host, port }], now);
    } else if (now.host !== reachedAt.host || now.port !== reachedAt.port) await state.update({ reachedAt: now });
  }

  start(): void {
    this.noteOwnMove();
    this.scheduleCheck();
  }

  stop(): void {
    this.stopped = true;
    this.timer?.cancel();
  }

  private scheduleCheck(): void {
    const { service } = this;
    const { clock, log } = service.options.runtime;
    const check = async (): Promise<void> => {
      await service.inTurn(() => this.followOwnAddress());
      this.callUntold();
      if (service.report().state === 'active') await this.commit();
    };
    this.timer = clock.after(CHECK_MS, () => {
      void check()
        .catch((error) => log.debug(`addresses: ${messageOf(error)}`))
        .then(() => this.stopped || this.scheduleCheck());
    });
  }

  private noteOwnMove(): void {
    if (this.movedTo()) for (const { id } of this.members()) this.untold.set(id, 0);
  }

  /** A node without a vote is not called otherwise, and may know of no other way to the cluster. Any call will do. */
  private callUntold(): void {
    for (const [id, checks] of this.untold) {
      this.untold.set(id, checks + 1);
      if (!this.members().some((node) => node.id === id)) this.untold.delete(id);
      else if (checks < EAGER_CHECKS || checks % EAGER_CHECKS === 0) {
        callOn(this.service, id, 'identity', {}, CHECK_MS).then(
          () => this.untold.delete(id),
          (error) => this.service.options.runtime.log.debug(`addresses: ${messageOf(error)}`),
        );
      }
    }
  }

  private async newHost(): Promise<string | undefined> {
    const { listenHost } = this.service;
    const { self } = this.service.member();
    const peers = this.members().filter(({ id }) => id !== self);
    // Addresses before names, which may take long to resolve.
    peers.sort((a, b) => Math.sign(isIP(b.host)) - Math.sign(isIP(a.host)));
    return peers.length > 0 ? hostSeenBy(listenHost, peers) : (await outwardHosts(listenHost)).routed[0];
  }
}

/** A move gives way to whatever else has been put on record since it was made. */
function applies(move: Move, node: NodeConfig): boolean {
  return move.node === node.id && move.replaces.includes(describe(node));
}

function describe({ host, port, peerId }: Whereabouts): string {
  return `${formatAddress(host, port)} ${peerId}`;
}
