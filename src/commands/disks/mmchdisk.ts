import { Argument, type Command, Option } from 'commander';
import type { DiskAction } from '../../maintenance/disks/change.js';
import { addExample, printNote } from '../arguments.js';
import { disksGiven } from './disk-arguments.js';
import { addReportOptions, type ReportFlags, withReport } from './inode-report.js';
import { addJobOptions, invoke, type JobFlags, noteUnused, SCAN_MS } from './job-command.js';

const ACTIONS: DiskAction[] = ['suspend', 'empty', 'resume', 'stop', 'start', 'change'];
const MEANINGS =
  'suspend: take no new data; empty: the same, and give up metadata; resume: undo those, or a removal; ' +
  'stop and start: all I/O; change: the usage or failure group';

interface Flags extends JobFlags, ReportFlags {
  readonly d?: string;
  readonly F?: string;
}

export function define(command: Command): void {
  addExample(
    command,
    'shoal mmchdisk fs0 suspend -d "nsd2;nsd3"',
    'shoal mmchdisk fs0 change -d nsd2:::dataOnly:7',
    'shoal mmchdisk fs0 start -a',
  )
    .argument('<device>', 'the file system, which may be in use')
    .addArgument(new Argument('<action>', MEANINGS).choices(ACTIONS))
    .option('-d <disks>', 'their names, with semicolons between them; for change, Name:::Usage:FailureGroup')
    .option('-F <file>', 'a file of stanzas or descriptors')
    .addOption(new Option('-a', 'resume all suspended disks, or start all disks').conflicts(['d', 'F']))
    .action(run);
  addReportOptions(addJobOptions(command, 'no effect, as no data moves'));
}

async function run(device: string, action: DiskAction, { a: all, ...flags }: Flags, command: Command): Promise<void> {
  if (all && action !== 'resume' && action !== 'start') throw new Error('-a goes only with resume and start');
  if (!all && flags.d === undefined && flags.F === undefined) throw new Error('name the disks with -d or -F');
  const disks = all ? undefined : disksGiven(flags.d, flags.F).nsds;
  const invocation = await invoke(command, device);
  await withReport(invocation, flags, async () => {
    const request = { fileSystem: invocation.fileSystem.name, action, disks };
    const notes = await invocation.admin.call('changeDisks', request, SCAN_MS);
    return async () => {
      for (const note of notes) printNote(command, note);
      noteUnused(command, flags, ['N', 'qos'], 'no data moves, since no copy is ever stale');
    };
  });
}
