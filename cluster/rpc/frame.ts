/** A frame: the envelope's length in two bytes, the envelope, the encoded body, the raw payload. */
import { asBuffer, type Codec, MalformedMessage, NO_BYTES } from './codec.js';
import { Envelope } from './rpc.generated.js';

export interface Content {
  readonly body: Uint8Array;
  readonly payload: Uint8Array;
}

export const NO_CONTENT: Content = { body: NO_BYTES, payload: NO_BYTES };

export function packContent<T>(codec: Codec<T>, message: T): Content {
  const { payload } = message as { payload?: Uint8Array };
  if (payload === undefined) return { body: codec.encode(message), payload: NO_BYTES };
  return { body: codec.encode({ ...message, payload: NO_BYTES }), payload };
}

export function unpackContent<T>(codec: Codec<T>, content: Content): T {
  const message = codec.decode(content.body);
  if (content.payload.length > 0) (message as { payload?: Uint8Array }).payload = content.payload;
  return message;
}

export function packFrame(envelope: Envelope, content: Content): Uint8Array[] {
  const encoded = Envelope.encode(envelope);
  const head = Buffer.allocUnsafe(2 + encoded.length + content.body.length);
  head.writeUInt16BE(encoded.length);
  head.set(encoded, 2);
  head.set(content.body, 2 + encoded.length);
  return content.payload.length > 0 ? [head, content.payload] : [head];
}

export function unpackFrame(frame: Uint8Array): { envelope: Envelope; content: Content } {
  const bytes = asBuffer(frame);
  const bodyStart = 2 + bytes.readUInt16BE(0);
  const envelope = Envelope.decode(bytes.subarray(2, bodyStart));
  const bodyEnd = bodyStart + envelope.bodyBytes;
  if (bodyEnd > bytes.length) throw new MalformedMessage('the body runs past the end of its frame');
  return { envelope, content: { body: bytes.subarray(bodyStart, bodyEnd), payload: bytes.subarray(bodyEnd) } };
}
