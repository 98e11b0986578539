/**
 * A child process that serves a `MemoryFileSystem` on the mount points given as arguments. Its parent can call the
 * store behind the kernel's back, and the commands below.
 */
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { FileSystem, Ino, KernelCache } from '../../fuse/file-system.js';
import { mount } from '../../fuse/mount.js';
import type { DriverName } from '../../fuse/mount-flags.js';
import { Device } from '../../fuse/wire/device.js';
import { MemoryFileSystem } from './memory-file-system.js';
import { tokenNodes } from './token-node.js';

/** Frees a test that hangs in the mount. */
const LIFETIME_MS = 60_000;
setTimeout(() => process.exit(1), LIFETIME_MS);
process.on('disconnect', () => process.exit(1));

const store = new MemoryFileSystem();
const events = new EventTarget();
const calls = new Map<string, number>();
const holding = new Set<string>();
const held: (() => void)[] = [];
const broken = new Set<string>();
const logged: string[] = [];
let cache: KernelCache | undefined;

let opcodes: number[] | undefined;
const { listen } = Device.prototype;
Device.prototype.listen = function (listener) {
  const handle = (request) => {
    opcodes?.push(request.opcode);
    return listener.handle(request);
  };
  listen.call(this, { ...listener, handle });
};

const observed = new Proxy(store, {
  get(_, method: string) {
    if (typeof store[method] !== 'function') return store[method];
    return (...args: unknown[]) => {
      if (method === 'attach') cache = args[0] as KernelCache | undefined;
      calls.set(method, (calls.get(method) ?? 0) + 1);
      events.dispatchEvent(new Event('call'));
      if (broken.delete(method)) throw new TypeError('a bug');
      if (!holding.delete(method)) return store[method](...args);
      return new Promise<void>((resolve) => held.push(resolve)).then(() => store[method](...args));
    };
  },
});

const commands = {
  store: (method: string, ...args: unknown[]) => store[method](...args),
  invalidate: (ino: Ino, contended = true) => cache?.invalidate(ino, contended),
  invalidateAll: () => cache?.invalidateAll(),
  mayOpen: (ino: Ino) => cache?.mayOpen(ino),
  attached: () => cache !== undefined,
  calls: (method: string) => calls.get(method) ?? 0,
  async untilCalls(method: string, count: number): Promise<void> {
    while ((calls.get(method) ?? 0) < count) await once(events, 'call');
  },
  /** The opcodes of the kernel's requests since the last call, in order. The first call starts the recording. */
  takeOpcodes(): number[] {
    opcodes ??= [];
    return opcodes.splice(0);
  },
  /** Leaves the next call of `method` unanswered until `resume`. */
  hold: (method: string) => void holding.add(method),
  async untilHeld(): Promise<void> {
    while (holding.size > 0) await once(events, 'call').then(() => sleep(0));
  },
  resume(): void {
    for (const resolve of held.splice(0)) resolve();
  },
  breakOnce: (method: string) => void broken.add(method),
  logged: () => logged.splice(0),
  unmount: async () => void (await Promise.all(mounts.map((mounted) => mounted.unmount()))),
  unmountIfIdle: () => mounts[0].unmountIfIdle(),
  closed: async () => void (await Promise.all(mounts.map((mounted) => mounted.closed))),
  exit: () => process.exit(0),
};
export type Commands = typeof commands;

const mountPoints = process.argv.slice(2);
const views: FileSystem[] = mountPoints.length > 1 ? tokenNodes(store, mountPoints.length) : [observed];
const log = { warn: (line: string) => logged.push(line), error: (line: string) => logged.push(line) };
const driver = process.env.FUSE_DRIVER as DriverName | undefined;
const mounts = await Promise.all(
  views.map((fileSystem, index) =>
    mount({ fileSystem, mountPoint: mountPoints[index] ?? '', name: 'a,b c', driver, log }),
  ),
).catch((error: Error) => new Promise<never>(() => process.send?.({ id: 0, error: error.message })));

process.on('message', ({ id, command, args }: { id: number; command: string; args: unknown[] }) => {
  new Promise((resolve) => resolve(commands[command](...args))).then(
    (value) => process.send?.({ id, value }),
    (error: Error) => process.send?.({ id, error: error.message }),
  );
});
process.send?.({ id: 0 });
