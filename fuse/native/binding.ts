/**
 * fuse-native 2.2.6 behind an interface of promises, with its faults mended:
 *
 * - It passes the access time for both times, and drops the flags of `create` and `write`. See `raw-request.ts`.
 * - It answers `fgetattr` by path.
 * - It overruns the caller's buffer for extended attributes instead of answering ERANGE.
 * - It fails a call after 15 s while the call goes on.
 * - It takes names for UTF-8. libfuse's iconv module makes each byte a character first, so that all names pass.
 * - It unmounts through a shell, without quoting the path. That is never used here.
 */
import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { FsError } from '../errno.js';
import type { Log } from '../log.js';
import type { PathOperations } from './path-operations.js';
import { RawRequest } from './raw-request.js';

const VERSION = '2.2.6';
const BYTE_NAMES = ['modules=iconv', 'from_code=UTF-8', 'to_code=ISO-8859-1'];
const MAX_MOUNT_POINT_BYTES = 1023;

type Reply = (status: number, ...results: unknown[]) => void;
type Handler = (request: Buffer, ...args: unknown[]) => void;

interface Fuse {
  mount(done: (error: Error | null) => void): void;
  _handlers: Handler[];
  _fuseOptions(): string;
  _op_getattr(reply: Reply, file: string | number): void;
  _op_fgetattr(reply: Reply, path: string, descriptor: number): void;
  _op_getxattr(reply: Reply, path: string, name: string, into: Buffer): void;
  _op_listxattr(reply: Reply, path: string, into: Buffer): void;
}

type FuseClass = new (path: string, callbacks: object, options: { timeout: false }) => Fuse;

export interface Server {
  readonly operations: PathOperations;
  readonly log: Log;
  isStopped(): boolean;
}

/** Resolves after the kernel's handshake. `options` are libfuse's. */
export function mountThroughBinding(path: string, options: readonly string[], server: Server): Promise<void> {
  if (Buffer.byteLength(path) > MAX_MOUNT_POINT_BYTES) throw new Error('the mount point is too long for fuse-native');
  const { operations } = server;
  let request: RawRequest;
  const callbacks = callbacksOf(server, () => request);
  const fuse = new (loadFuse())(path, callbacks, { timeout: false });
  fuse._handlers = fuse._handlers.map((handler) => (raw, ...args) => {
    request = new RawRequest(raw);
    handler(raw, ...args);
  });
  fuse._fuseOptions = () => `-o${[...options, ...BYTE_NAMES].join(',')}`;
  fuse._op_fgetattr = (reply, _, descriptor) => fuse._op_getattr(reply, descriptor);
  const replySized = (reply: Reply, into: Buffer, value: () => Promise<Uint8Array>): void => {
    const fill = async (): Promise<number> => copySized(await value(), into);
    void outcomeOf(server, fill).then(([errno, length]) => reply(length ?? errno, into.buffer));
  };
  fuse._op_getxattr = (reply, file, name, into) => replySized(reply, into, () => operations.getxattr(file, name));
  fuse._op_listxattr = (reply, file, into) => replySized(reply, into, () => operations.listxattr(file));
  return new Promise((resolve, reject) => {
    fuse.mount((error) => {
      if (error) reject(new Error(`fuse-native cannot mount on ${path}: ${error.message}; see the daemon's log`));
      else resolve();
    });
  });
}

function loadFuse(): FuseClass {
  const require = createRequire(import.meta.url);
  try {
    const { version } = require('fuse-native/package.json');
    if (version !== VERSION) throw new Error(`version ${version} is installed instead of ${VERSION}`);
    return require('fuse-native');
  } catch (error) {
    const [cause] = (error as Error).message.split('\n');
    const needs = 'it needs x86-64, libfuse2, and the optional npm package fuse-native';
    throw new Error(`the fuse-native driver cannot be loaded (${cause}): ${needs}`);
  }
}

/** `current` gives the request whose callback is being entered. */
function callbacksOf(server: Server, current: () => RawRequest): object {
  const { operations } = server;
  const callback =
    <Args extends unknown[], T>(work: (...args: Args) => Promise<T>, send?: (reply: Reply, value: T) => void) =>
    (...args: [...Args, Reply]): void => {
      const reply = args.pop() as Reply;
      void outcomeOf(server, () => work(...(args as unknown as Args))).then(([errno, value]) => {
        if (errno === 0 && send) send(reply, value as T);
        else reply(errno, value);
      });
    };
  const count = (reply: Reply, bytes: number): void => reply(bytes);
  return {
    ...Object.fromEntries(Object.entries(operations).map(([name, work]) => [name, callback<never[], unknown>(work)])),
    // Only its presence counts.
    fgetattr: true,
    readdir: callback(operations.readdir, (reply, { names, stats }) => reply(0, names, stats)),
    create: callback((path: string, mode: number) => operations.create(path, mode, current().file().flags)),
    utimens: callback((path: string, atimeMs: number) => operations.utimens(path, ...current().timesMs(atimeMs))),
    read: callback(
      (path: string, descriptor: number, into: Buffer, _: number, offset: number) =>
        operations.read(path, descriptor, into, offset, current().file(descriptor)),
      count,
    ),
    write: callback(
      (path: string, descriptor: number, data: Buffer, _: number, offset: number) =>
        operations.write(path, descriptor, data, offset, current().file(descriptor).flags),
      count,
    ),
  };
}

/** Starts `work` at once. Never rejects: a request without an answer would hang its caller. */
async function outcomeOf<T>({ isStopped, log }: Server, work: () => Promise<T>): Promise<[errno: number, value?: T]> {
  try {
    if (isStopped()) throw new FsError('ENOTCONN');
    return [0, await work()];
  } catch (error) {
    if (error instanceof FsError) return [-error.errno];
    log.error(`a call through fuse-native failed: ${error instanceof Error ? error.stack : error}`);
    return [-constants.errno.EIO];
  }
}

/** An empty buffer asks for the length. */
function copySized(value: Uint8Array, into: Buffer): number {
  if (into.length === 0) return value.length;
  if (value.length > into.length) throw new FsError('ERANGE');
  into.set(value);
  return value.length;
}
