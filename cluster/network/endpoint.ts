import '../runtime/with-resolvers.js';
import type { PeerId } from '@libp2p/interface';
import { generateCertificate } from '@libp2p/tls/utils';
import { createLibp2p } from 'libp2p';
import type { Lane } from '../rpc/transport.js';
import { messageOf } from '../runtime/runtime.js';
import { type Address, formatAddress } from './addresses.js';
import { type Conversation, type GuestService, receiveStranger, serveGuest, visit } from './guest.js';
import type { Identity } from './identity.js';
import { type Greeting, type LaneConnection, offerLanes, requestLane } from './lane-protocol.js';
import { toMultiaddr } from './multiaddrs.js';
import type { Member } from './peer.js';
import { HANDSHAKE_TIMEOUT_MS, TimeLimit } from './timing.js';
import { type InboundHandlers, TlsTransport } from './tls-transport.js';

/** Only members count against libp2p's limits, with at most four connections each, so none of them should ever bind. */
const UNLIMITED = Number.MAX_SAFE_INTEGER;

const LISTEN_FAILURES: Record<string, string> = {
  EADDRINUSE: 'the port is in use',
  EADDRNOTAVAIL: 'this host has no such address',
};

export interface EndpointOptions {
  readonly identity: Identity;
  readonly host: string;
  readonly port: number;
  readonly guests?: readonly GuestService[];
  clusterId(): string;
  /** This node's new address, while the configuration has another. */
  movedTo(): Address | undefined;
  isMember(peerId: string): boolean;
  accept(peerId: string, connection: LaneConnection): void;
  refused(host: string, reason: string): void;
}

/** Has one conversation, as a guest, with whoever answers at the address. */
export type Visit = <T>(
  address: Address,
  protocol: string,
  talk: (conversation: Conversation) => Promise<T>,
) => Promise<T>;

/** This node's libp2p peer: it makes and accepts the connections of lanes. */
export interface Endpoint {
  readonly port: number;
  dial(member: Member, lane: Lane, signal: AbortSignal): Promise<LaneConnection>;
  readonly visit: Visit;
  stop(): Promise<void>;
}

export async function startEndpoint(options: EndpointOptions): Promise<Endpoint> {
  const { guests = [] } = options;
  const { privateKey, peerId: localPeerId } = options.identity;
  const startedMs = performance.now();
  const greeting = (): Greeting => ({ startedMs, clusterId: options.clusterId(), movedTo: options.movedTo() });
  const guestProtocols = guests.map(({ protocol }) => protocol);
  const certificate = await generateCertificate(privateKey);
  const isStranger = (peerId: PeerId): boolean => !options.isMember(peerId.toString());
  const inbound: InboundHandlers = {
    divert: (connection, remotePeerId, limit) =>
      guests.length > 0 && !options.isMember(remotePeerId)
        ? receiveStranger({ connection, localPeerId, remotePeerId, limit }, guests)
        : undefined,
    async accept(connection, remotePeerId, limit) {
      // A guest that was made a member may have missed the answer, and asks again.
      const agreed = await offerLanes(connection, guestProtocols, greeting(), limit.signal);
      if (typeof agreed !== 'string') return options.accept(remotePeerId, agreed);
      const service = guests[guestProtocols.indexOf(agreed)] as GuestService;
      await serveGuest({ connection, localPeerId, remotePeerId, limit }, service);
    },
    refused: options.refused,
  };
  let transport: TlsTransport | undefined;
  try {
    const node = await createLibp2p({
      privateKey,
      addresses: { listen: [toMultiaddr(options.host, options.port).toString()] },
      transports: [({ logger }) => (transport = new TlsTransport(certificate, logger, inbound))],
      connectionGater: { denyDialPeer: isStranger, denyInboundEncryptedConnection: isStranger },
      // Its pings need a muxer. Channels have heartbeats of their own.
      connectionMonitor: { enabled: false },
      connectionManager: {
        maxConnections: UNLIMITED,
        maxParallelDials: UNLIMITED,
        maxDialQueueLength: UNLIMITED,
        // The listener bounds handshakes, and a whole cluster may dial from one address.
        maxIncomingPendingConnections: UNLIMITED,
        inboundConnectionThreshold: UNLIMITED,
        // Behind the deadlines of `Peer` and the listener, which name their cause.
        addressDialTimeout: 2 * HANDSHAKE_TIMEOUT_MS,
        inboundUpgradeTimeout: 2 * HANDSHAKE_TIMEOUT_MS,
      },
    });
    const tls = transport as TlsTransport;
    return {
      port: tls.listener?.port as number,
      dial: async ({ host, port, peerId }, lane, signal) => {
        const connection = await node.dial(toMultiaddr(host, port).encapsulate(`/p2p/${peerId}`), {
          force: true,
          signal,
        });
        return requestLane(tls.socketOf(connection), lane, greeting(), signal);
      },
      async visit({ host, port }, protocol, talk) {
        const limit = new TimeLimit();
        try {
          const { connection, remotePeer } = await tls.connect(toMultiaddr(host, port), limit.signal);
          return await visit({ connection, localPeerId, remotePeerId: remotePeer.toString(), limit }, protocol, talk);
        } catch (error) {
          throw limit.signal.aborted ? new Error(`it did not answer in ${limit.limitMs} ms`) : error;
        } finally {
          limit.cancel();
        }
      },
      stop: async () => node.stop(),
    };
  } catch (error) {
    const failure = transport?.listener?.failure;
    const reason = LISTEN_FAILURES[failure?.code ?? ''] ?? messageOf(failure ?? error);
    throw new Error(`cannot listen on ${formatAddress(options.host, options.port)}: ${reason}`);
  }
}
