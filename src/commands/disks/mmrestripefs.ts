import type { Command } from 'commander';
import type { RestripeMode } from '../../maintenance/jobs/jobs.generated.js';
import { readPoolName } from '../../stanzas/values.js';
import { addExample } from '../arguments.js';
import { addReportOptions, type ReportFlags, withReport } from './inode-report.js';
import { addJobOptions, follow, invoke, type JobFlags, jobRequest } from './job-command.js';

const MODES: Record<string, [RestripeMode, string]> = {
  m: ['migrate', 'move the data that is only on suspended disks'],
  p: ['place', "move data to its file's pool"],
  r: ['replicate', 'move all data off suspended disks, and give each file its pool and its number of copies'],
  b: ['balance', 'as -r, and then make the disks of each pool equally full'],
  R: ['default-copies', "give every file the file system's default number of copies, and then as -r"],
};

interface Flags extends JobFlags, ReportFlags {
  readonly P?: string;
}

export function define(command: Command): void {
  addExample(command, 'shoal mmrestripefs fs0 -b', 'shoal mmrestripefs fs0 -r -P silver -N node1,node2')
    .argument('<device>', 'the file system, which may be in use')
    .action(run);
  for (const [letter, [, effect]] of Object.entries(MODES)) command.option(`-${letter}`, effect);
  command.option('-P <pool>', 'only the files of this pool');
  addReportOptions(addJobOptions(command));
}

async function run(device: string, flags: Flags, command: Command): Promise<void> {
  const [mode, second] = Object.entries(MODES).flatMap(([letter, [each]]) => (letter in flags ? each : []));
  if (!mode || second) throw new Error('give exactly one of -b, -m, -p, -r and -R');
  const invocation = await invoke(command, device);
  const pool = flags.P === undefined ? undefined : readPoolName(flags.P);
  const request = { ...(await jobRequest(invocation, flags)), mode, pool };
  await withReport(invocation, flags, async () => {
    const started = await invocation.admin.call('restripe', request);
    return () => follow(invocation, started, flags).then(() => console.log('Scan completed successfully.'));
  });
}
