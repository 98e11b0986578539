import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { accessSync, chmodSync, constants, mkdtempSync, readdirSync, readFileSync, rmdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import type { ExecutionContext } from 'ava';
import koffi from 'koffi';
import { clearDeadMount } from '../../fuse/mount.js';
import type { Commands } from './daemon.js';

export const ROOT_INO = 3;
export const NOBODY = 65534;
export const NEW_FILE = { mode: constants.S_IFREG | 0o644, umask: 0, uid: 0, gid: 0 };

if (process.geteuid?.() !== 0) throw new Error('the tests of the FUSE driver need root');
accessSync('/dev/fuse', constants.W_OK);

export interface Daemon {
  readonly child: ChildProcess;
  readonly exited: Promise<unknown>;
  readonly mountPoint: string;
  path(name: string): string;
  call<Name extends keyof Commands>(
    command: Name,
    ...args: Parameters<Commands[Name]>
  ): Promise<Awaited<ReturnType<Commands[Name]>>>;
}

export function makeMountPoint(t: ExecutionContext): string {
  const directory = mkdtempSync(join(tmpdir(), 'shoal fuse-'));
  chmodSync(directory, 0o755);
  t.teardown(async () => {
    await clearDeadMount(directory);
    rmdirSync(directory);
  });
  return directory;
}

/** `wrapper` is a command that ends by executing its arguments. */
export async function startDaemon(
  t: ExecutionContext,
  mountPoints: string[] = [makeMountPoint(t)],
  wrapper: string[] = [],
): Promise<Daemon> {
  const script = fileURLToPath(new URL('daemon.js', import.meta.url));
  const [command = '', ...args] = [...wrapper, process.execPath, script, ...mountPoints];
  const child = spawn(command, args, {
    stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
    serialization: 'advanced',
    env: { ...process.env, UV_THREADPOOL_SIZE: '16' },
  });
  const exited = once(child, 'exit');
  t.teardown(async () => {
    child.kill('SIGKILL');
    await exited;
  });

  let lastId = 0;
  const waiting = new Map<number, (reply: { value?: unknown; error?: string }) => void>();
  const reply = (id: number): Promise<never> =>
    new Promise((resolve, reject) => {
      waiting.set(id, ({ value, error }) => (error ? reject(new Error(error)) : resolve(value as never)));
    });
  child.on('message', (message: { id: number; error?: string }) => waiting.get(message.id)?.(message));
  child.on('exit', () => {
    for (const settle of waiting.values()) settle({ error: 'the daemon has exited' });
  });
  await reply(0);

  const [mountPoint = ''] = mountPoints;
  return {
    child,
    exited,
    mountPoint,
    path: (name) => join(mountPoint, name),
    call(name, ...callArgs) {
      child.send({ id: ++lastId, command: name, args: callArgs });
      return reply(lastId);
    },
  };
}

/** Runs a command to its end, and returns its status and its output of both kinds. */
export async function run(args: string[], uid = 0): Promise<{ status: number; output: string }> {
  const child = spawn(args[0] ?? '', args.slice(1), {
    uid,
    gid: uid,
    cwd: '/',
    env: { ...process.env, LC_ALL: 'C' },
    timeout: 20_000,
    killSignal: 'SIGKILL',
  });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (chunk) => {
      output += chunk;
    });
  }
  const [status] = await once(child, 'close');
  return { status, output };
}

/** Waits until a thread of the daemon sleeps in the kernel where no signal can wake it. */
export async function untilThreadIsStuck({ child }: Daemon): Promise<void> {
  const tasks = `/proc/${child.pid}/task`;
  while (!readdirSync(tasks).some((task) => readFileSync(`${tasks}/${task}/stat`, 'utf8').includes(') D '))) {
    await sleep(2);
  }
}

const library = koffi.load(null);
export const system = {
  mmap: library.func('void *mmap(void *, size_t, int, int, int, long)'),
  munmap: library.func('int munmap(void *, size_t)'),
  memcpy: library.func('void *memcpy(void *, const void *, size_t)'),
  lseek: library.func('long lseek(int, long, int)'),
  fcntl: library.func('int fcntl(int, int, void *)'),
  flock: library.func('int flock(int, int)'),
  fallocate: library.func('int fallocate(int, int, long, long)'),
  linkat: library.func('int linkat(int, const char *, int, const char *, int)'),
  setxattr: library.func('int setxattr(const char *, const char *, const void *, size_t, int)'),
  getxattr: library.func('long getxattr(const char *, const char *, void *, size_t)'),
  listxattr: library.func('long listxattr(const char *, void *, size_t)'),
};

/** A shared, writable mapping of the first `length` bytes. */
export function map(fd: number, length: number): { read(): string; write(text: string): void; unmap(): void } {
  const address = system.mmap(null, length, 3, 1, fd, 0);
  return {
    read() {
      const bytes = Buffer.alloc(length);
      system.memcpy(bytes, address, length);
      return bytes.toString();
    },
    write: (text) => system.memcpy(address, Buffer.from(text), text.length),
    unmap: () => system.munmap(address, length),
  };
}
