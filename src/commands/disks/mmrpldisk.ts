import type { Command } from 'commander';
import { addExample } from '../arguments.js';
import { addVerifyOption, disksGiven } from './disk-arguments.js';
import { addReportOptions, type ReportFlags, withReport } from './inode-report.js';
import { addJobOptions, follow, invoke, type JobFlags, jobRequest, SCAN_MS } from './job-command.js';

interface Flags extends JobFlags, Omit<ReportFlags, 'inodeCriteria'> {
  readonly inodeCriteria?: string | true;
  readonly F?: string;
  readonly v: string;
}

export function define(command: Command): void {
  addExample(
    command,
    'shoal mmrpldisk fs0 nsd2 nsd9 -N node1,node3',
    'shoal mmrpldisk fs0 nsd2 -F new.stanza --inode-criteria criteria -o inodes',
  )
    .argument('<device>', 'the file system, which may be in use')
    .argument('<disk>', 'the disk to replace')
    .argument('[replacement]', "a free NSD, as Name:::Usage:FailureGroup; what is left out is the old disk's")
    .option('-F <file>', 'a file with the stanza or descriptor of the new disk')
    .action(run);
  addReportOptions(addJobOptions(addVerifyOption(command)), '[file]');
}

async function run(
  device: string,
  disk: string,
  third: string | undefined,
  flags: Flags,
  command: Command,
): Promise<void> {
  const { descriptor, inodeCriteria } = readThird(third, flags);
  const [replacement, second] = disksGiven(descriptor, flags.F).nsds;
  if (!replacement || second) throw new Error(`${second?.where}: one disk replaces one disk, and this is a second`);
  const invocation = await invoke(command, device);
  const request = { ...(await jobRequest(invocation, flags)), disk, replacement, verify: flags.v === 'yes' };
  await withReport(invocation, { ...flags, inodeCriteria }, async () => {
    const started = await invocation.admin.call('replaceDisk', request, SCAN_MS);
    console.log(`Replacing ${disk} ...`);
    return () => follow(invocation, started, flags).then(() => console.log('Done'));
  });
}

/** An example in GPFS's manual has the criteria's file before its flag: `-F stanzas criteria --inode-criteria`. */
function readThird(
  word: string | undefined,
  { F, inodeCriteria }: Flags,
): { descriptor?: string; inodeCriteria?: string } {
  if (inodeCriteria !== true) return { descriptor: word, inodeCriteria };
  if (F === undefined || word === undefined) throw new Error('--inode-criteria needs a file');
  return { inodeCriteria: word };
}
