import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { RpcError } from '../../cluster/rpc/method.js';
import { type Logger, messageOf } from '../../cluster/runtime/runtime.js';
import { ADMIN_VERSION, type AdminHandlers, type CallMessage, type ReplyMessage } from './admin-calls.js';
import { encodeMessage, readMessage, socketAddress } from './admin-socket.js';
import { inTime, poll } from './waiting.js';

const MAX_CONNECTIONS = 256;
/** For a caller to send its request, and again to take the reply. */
const TRANSFER_MS = 10_000;
const LAST_REPLIES_MS = 500;

export interface AdminServer {
  /** Gives the replies that are on their way a brief chance to leave. */
  stop(): Promise<void>;
}

/** The caller holds the directory's lock, so a socket that is already there is a dead daemon's. */
export async function startAdminServer(home: string, handlers: AdminHandlers, log: Logger): Promise<AdminServer> {
  const address = socketAddress(home);
  let connections = 0;
  const server = createServer({ allowHalfOpen: true }, async (socket) => {
    connections++;
    socket.on('close', () => connections--);
    const reply = encodeMessage(await answer(socket, handlers));
    socket.setTimeout(TRANSFER_MS, () => socket.destroy());
    socket.end(reply, () => socket.destroy());
  });
  server.maxConnections = MAX_CONNECTIONS;
  rmSync(address.path, { force: true });
  // `listen` binds before it returns, so the socket is never open to others.
  const umask = process.umask(0o177);
  server.listen({ path: address.path, exclusive: true });
  process.umask(umask);
  await once(server, 'listening');
  server.on('error', (error) => log.warn(`admin socket: ${error.message}`));
  return {
    async stop() {
      server.close();
      address.release();
      await poll(LAST_REPLIES_MS, () => connections === 0);
    },
  };
}

function answer(socket: Socket, handlers: AdminHandlers): Promise<ReplyMessage> {
  return answerCall(inTime(TRANSFER_MS, 'no request came', readMessage<CallMessage>(socket)), handlers);
}

export async function answerCall(
  message: CallMessage | Promise<CallMessage>,
  handlers: Partial<AdminHandlers>,
): Promise<ReplyMessage> {
  try {
    const { version, call, request } = await message;
    if (version !== ADMIN_VERSION) throw new Error('the command and the daemon are of different releases');
    const handler = Object.hasOwn(handlers, call) ? handlers[call] : undefined;
    if (!handler) throw new RpcError('unknown-method', `the daemon does not know ${call}`);
    return { reply: await handler(request as never) };
  } catch (error) {
    return { error: { code: error instanceof RpcError ? error.code : 'failed', message: messageOf(error) } };
  }
}
