import { once } from 'node:events';
import type { TLSSocket } from 'node:tls';
import { AbstractMultiaddrConnection, type AbstractMultiaddrConnectionInit, type SendResult } from '@libp2p/utils';

/** A TLS socket as libp2p sees it. libp2p's messages pass through until `detach`; after that it sees only the close. */
export class SocketConnection extends AbstractMultiaddrConnection {
  private receivedBytes = 0;
  private maxReceivedBytes = Number.POSITIVE_INFINITY;

  constructor(
    private readonly socket: TLSSocket,
    init: AbstractMultiaddrConnectionInit,
  ) {
    super(init);
    socket.on('data', this.forward);
    socket.on('error', (error) => this.abort(error));
    socket.on('close', () => this.onTransportClosed());
  }

  /** Gives up the socket, paused, with whatever arrived behind the negotiation put back. */
  detach(): TLSSocket {
    if (!this.socket.readable) throw new Error('it closed the connection');
    this.socket.pause().off('data', this.forward);
    if (this.readBuffer.byteLength > 0) this.socket.unshift(Buffer.from(this.readBuffer.subarray()));
    this.readBuffer.consume(this.readBuffer.byteLength);
    return this.socket;
  }

  /** Drops the connection once the peer has sent more than this since it began, or has ended its side. */
  limitInput(maxBytes: number): void {
    this.maxReceivedBytes = maxBytes;
    // Ahead of the socket's close, for which the listener could name no cause.
    this.socket.once('end', () => this.onTransportClosed());
    if (this.receivedBytes > maxBytes) this.socket.destroy();
  }

  /** Closes once everything has left, or at the signal. Never rejects. */
  async finish(signal: AbortSignal): Promise<void> {
    if (!this.socket.destroyed) await once(this.socket.end(), 'finish', { signal }).catch(() => {});
    this.socket.destroy();
  }

  /** Only a negotiation or a short conversation comes this way, so there is no back-pressure to pass on. */
  sendData(data: Parameters<AbstractMultiaddrConnection['sendData']>[0]): SendResult {
    this.socket.write(data.subarray());
    return { sentBytes: data.byteLength, canSendMore: true };
  }

  async sendClose(): Promise<void> {
    this.socket.destroy();
  }

  sendReset(): void {
    this.socket.destroy();
  }

  sendPause(): void {
    this.socket.pause();
  }

  sendResume(): void {
    this.socket.resume();
  }

  private readonly forward = (chunk: Buffer): void => {
    this.receivedBytes += chunk.length;
    if (this.receivedBytes > this.maxReceivedBytes) this.socket.destroy();
    else this.onData(chunk);
  };
}
