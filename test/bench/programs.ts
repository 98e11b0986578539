import { spawn } from 'node:child_process';
import { SYSTEM_ENVIRONMENT } from '../chaos/system-tools.js';

const DEFAULT_TIMEOUT_MS = 180_000;

export interface ProgramOptions {
  readonly timeoutMs?: number;
  /** Without it the program runs to its end, also after a Ctrl-C. */
  readonly signal?: AbortSignal;
  readonly variables?: Readonly<Record<string, string>>;
}

/** The program ended by itself, with a status other than 0. */
export class ProgramFailed extends Error {}

/** Resolves with the standard output. It does not wait for a program that it has killed, which may hang in a mount. */
export async function runProgram(command: readonly string[], options: ProgramOptions = {}): Promise<Buffer> {
  const { timeoutMs = DEFAULT_TIMEOUT_MS, signal, variables } = options;
  signal?.throwIfAborted();
  const [program = '', ...words] = command;
  const env = { ...SYSTEM_ENVIRONMENT, NODE_EXTRA_CA_CERTS: undefined, ...variables };
  const child = spawn(program, words, { env, detached: true, stdio: ['ignore', 'pipe', 'pipe'] });
  const output: Buffer[] = [];
  let errors = '';
  child.stdout.on('data', (bytes) => output.push(bytes));
  child.stderr.on('data', (text) => (errors = `${errors}${text}`.slice(-2000)));

  let timer: NodeJS.Timeout;
  let onAbort: () => void;
  return new Promise<Buffer>((resolve, reject) => {
    const kill = (reason: unknown): void => {
      try {
        if (child.pid) process.kill(-child.pid, 'SIGKILL');
      } catch {
        // It has just ended.
      }
      reject(reason);
    };
    const name = command.join(' ').slice(0, 200);
    timer = setTimeout(() => kill(new Error(`${name} did not end within ${timeoutMs / 1000} s`)), timeoutMs);
    onAbort = () => kill(signal?.reason);
    signal?.addEventListener('abort', onAbort);
    child.on('error', reject);
    child.on('close', (status, killer) => {
      if (status === 0) resolve(Buffer.concat(output));
      else reject(new ProgramFailed(`${name} ended with ${killer ?? `status ${status}`}: ${errors.trim()}`));
    });
  }).finally(() => {
    clearTimeout(timer);
    signal?.removeEventListener('abort', onAbort);
  });
}
