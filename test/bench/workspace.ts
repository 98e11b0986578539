/** A temporary directory, and everything that must be undone when a benchmark ends, fails or is interrupted. */
import { chmodSync, mkdtempSync, realpathSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../cluster/runtime/runtime.js';
import { CleanUp } from '../chaos/system-tools.js';
import { runProgram } from './programs.js';

/** Ends only a hang: the slowest step at its default size takes a few minutes. */
const WORK_TIMEOUT_MS = 20 * 60_000;

export class Workspace {
  readonly directory = realpathSync(mkdtempSync(join(tmpdir(), 'shoal-bench-')));
  readonly cleanUp = new CleanUp();

  constructor(readonly signal: AbortSignal) {
    chmodSync(this.directory, 0o755);
    this.cleanUp.add(() => runProgram(['rm', '-rf', '--one-file-system', this.directory]));
  }

  /** Runs a program that an interruption may kill. */
  run(...command: string[]): Promise<Buffer> {
    return runProgram(command, { signal: this.signal, timeoutMs: WORK_TIMEOUT_MS });
  }

  pause(ms: number): Promise<void> {
    return sleep(ms, undefined, { signal: this.signal });
  }
}

export async function inWorkspace<T>(signal: AbortSignal, work: (workspace: Workspace) => Promise<T>): Promise<T> {
  signal.throwIfAborted();
  const workspace = new Workspace(signal);
  try {
    return await work(workspace);
  } finally {
    // Thrown from here, it would hide the results or the first error.
    await workspace.cleanUp.run().catch((error) => {
      console.error(messageOf(error));
      process.exitCode = 1;
    });
  }
}
