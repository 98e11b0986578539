/**
 * A libp2p transport that runs node:tls on the TCP socket itself, so that records never pass through JavaScript.
 *
 * Authentication is that of libp2p's TLS specification, by its own code: a self-signed certificate whose key the node's
 * identity has signed. libp2p then admits or refuses the peer, and adds neither an encrypter nor a muxer.
 */
import { once } from 'node:events';
import { connect as connectTcp, isIP, type Socket } from 'node:net';
import { connect as connectTls, createSecureContext, type SecureContext, type TLSSocket } from 'node:tls';
import {
  type ComponentLogger,
  type Connection,
  type CreateListenerOptions,
  type DialTransportOptions,
  type PeerId,
  type Transport,
  transportSymbol,
} from '@libp2p/interface';
import { verifyPeerCertificate } from '@libp2p/tls/utils';
import { CODE_P2P, type Multiaddr } from '@multiformats/multiaddr';
import type { Timer } from '../runtime/runtime.js';
import { plainHost } from './addresses.js';
import { fromMultiaddr, toMultiaddr } from './multiaddrs.js';
import { SocketConnection } from './socket-connection.js';
import { CONNECT_TIMEOUT_MS, deadline, type TimeLimit } from './timing.js';
import { TlsListener } from './tls-listener.js';

const TLS_OPTIONS = {
  minVersion: 'TLSv1.3',
  ciphers: 'TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256',
  // No authority signs the certificates: `identify` checks them. TLS still proves that the peer holds the key.
  rejectUnauthorized: false,
} as const;

export interface Certificate {
  readonly cert: string;
  readonly key: string;
}

export interface InboundHandlers {
  /** Takes the connection if the peer is welcome only as a guest. libp2p never hears of it, so keeps nothing about it. */
  divert(connection: SocketConnection, peerId: string, limit: TimeLimit): Promise<void> | undefined;
  /** libp2p has admitted the peer. */
  accept(connection: SocketConnection, peerId: string, limit: TimeLimit): Promise<void>;
  refused(host: string, reason: string): void;
}

export class TlsTransport implements Transport {
  readonly [transportSymbol] = true;
  readonly [Symbol.toStringTag] = 'shoal-tls';
  listener: TlsListener | undefined;
  private readonly secureContext: SecureContext;
  private readonly dialled = new WeakMap<Connection, SocketConnection>();

  constructor(
    private readonly certificate: Certificate,
    private readonly logger: ComponentLogger,
    private readonly inbound: InboundHandlers,
  ) {
    this.secureContext = createSecureContext({ ...TLS_OPTIONS, ...certificate });
  }

  /** The socket beneath a connection that libp2p dialled. */
  socketOf(connection: Connection): SocketConnection {
    return this.dialled.get(connection) as SocketConnection;
  }

  async dial(remoteAddr: Multiaddr, { signal, upgrader }: DialTransportOptions): Promise<Connection> {
    const { connection, remotePeer } = await this.connect(remoteAddr, signal);
    try {
      // libp2p leaves this check to a transport that does its own encryption.
      const expected = remoteAddr.getComponents().find(({ code }) => code === CODE_P2P)?.value;
      if (remotePeer.toString() !== expected) throw new Error(`${remotePeer} answers at its address, not ${expected}`);
      const upgraded = await upgrader.upgradeOutbound(connection, { signal, skipEncryption: true, remotePeer });
      signal.throwIfAborted();
      this.dialled.set(upgraded, connection);
      return upgraded;
    } catch (error) {
      connection.sendReset();
      throw error;
    }
  }

  /** To whoever answers at the address. */
  async connect(
    address: Multiaddr,
    signal: AbortSignal,
  ): Promise<{ connection: SocketConnection; remotePeer: PeerId }> {
    const tcp = await openSocket(address, signal);
    const socket = connectTls({ ...TLS_OPTIONS, secureContext: this.secureContext, socket: tcp });
    socket.on('error', () => socket.destroy());
    try {
      await once(socket, 'secureConnect', { signal });
      return { connection: this.wrap(socket, address, 'outbound'), remotePeer: await identify(socket) };
    } catch (error) {
      socket.destroy();
      throw error;
    }
  }

  createListener({ upgrader }: CreateListenerOptions): TlsListener {
    const accept = async (socket: TLSSocket, limit: TimeLimit): Promise<void> => {
      const { signal } = limit;
      const remoteAddr = toMultiaddr(plainHost(String(socket.remoteAddress)), Number(socket.remotePort));
      const connection = this.wrap(socket, remoteAddr, 'inbound');
      const remotePeer = await identify(socket);
      const diverted = this.inbound.divert(connection, remotePeer.toString(), limit);
      if (diverted) return diverted;
      await upgrader.upgradeInbound(connection, { signal, skipEncryption: true, remotePeer }).catch((error: Error) => {
        throw error.name === 'ConnectionInterceptedError' ? new Error(`${remotePeer} is not a member`) : error;
      });
      await this.inbound.accept(connection, remotePeer.toString(), limit);
    };
    this.listener = new TlsListener({ ...TLS_OPTIONS, ...this.certificate }, { accept, refused: this.inbound.refused });
    return this.listener;
  }

  listenFilter(addresses: Multiaddr[]): Multiaddr[] {
    return addresses;
  }

  dialFilter(addresses: Multiaddr[]): Multiaddr[] {
    return addresses;
  }

  private wrap(socket: TLSSocket, remoteAddr: Multiaddr, direction: 'inbound' | 'outbound'): SocketConnection {
    const log = this.logger.forComponent('shoal:tls');
    // What a peer not yet admitted can make this process hold.
    return new SocketConnection(socket, { remoteAddr, direction, log, maxReadBufferLength: 256 << 10 });
  }
}

async function identify(socket: TLSSocket): Promise<PeerId> {
  const certificate = socket.getPeerX509Certificate();
  if (!certificate) throw new Error('it showed no certificate');
  return verifyPeerCertificate(certificate.raw);
}

async function openSocket(address: Multiaddr, signal: AbortSignal): Promise<Socket> {
  const { host, port } = fromMultiaddr(address);
  const socket = connectTcp({ host, port, noDelay: true, autoSelectFamily: true });
  socket.on('error', () => socket.destroy());
  let timer: Timer | undefined;
  const startTimer = (): void => {
    timer = deadline(CONNECT_TIMEOUT_MS, () => socket.destroy(new Error(`no answer in ${CONNECT_TIMEOUT_MS} ms`)));
  };
  // A slow resolver has the whole time of the dial.
  if (isIP(host)) startTimer();
  else socket.once('lookup', startTimer);
  try {
    await once(socket, 'connect', { signal });
    return socket;
  } catch (error) {
    socket.destroy();
    // A name with several addresses fails with an error for each and no message of its own.
    throw error instanceof AggregateError ? error.errors.at(-1) : error;
  } finally {
    socket.off('lookup', startTimer);
    timer?.cancel();
  }
}
