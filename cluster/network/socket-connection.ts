import type { TLSSocket } from 'node:tls';
import { AbstractMultiaddrConnection, type AbstractMultiaddrConnectionInit, type SendResult } from '@libp2p/utils';

/** A TLS socket as libp2p sees it. libp2p's messages pass through until `detach`; after that it sees only the close. */
export class SocketConnection extends AbstractMultiaddrConnection {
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

  /** Only the few bytes of a negotiation come this way, so there is no back-pressure to pass on. */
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

  private readonly forward = (chunk: Buffer): void => this.onData(chunk);
}
