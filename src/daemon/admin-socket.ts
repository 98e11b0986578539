/** What both ends of the admin socket share. */
import { closeSync, constants, openSync } from 'node:fs';
import type { Socket } from 'node:net';
import { HOME_FILES } from './home.js';

export const MAX_MESSAGE_BYTES = 8 << 20;
const NEWLINE = 10;

/** A socket address holds 107 bytes, so the directory is named by a descriptor, which `release` closes. */
export function socketAddress(home: string): { path: string; release(): void } {
  const fd = openSync(home, constants.O_RDONLY | constants.O_DIRECTORY);
  return { path: `/proc/self/fd/${fd}/${HOME_FILES.socket}`, release: () => closeSync(fd) };
}

export function encodeMessage(message: object): string {
  return `${JSON.stringify(message)}\n`;
}

export async function readMessage<T>(socket: Socket): Promise<T> {
  const line = await new Promise<Buffer>((resolve, reject) => {
    const chunks: Buffer[] = [];
    let bytes = 0;
    const take = (chunk: Buffer): void => {
      const end = chunk.indexOf(NEWLINE);
      chunks.push(end < 0 ? chunk : chunk.subarray(0, end));
      bytes += chunk.length;
      if (end < 0 && bytes <= MAX_MESSAGE_BYTES) return;
      socket.off('data', take);
      if (bytes > MAX_MESSAGE_BYTES) reject(new Error(`a message is longer than ${MAX_MESSAGE_BYTES} bytes`));
      else resolve(Buffer.concat(chunks));
    };
    socket.on('data', take);
    socket.on('error', reject);
    socket.on('end', () => reject(new Error('the connection was closed')));
    socket.on('close', () => reject(new Error('the connection was closed')));
  });
  return JSON.parse(line.toString());
}
