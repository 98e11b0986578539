import type { ChildProcessWithoutNullStreams } from 'node:child_process';
import { createInterface } from 'node:readline';

/** Of a failed call, by name in the workloads' directory. */
export interface Involved {
  /** What it may have changed. */
  readonly changed?: readonly string[];
  /** If it was an `fsync` that failed, that was of one of these. */
  readonly synced?: readonly string[];
}

export class CallFailure extends Error {
  constructor(
    readonly code: string,
    message: string,
    readonly involved: Involved = {},
  ) {
    super(message);
  }
}

interface Reply extends Involved {
  readonly value?: unknown;
  readonly code?: string;
  readonly message?: string;
}

/**
 * A child process that makes calls on a mount, so that a call that hangs stops nothing else. It is sent lines of
 * `{id, call, request}`, and answers `{id, value}` or `{id, code, message, ...Involved}`. One that has died is replaced at the next call.
 */
export class Worker {
  private child: ChildProcessWithoutNullStreams | undefined;
  private readonly waiting = new Map<number, (reply: Reply) => void>();
  private lastId = 0;
  private stopped = false;

  constructor(private readonly spawn: () => ChildProcessWithoutNullStreams) {}

  async call<T = void>(call: string, request: object = {}): Promise<T> {
    if (this.stopped) throw new Error('the worker is stopped');
    const id = ++this.lastId;
    this.child ??= this.start();
    this.child.stdin.write(`${JSON.stringify({ id, call, request })}\n`);
    const { value, code, message, changed, synced } = await new Promise<Reply>((resolve) =>
      this.waiting.set(id, resolve),
    );
    this.waiting.delete(id);
    if (message !== undefined) throw new CallFailure(code ?? 'unknown', `${call}: ${message}`, { changed, synced });
    return value as T;
  }

  stop(): void {
    this.stopped = true;
    this.child?.stdin.end();
    this.child?.kill('SIGKILL');
  }

  private start(): ChildProcessWithoutNullStreams {
    const child = this.spawn();
    let complaint = '';
    const complain = (text: unknown): void => {
      complaint = `${complaint}${text}`.slice(-500);
    };
    child.on('error', complain);
    child.stdin.on('error', complain);
    child.stderr.on('data', complain);
    createInterface({ input: child.stdout }).on('line', (line) => {
      if (!/^\{.*\}$/.test(line)) return complain(line);
      const reply = JSON.parse(line);
      this.waiting.get(reply.id)?.(reply);
    });
    child.on('close', () => {
      this.child = undefined;
      // Which is in order only if it went down with its node.
      const reply = { code: 'ECONNABORTED', message: `the worker died: ${complaint.trim()}` };
      for (const resolve of this.waiting.values()) resolve(reply);
    });
    return child;
  }
}
