/** Controls the demo cluster in a directory from outside, as an operator would. */
import { execFile } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { eventually } from './user.js';

const SHOAL = fileURLToPath(new URL('../../src/bin.cjs', import.meta.url));
const COMMAND_TIMEOUT_MS = 90_000;
const NODES = ['node1', 'node2', 'node3'];

export function mountsOf(directory: string): string[] {
  return NODES.map((node) => join(directory, node, 'mnt'));
}

export async function runDemo(directory: string, ...args: string[]): Promise<void> {
  const options = { timeout: COMMAND_TIMEOUT_MS, killSignal: 'SIGKILL' as const };
  await promisify(execFile)(process.execPath, [SHOAL, 'demo', ...args, '--dir', directory], options);
}

export async function killDaemons(directory: string, nodes = NODES, signal = 'SIGKILL'): Promise<void> {
  for (const pid of await runningPids(directory, nodes)) process.kill(pid, signal);
  await eventually('the daemons have ended', async () => (await runningPids(directory, nodes)).length === 0);
}

async function runningPids(directory: string, nodes: string[]): Promise<number[]> {
  const read = (path: string): Promise<string> => readFile(path, 'utf8').catch(() => '');
  const pids: number[] = [];
  for (const home of nodes.map((node) => join(directory, node))) {
    const pid = Number.parseInt(await read(join(home, 'daemon.pid')), 10);
    if ((await read(`/proc/${pid}/environ`)).includes(`SHOAL_HOME=${home}\0`)) pids.push(pid);
  }
  return pids;
}
