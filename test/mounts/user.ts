/** File system calls are made by other processes, so a mount that hangs fails a test instead of hanging the run. */
import { type ChildProcess, execFile, fork } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ExecutionContext } from 'ava';
import type { Calls } from './user-process.js';

const TIMEOUT_MS = 60_000;

/** A process. Its calls run in order, and reject with an error whose `code` is the errno's name. */
export type User = { [Name in keyof Calls]: (...args: Parameters<Calls[Name]>) => Promise<ReturnType<Calls[Name]>> } & {
  readonly child: ChildProcess;
};

export interface Identity {
  readonly uid: number;
  readonly gid: number;
  readonly groups?: number[];
}

type Reply = { value?: unknown; code?: string };

/** Root, unless an identity is given. The process is killed when the test ends. */
export async function startUser(t: ExecutionContext, identity?: Identity): Promise<User> {
  const child = fork(new URL('user-process.js', import.meta.url), {
    serialization: 'advanced',
    execArgv: [],
    cwd: '/',
  });
  t.teardown(() => void child.kill('SIGKILL'));
  const waiting: ((reply: Reply) => void)[] = [];
  const failAll = (): void => {
    for (const settle of waiting.splice(0)) settle({ code: 'the process has ended' });
  };
  child.on('message', (reply: Reply) => waiting.shift()?.(reply));
  child.on('exit', failAll).on('error', failAll);

  const call = async (name: string, args: unknown[]): Promise<unknown> => {
    let timer: NodeJS.Timeout | undefined;
    const { value, code } = await new Promise<Reply>((resolve) => {
      timer = setTimeout(resolve, TIMEOUT_MS, { code: 'no answer in time' });
      waiting.push(resolve);
      child.send({ name, args });
    });
    clearTimeout(timer);
    if (code) throw Object.assign(new Error(`${name}(${String(args).slice(0, 200)}): ${code}`), { code });
    return value;
  };
  // A `then` would make the user pass for a promise.
  const user = new Proxy({ child } as User, {
    get: (known, name: string) =>
      name === 'child' || name === 'then' ? Reflect.get(known, name) : (...args: unknown[]) => call(name, args),
  });
  if (identity) await user.become(identity.uid, identity.gid, identity.groups ?? []);
  return user;
}

/** The errno's name, or `ok`. */
export function outcome(call: Promise<unknown>): Promise<string> {
  return call.then(
    () => 'ok',
    (error: NodeJS.ErrnoException) => {
      if (!/^E[A-Z0-9]+$/.test(error.code ?? '')) throw error;
      return error.code as string;
    },
  );
}

/** Runs a shell script that must succeed, and returns what it printed. */
export function shell(script: string, directory: string, identity?: Identity): Promise<string> {
  const env = { PATH: `${process.env.PATH}:/usr/sbin`, LC_ALL: 'C', HOME: '/nonexistent' };
  const options = { env, cwd: '/', uid: identity?.uid, gid: identity?.gid, timeout: TIMEOUT_MS };
  return new Promise((resolve, reject) => {
    execFile('sh', ['-ec', `cd "$0"\n${script}`, directory], { ...options, killSignal: 'SIGKILL' }, (error, stdout) =>
      error ? reject(error) : resolve(stdout.trim()),
    );
  });
}

/** For what the file system promises to do soon, but not before a call returns. */
export async function eventually(what: string, holds: () => Promise<boolean>): Promise<void> {
  const deadline = performance.now() + TIMEOUT_MS;
  while (!(await holds())) {
    if (performance.now() > deadline) throw new Error(`timed out waiting until ${what}`);
    await sleep(20);
  }
}

/** Resolves once the user's call sleeps in the kernel, as one that waits for a lock does. */
export function untilWaiting({ child }: User): Promise<void> {
  return eventually('the call waits', async () =>
    /request_wait_answer|fuse|lock/.test(await readFile(`/proc/${child.pid}/wchan`, 'latin1')),
  );
}
