/** What the code generated from `.proto` files needs at run time. */
import protobuf, { type Reader, type Writer } from 'protobufjs/minimal.js';

// Without Long, protobufjs reads 64-bit integers as plain numbers.
(protobuf.util as { Long: unknown }).Long = undefined;
protobuf.configure();

export const NO_BYTES: Uint8Array = Buffer.alloc(0);

export class MalformedMessage extends Error {}

export interface Codec<T> {
  encode(message: T): Buffer;
  /** Throws on malformed input. Byte fields of the result are views of `bytes`. */
  decode(bytes: Uint8Array): T;
  write(writer: Writer, message: T): Writer;
  read(reader: Reader, end: number): T;
}

/** The same memory, with Buffer's methods. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function defineMessage<T>(write: Codec<T>['write'], read: Codec<T>['read']): Codec<T> {
  return {
    write,
    read,
    encode: (message) => asBuffer(write(protobuf.Writer.create(), message).finish()),
    decode: (bytes) => read(protobuf.Reader.create(asBuffer(bytes)), bytes.length),
  };
}

export interface EnumCodec<T> {
  write(writer: Writer, value: T): void;
  read(reader: Reader): T;
}

export function defineEnum<T extends string>(ids: Record<T, number>): EnumCodec<T> {
  const names = new Map(Object.entries<number>(ids).map(([name, id]) => [id, name as T]));
  return {
    write: (writer, value) => void writer.uint32(ids[value]),
    read: (reader) => {
      const id = reader.uint32();
      const name = names.get(id);
      if (name === undefined) throw new MalformedMessage(`${id} is none of ${Object.keys(ids).join(', ')}`);
      return name;
    },
  };
}

/** Reads a length prefix and returns the position at which the nested message ends. */
export function readEnd(reader: Reader): number {
  const end = reader.uint32() + reader.pos;
  if (end > reader.len) throw new MalformedMessage('a nested message runs past the end');
  return end;
}

export function readBigInt(reader: Reader): bigint {
  return BigInt(reader.fixed32()) | (BigInt(reader.fixed32()) << 32n);
}

export function writeBigInt(writer: Writer, value: bigint): void {
  writer.fixed32(Number(value & 0xffffffffn)).fixed32(Number(value >> 32n));
}

export function readBinaryString(reader: Reader): string {
  const end = readEnd(reader);
  const text = asBuffer(reader.buf).toString('latin1', reader.pos, end);
  reader.pos = end;
  return text;
}

export function writeBinaryString(writer: Writer, value: string): void {
  writer.bytes(Buffer.from(value, 'latin1'));
}
