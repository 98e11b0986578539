import { once } from 'node:events';
import type { AddressInfo, Socket } from 'node:net';
import { createServer, type Server, type TLSSocket, type TlsOptions } from 'node:tls';
import { type Listener, type ListenerEvents, TypedEventEmitter } from '@libp2p/interface';
import type { Multiaddr } from '@multiformats/multiaddr';
import { messageOf } from '../runtime/runtime.js';
import { ANY_HOST, ANY_IPV4_HOST, plainHost } from './addresses.js';
import { fromMultiaddr, toMultiaddr } from './multiaddrs.js';
import { TimeLimit } from './timing.js';

export const MAX_HANDSHAKES = 256;

export interface ListenerHandlers {
  /** The socket is closed if this rejects or takes too long. */
  accept(socket: TLSSocket, limit: TimeLimit): Promise<void>;
  refused(host: string, reason: string): void;
}

interface Handshake {
  readonly host: string;
  readonly socket: Socket;
  readonly limit: TimeLimit;
}

/**
 * Accepts TLS connections. A member looks like a stranger until its handshake ends, so a full table of handshakes never
 * turns a newcomer away: the host that holds the most of them loses its oldest.
 */
export class TlsListener extends TypedEventEmitter<ListenerEvents> implements Listener {
  /** Why `listen` failed. libp2p reports that only within several lines of advice and a stack trace. */
  failure: NodeJS.ErrnoException | undefined;
  private readonly server: Server;
  private readonly handshakes = new Map<string, Handshake>();

  constructor(
    options: TlsOptions,
    private readonly handlers: ListenerHandlers,
  ) {
    super();
    this.server = createServer({ ...options, requestCert: true, noDelay: true });
    this.server.on('connection', (socket: Socket) => this.begin(socket));
    this.server.on('secureConnection', (socket) => void this.finish(socket));
    this.server.on('tlsClientError', (_error, socket) => socket.destroy());
  }

  get port(): number {
    return (this.server.address() as AddressInfo).port;
  }

  /** Sends no `listening` event: libp2p would answer it with a timer that outlives `stop`. */
  async listen(address: Multiaddr): Promise<void> {
    const { host, port } = fromMultiaddr(address);
    const listenOn = (on: string): Promise<unknown> => once(this.server.listen({ host: on, port }), 'listening');
    try {
      await listenOn(host).catch((error: NodeJS.ErrnoException) =>
        host === ANY_HOST && error.code === 'EAFNOSUPPORT' ? listenOn(ANY_IPV4_HOST) : Promise.reject(error),
      );
    } catch (error) {
      this.failure = error as Error;
      throw error;
    }
    this.server.on('error', (error) => this.handlers.refused('an unknown host', error.message));
  }

  getAddrs(): Multiaddr[] {
    const bound = this.server.address() as AddressInfo | null;
    return bound ? [toMultiaddr(bound.address, bound.port)] : [];
  }

  /** Members learn addresses from the cluster's configuration, so there is nothing to announce. */
  updateAnnounceAddrs(): void {}

  async close(): Promise<void> {
    this.server.close();
    for (const key of this.handshakes.keys()) this.abandon(key);
  }

  private begin(socket: Socket): void {
    const host = socket.remoteAddress;
    if (host === undefined) return void socket.destroy();
    if (this.handshakes.size >= MAX_HANDSHAKES) this.evict();
    const key = keyOf(socket);
    this.abandon(key);
    const limit: TimeLimit = new TimeLimit(() => this.refuse(key, `no handshake in ${limit.limitMs} ms`));
    this.handshakes.set(key, { host: plainHost(host), socket, limit });
    socket.once('close', () => {
      if (this.handshakes.get(key)?.socket === socket) this.refuse(key, 'the handshake did not complete');
    });
  }

  private async finish(socket: TLSSocket): Promise<void> {
    // An error is followed by the close, which ends the handshake.
    socket.on('error', () => socket.destroy());
    const key = keyOf(socket);
    const handshake = this.handshakes.get(key);
    if (!handshake) return void socket.destroy();
    try {
      await this.handlers.accept(socket, handshake.limit);
      handshake.limit.cancel();
      this.handshakes.delete(key);
    } catch (error) {
      socket.destroy();
      if (this.handshakes.get(key) === handshake) this.refuse(key, messageOf(error));
    }
  }

  private evict(): void {
    const keysByHost = new Map<string, string[]>();
    let most: string[] = [];
    for (const [key, { host }] of this.handshakes) {
      const keys = keysByHost.get(host) ?? [];
      keysByHost.set(host, keys);
      if (keys.push(key) > most.length) most = keys;
    }
    this.refuse(most[0] as string, 'too many handshakes at once');
  }

  private refuse(key: string, reason: string): void {
    const handshake = this.abandon(key);
    if (handshake) this.handlers.refused(handshake.host, reason);
  }

  private abandon(key: string): Handshake | undefined {
    const handshake = this.handshakes.get(key);
    this.handshakes.delete(key);
    handshake?.limit.abort();
    handshake?.socket.destroy();
    return handshake;
  }
}

/** node:tls offers no other way from a TLS socket to the TCP socket beneath it. */
function keyOf(socket: Socket): string {
  return `${socket.remoteAddress} ${socket.remotePort} ${socket.localAddress}`;
}
