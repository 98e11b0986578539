/** Tells a live mount from a dead one without a call into it: its daemon answers on an abstract socket. */
import { connect, createServer } from 'node:net';
import type { Log } from '../log.js';

/** A killed daemon with a blocked thread still has the socket, but never answers. */
const ANSWER_TIMEOUT_MS = 2000;
/** The device number's last user may not yet have noticed that it was unmounted. */
const MAX_ATTEMPTS = 50;
const RETRY_MS = 100;

export interface Beacon {
  /** Resolves once it answers, has given up or is stopped. */
  readonly settled: Promise<void>;
  stop(): void;
}

/** Once the connection has ended it is silent, since the number may be another mount's by then. */
export function startBeacon(device: string, hasEnded: () => boolean, log: Log): Beacon {
  const server = createServer((socket) => {
    socket.on('error', () => {}).end(hasEnded() ? '' : '\n', () => socket.destroy());
  });
  const listen = (): void => void server.listen({ path: address(device), exclusive: true }).unref();
  let attempts = 0;
  let retry: NodeJS.Timeout | undefined;
  const settled = new Promise<void>((resolve) => {
    server.on('listening', resolve).on('close', resolve);
    server.on('error', (error) => {
      if (++attempts < MAX_ATTEMPTS) retry = setTimeout(listen, RETRY_MS);
      else resolve(log.warn(`another daemon could take this mount for dead: ${error.message}`));
    });
  });
  listen();
  const stop = (): void => {
    attempts = MAX_ATTEMPTS;
    clearTimeout(retry);
    server.close();
  };
  return { settled, stop };
}

export function beaconAnswers(device: string): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(address(device));
    socket.setTimeout(ANSWER_TIMEOUT_MS, () => socket.destroy());
    socket.on('data', () => {
      resolve(true);
      socket.destroy();
    });
    socket.on('error', () => resolve(false));
    socket.on('close', () => resolve(false));
  });
}

/** Fills `sun_path`, because versions of Node differ in whether they pad a shorter name. */
function address(device: string): string {
  return `\0shoal-mount-${device}`.padEnd(107, '.');
}
