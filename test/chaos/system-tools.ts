import { spawn } from 'node:child_process';
import type { CommandResult } from './rig.js';

const TOOL_MS = 60_000;

/** Under npm, a JavaScript package named `nft` comes first in the path, and cuts nothing. */
export const SYSTEM_ENVIRONMENT = { ...process.env, PATH: `/usr/sbin:/usr/bin:/sbin:/bin:${process.env.PATH}` };

/** Detached, so that a Ctrl-C does not stop it half-way. Never rejects. */
export function runCommand(command: readonly string[], timeoutMs: number, variables = {}): Promise<CommandResult> {
  const [program = '', ...args] = command;
  const env = { ...SYSTEM_ENVIRONMENT, ...variables };
  const child = spawn(program, args, { env, detached: true, stdio: ['ignore', 'pipe', 'pipe'] });
  let [output, errors] = ['', ''];
  child.stdout.on('data', (text) => (output += text));
  child.stderr.on('data', (text) => (errors += text));
  return new Promise((resolve) => {
    const finish = (status: number, remark = ''): void => {
      clearTimeout(timer);
      resolve({ status, output: `${output}${errors}${remark}` });
    };
    const timer = setTimeout(() => {
      child.kill('SIGKILL');
      finish(1, `it did not end within ${timeoutMs / 1000} s`);
    }, timeoutMs);
    child.on('error', (error) => finish(1, error.message));
    child.on('close', (status) => finish(status ?? 1));
  });
}

export async function tool(...command: string[]): Promise<string> {
  const { status, output } = await runCommand(command, TOOL_MS);
  if (status !== 0) throw new Error(`${command.join(' ').slice(0, 120)} failed: ${output.trim()}`);
  return output.trim();
}

/** Steps that undo a set-up. They run last to first, and one that fails does not keep the others from running. */
export class CleanUp {
  private readonly steps: (() => Promise<unknown>)[] = [];

  add(step: () => Promise<unknown>): void {
    this.steps.push(step);
  }

  async run(): Promise<void> {
    const failures: string[] = [];
    for (const step of this.steps.splice(0).reverse()) await step().catch((error) => failures.push(error.message));
    if (failures.length > 0) throw new Error(`not everything was cleaned up: ${failures.join('; ')}`);
  }
}
