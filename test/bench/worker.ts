/** Runs the loops of `worker-tasks.ts` in a process of their own, which can be killed when a mount hangs. */
import { fileURLToPath } from 'node:url';
import type { TASKS } from './worker-tasks.js';
import type { Workspace } from './workspace.js';

const PROGRAM = fileURLToPath(new URL('worker-tasks.js', import.meta.url));

type Tasks = typeof TASKS;

export async function inWorker<Name extends keyof Tasks>(
  workspace: Workspace,
  name: Name,
  input: Parameters<Tasks[Name]>[0],
): Promise<Awaited<ReturnType<Tasks[Name]>>> {
  return JSON.parse(`${await workspace.run(process.execPath, PROGRAM, name, JSON.stringify(input))}`);
}
