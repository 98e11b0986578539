import type { Command } from 'commander';
import { addExample } from '../arguments.js';
import { addJobOptions, follow, invoke, type JobFlags, jobRequest } from './job-command.js';

export function define(command: Command): void {
  addExample(command, 'shoal scrub fs0 -a')
    .argument('<device>', 'the file system, which is also scrubbed every scrubIntervalMs')
    .option('-a', 'return once the job has started')
    .action(run);
  addJobOptions(command);
}

async function run(device: string, flags: JobFlags, command: Command): Promise<void> {
  const invocation = await invoke(command, device);
  const started = await invocation.admin.call('scrub', await jobRequest(invocation, flags));
  for (const note of (await follow(invocation, started, flags))?.notes ?? []) console.log(note);
}
