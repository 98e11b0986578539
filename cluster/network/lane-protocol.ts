/**
 * What turns an admitted connection into a lane: multistream-select agrees on the lane's protocol id, then each side
 * sends its uptime in milliseconds as a big-endian double. Frames follow.
 */
import type { Duplex } from 'node:stream';
import { handle, select } from '@libp2p/multistream-select';
import { byteStream } from '@libp2p/utils';
import type { Lane } from '../rpc/transport.js';
import type { SocketConnection } from './socket-connection.js';

const PROTOCOLS: Record<Lane, string> = { control: '/shoal/control/1.0.0', bulk: '/shoal/bulk/1.0.0' };
const UPTIME_BYTES = 8;

export interface LaneConnection {
  readonly lane: Lane;
  readonly direction: 'inbound' | 'outbound';
  /** Paused. */
  readonly socket: Duplex;
  /** On this process's clock, early by up to two round trips. Older frames were meant for the peer's predecessor. */
  readonly peerStartedMs: number;
}

/** The dialling side names the lane that it wants. On failure the connection is closed. */
export async function requestLane(
  connection: SocketConnection,
  lane: Lane,
  startedMs: number,
  signal: AbortSignal,
): Promise<LaneConnection> {
  try {
    const beganMs = performance.now();
    await select(connection, PROTOCOLS[lane], { signal });
    return await exchangeUptimes(connection, lane, { startedMs, beganMs }, signal);
  } catch (error) {
    const refused = connection.status !== 'open' || (error as Error).name === 'UnsupportedProtocolError';
    connection.abort(error as Error);
    throw refused ? new Error('it refused the lane; it may not know this node as a member') : error;
  }
}

/** `undefined` if the peer chose `otherProtocol`. On failure the listener closes the connection. */
export async function offerLanes(
  connection: SocketConnection,
  otherProtocol: string | undefined,
  startedMs: number,
  signal: AbortSignal,
): Promise<LaneConnection | undefined> {
  const beganMs = performance.now();
  const protocol = await handle(connection, Object.values(PROTOCOLS).concat(otherProtocol ?? []), { signal });
  if (protocol === otherProtocol) return undefined;
  const lane = protocol === PROTOCOLS.control ? 'control' : 'bulk';
  return exchangeUptimes(connection, lane, { startedMs, beganMs }, signal);
}

async function exchangeUptimes(
  connection: SocketConnection,
  lane: Lane,
  { startedMs, beganMs }: { startedMs: number; beganMs: number },
  signal: AbortSignal,
): Promise<LaneConnection> {
  const stream = byteStream(connection);
  const uptime = Buffer.alloc(UPTIME_BYTES);
  uptime.writeDoubleBE(performance.now() - startedMs);
  await stream.write(uptime, { signal });
  const peerUptime = Buffer.from((await stream.read({ bytes: UPTIME_BYTES, signal })).subarray());
  stream.unwrap();
  return {
    lane,
    direction: connection.direction,
    socket: connection.detach(),
    peerStartedMs: beganMs - peerUptime.readDoubleBE(),
  };
}
