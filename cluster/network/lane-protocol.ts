/**
 * What turns an admitted connection into a lane: multistream-select agrees on the lane's protocol id, then each side
 * sends a greeting: its uptime in milliseconds as a double, the SHA-256 of its cluster's id, and the address that it has
 * moved to, as a port in two bytes (0 if it has not), the host's length in one, and the host. Numbers are big-endian.
 * Frames follow.
 */
import { createHash } from 'node:crypto';
import type { Duplex } from 'node:stream';
import { handle, select } from '@libp2p/multistream-select';
import { byteStream } from '@libp2p/utils';
import type { Lane } from '../rpc/transport.js';
import type { Address } from './addresses.js';
import type { SocketConnection } from './socket-connection.js';

const PROTOCOLS: Record<Lane, string> = { control: '/shoal/control/1.0.0', bulk: '/shoal/bulk/1.0.0' };
const CLUSTER_AT = 8;
const PORT_AT = 40;
const HOST_LENGTH_AT = 42;
const HEAD_BYTES = 43;

/** A host keeps its key from one cluster to the next, so the key alone does not make a member. */
class OtherCluster extends Error {}

export interface Greeting {
  readonly startedMs: number;
  readonly clusterId: string;
  readonly movedTo: Address | undefined;
}

export interface LaneConnection {
  readonly lane: Lane;
  readonly direction: 'inbound' | 'outbound';
  /** Paused. */
  readonly socket: Duplex;
  /** On this process's clock, early by up to two round trips. Older frames were meant for the peer's predecessor. */
  readonly peerStartedMs: number;
  readonly peerMovedTo: Address | undefined;
}

/** The dialling side names the lane that it wants. On failure the connection is closed. */
export async function requestLane(
  connection: SocketConnection,
  lane: Lane,
  greeting: Greeting,
  signal: AbortSignal,
): Promise<LaneConnection> {
  try {
    const beganMs = performance.now();
    await select(connection, PROTOCOLS[lane], { signal });
    return await exchangeGreetings(connection, lane, { ...greeting, beganMs }, signal);
  } catch (error) {
    const refused = connection.status !== 'open' || (error as Error).name === 'UnsupportedProtocolError';
    connection.abort(error as Error);
    throw refused && !(error instanceof OtherCluster)
      ? new Error('it refused the lane; it may not know this node as a member')
      : error;
  }
}

/** The protocol's id if the peer chose one of `otherProtocols`. On failure the listener closes the connection. */
export async function offerLanes(
  connection: SocketConnection,
  otherProtocols: readonly string[],
  greeting: Greeting,
  signal: AbortSignal,
): Promise<LaneConnection | string> {
  const beganMs = performance.now();
  const protocol = await handle(connection, Object.values(PROTOCOLS).concat(otherProtocols), { signal });
  if (otherProtocols.includes(protocol)) return protocol;
  const lane = protocol === PROTOCOLS.control ? 'control' : 'bulk';
  return exchangeGreetings(connection, lane, { ...greeting, beganMs }, signal);
}

async function exchangeGreetings(
  connection: SocketConnection,
  lane: Lane,
  { startedMs, clusterId, movedTo, beganMs }: Greeting & { beganMs: number },
  signal: AbortSignal,
): Promise<LaneConnection> {
  const stream = byteStream(connection);
  const read = async (bytes: number): Promise<Buffer> =>
    Buffer.from(bytes === 0 ? [] : (await stream.read({ bytes, signal })).subarray());
  const head = Buffer.alloc(HEAD_BYTES);
  const host = Buffer.from(movedTo?.host ?? '');
  head.writeDoubleBE(performance.now() - startedMs);
  const cluster = createHash('sha256').update(clusterId).digest();
  cluster.copy(head, CLUSTER_AT);
  head.writeUInt16BE(movedTo?.port ?? 0, PORT_AT);
  head.writeUInt8(host.length, HOST_LENGTH_AT);
  await stream.write(Buffer.concat([head, host]), { signal });
  const peerHead = await read(HEAD_BYTES);
  if (!cluster.equals(peerHead.subarray(CLUSTER_AT, PORT_AT))) throw new OtherCluster('it belongs to another cluster');
  const peerPort = peerHead.readUInt16BE(PORT_AT);
  const peerHost = `${await read(peerHead.readUInt8(HOST_LENGTH_AT))}`;
  stream.unwrap();
  return {
    lane,
    direction: connection.direction,
    socket: connection.detach(),
    peerStartedMs: beganMs - peerHead.readDoubleBE(),
    peerMovedTo: peerPort === 0 ? undefined : { host: peerHost, port: peerPort },
  };
}
