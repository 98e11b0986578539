/**
 * Short conversations with peers that need not be members. TLS has authenticated the peer's id, and says nothing of its
 * rights. A conversation is a few messages, each behind its length in four big-endian bytes, and has to end within the
 * time of a handshake.
 */
import { handle, select } from '@libp2p/multistream-select';
import { byteStream } from '@libp2p/utils';
import { fromMultiaddr } from './addresses.js';
import type { SocketConnection } from './socket-connection.js';

const PREFIX_BYTES = 4;
/** All that a guest may send, the negotiation included. */
const MAX_GUEST_BYTES = 16 << 10;

export interface Conversation {
  readonly localPeerId: string;
  readonly remotePeerId: string;
  readonly remoteHost: string;
  send(message: Uint8Array): Promise<void>;
  /** Rejects as soon as a longer message is announced. */
  receive(maxBytes: number): Promise<Buffer>;
}

/** The one protocol that anybody may open. */
export interface GuestService {
  readonly protocol: string;
  /** A rejection closes the connection, and is logged as a refusal. */
  serve(conversation: Conversation): Promise<void>;
}

export interface Meeting {
  readonly connection: SocketConnection;
  readonly localPeerId: string;
  readonly remotePeerId: string;
  readonly signal: AbortSignal;
}

/** Offers a peer that is not a member the service, and nothing else. */
export async function receiveStranger(meeting: Meeting, service: GuestService): Promise<void> {
  const { connection, remotePeerId, signal } = meeting;
  connection.limitInput(MAX_GUEST_BYTES);
  await handle(connection, service.protocol, { signal }).catch(() => {
    throw new Error(`${remotePeerId} is not a member`);
  });
  await serveGuest(meeting, service);
}

/** For a connection on which the service's protocol has been agreed. */
export async function serveGuest(meeting: Meeting, service: GuestService): Promise<void> {
  const { connection, signal } = meeting;
  connection.limitInput(MAX_GUEST_BYTES);
  const conversation = converse(meeting);
  try {
    await service.serve(conversation);
  } finally {
    await connection.finish(signal);
  }
}

/** The guest's side. Closes the connection. */
export async function visit<T>(
  meeting: Meeting,
  protocol: string,
  talk: (conversation: Conversation) => Promise<T>,
): Promise<T> {
  const { connection, signal } = meeting;
  try {
    await select(connection, protocol, { signal }).catch(() => {
      throw new Error(`it does not offer ${protocol} to this node`);
    });
    return await talk(converse(meeting));
  } finally {
    connection.sendReset();
  }
}

function converse({ connection, localPeerId, remotePeerId, signal }: Meeting): Conversation {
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
  };
}
