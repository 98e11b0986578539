import { type Command, Option } from 'commander';
import { fileSystemNamed } from '../../daemon/names.js';
import { addExample, printNote } from '../arguments.js';
import { memberCautions } from '../nodes/health.js';
import { disksGiven } from './disk-arguments.js';
import { addReportOptions, type ReportFlags, withReport } from './inode-report.js';
import { addJobOptions, follow, type Invocation, invoke, type JobFlags, jobRequest, SCAN_MS } from './job-command.js';

interface Flags extends JobFlags, ReportFlags {
  readonly F?: string;
  readonly p?: boolean;
  readonly c?: boolean;
  readonly m?: boolean;
  readonly b?: boolean;
}

export function define(command: Command): void {
  addExample(command, 'shoal mmdeldisk fs0 "nsd2;nsd3"', 'shoal mmdeldisk fs0 nsd2 -p')
    .argument('<device>', 'the file system, which may be in use')
    .argument('[disks]', 'their names, with semicolons between them')
    .option('-F <file>', 'a file that names the disks, one on each line or in stanzas')
    .option('-r', 'replace every copy before the disks leave (the default)')
    .addOption(
      new Option('-m', 'first copy only data that has no other copy, and the rest in the background').conflicts([
        'r',
        'b',
      ]),
    )
    .option('-b', 'then rebalance the remaining disks')
    .option('-a', 'return once the job has started')
    .option('-p', 'the disks are gone for good: do not read them, and restore their copies from the others')
    .option('-c', 'the disks are damaged in places: save all that can be read')
    .option(
      '--accept-loss',
      'with -p or -c, give up the data that has no readable copy; reading it then fails with EIO',
    )
    .action(run);
  addReportOptions(addJobOptions(command));
}

async function run(device: string, names: string | undefined, flags: Flags, command: Command): Promise<void> {
  const { p: permanent, c, m: minimal, b: rebalance, acceptLoss } = flags;
  if (acceptLoss && !permanent && !c)
    throw new Error('--accept-loss needs -p (the disks are gone) or -c (they are damaged)');
  const disks = disksGiven(names, flags.F).nsds.map(({ nsd }) => `${nsd}`);
  const invocation = await invoke(command, device);
  const request = { ...(await jobRequest(invocation, flags)), disks, permanent, acceptLoss, minimal, rebalance };
  await withReport(invocation, flags, async () => {
    const started = await invocation.admin.call('deleteDisks', request, SCAN_MS);
    if (c && !acceptLoss)
      printNote(command, 'a disk with data that cannot be read stays, unless -c comes with --accept-loss');
    console.log(`Deleting ${disks.join(', ')} ...`);
    await tellOfFewerMembers(invocation);
    return async () => (await follow(invocation, started, flags)) && console.log('Done');
  });
}

async function tellOfFewerMembers({ admin, fileSystem: before }: Invocation): Promise<void> {
  const { config } = await admin.call('view', {});
  const after = fileSystemNamed(config, before.name);
  if (after.members.length < before.members.length) for (const line of memberCautions(config, after)) console.log(line);
}
