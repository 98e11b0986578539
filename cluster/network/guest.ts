/**
 * Short conversations with peers that need not be members. TLS has authenticated the peer's id, and says nothing of its
 * rights. A conversation is a few messages, each behind its length in four big-endian bytes, and has to end within the
 * time of a handshake unless the peer earns trust.
 */
import { handle, select } from '@libp2p/multistream-select';
import { byteStream } from '@libp2p/utils';
import { fromMultiaddr } from './multiaddrs.js';
import type { SocketConnection } from './socket-connection.js';
import type { TimeLimit } from './timing.js';

const PREFIX_BYTES = 4;
/** All that a guest may send, the negotiation included. */
const MAX_GUEST_BYTES = 16 << 10;
const MAX_TRUSTED_BYTES = 4 << 20;

export interface Conversation {
  readonly localPeerId: string;
  readonly remotePeerId: string;
  readonly remoteHost: string;
  send(message: Uint8Array): Promise<void>;
  /** Rejects as soon as a longer message is announced. */
  receive(maxBytes: number): Promise<Buffer>;
  /** The peer has proved its right, and gets more time and bytes. */
  trust(): void;
}

/** A protocol that anybody may open. */
export interface GuestService {
  readonly protocol: string;
  /** A rejection closes the connection, and is logged as a refusal. */
  serve(conversation: Conversation): Promise<void>;
}

export interface Meeting {
  readonly connection: SocketConnection;
  readonly localPeerId: string;
  readonly remotePeerId: string;
  readonly limit: TimeLimit;
}

/** Offers a peer that is not a member the services, and nothing else. */
export async function receiveStranger(meeting: Meeting, services: readonly GuestService[]): Promise<void> {
  const { connection, remotePeerId, limit } = meeting;
  connection.limitInput(MAX_GUEST_BYTES);
  const offered = services.map(({ protocol }) => protocol);
  const agreed = await handle(connection, offered, { signal: limit.signal }).catch(() => {
    throw new Error(`${remotePeerId} is not a member`);
  });
  await serveGuest(meeting, services[offered.indexOf(agreed)] as GuestService);
}

/** For a connection on which the service's protocol has been agreed. */
export async function serveGuest(meeting: Meeting, service: GuestService): Promise<void> {
  const { connection, limit } = meeting;
  connection.limitInput(MAX_GUEST_BYTES);
  const conversation = converse(meeting);
  try {
    await service.serve(conversation);
  } finally {
    await connection.finish(limit.signal);
  }
}

/** The guest's side. Closes the connection. */
export async function visit<T>(
  meeting: Meeting,
  protocol: string,
  talk: (conversation: Conversation) => Promise<T>,
): Promise<T> {
  const { connection, limit } = meeting;
  try {
    await select(connection, protocol, { signal: limit.signal }).catch(() => {
      throw new Error(`it does not offer ${protocol} to this node`);
    });
    return await talk(converse(meeting));
  } finally {
    connection.sendReset();
  }
}

function converse({ connection, localPeerId, remotePeerId, limit }: Meeting): Conversation {
  const { signal } = limit;
  const stream = byteStream(connection);
  const read = async (bytes: number): Promise<Buffer> => {
    try {
      return Buffer.from(bytes === 0 ? [] : (await stream.read({ bytes, signal })).subarray());
    } catch {
      throw new Error('the connection ended in the middle of a conversation');
    }
  };
  return {
    localPeerId,
    remotePeerId,
    remoteHost: fromMultiaddr(connection.remoteAddr).host,
    async send(message) {
      const prefix = Buffer.alloc(PREFIX_BYTES);
      prefix.writeUInt32BE(message.length);
      await stream.write(Buffer.concat([prefix, message]), { signal });
    },
    async receive(maxBytes) {
      const length = (await read(PREFIX_BYTES)).readUInt32BE();
      if (length > maxBytes) throw new Error(`a message of ${length} bytes exceeds the limit of ${maxBytes}`);
      return read(length);
    },
    trust() {
      limit.prolong();
      connection.limitInput(MAX_TRUSTED_BYTES);
    },
  };
}
