import type { Command } from 'commander';
import { addExample, printNote } from '../arguments.js';
import { kibibytes } from '../cluster-facts.js';
import { addVerifyOption, disksGiven } from './disk-arguments.js';
import { addJobOptions, follow, invoke, type JobFlags, jobRequest, noteUnused } from './job-command.js';

interface Flags extends JobFlags {
  readonly F?: string;
  readonly r?: boolean;
  readonly v: string;
}

export function define(command: Command): void {
  addExample(
    command,
    'shoal mmadddisk fs0 -F disks.stanza -r',
    'shoal mmadddisk fs0 "nsd4:::dataOnly:4;nsd5:::dataOnly:5"',
  )
    .argument('<device>', 'the file system, which may be in use')
    .argument('[disks]', 'free NSDs, as Name:::Usage:FailureGroup::Pool with semicolons between them')
    .option('-F <file>', 'a file of %nsd and %pool stanzas, or of descriptors')
    .option('-r', 'then rebalance the data over all disks')
    .option('-a', 'do not wait for the rebalancing')
    .action(run);
  addJobOptions(addVerifyOption(command));
}

async function run(device: string, disks: string | undefined, flags: Flags, command: Command): Promise<void> {
  const list = disksGiven(disks, flags.F);
  const invocation = await invoke(command, device);
  const { admin, fileSystem } = invocation;
  const request = await jobRequest(invocation, flags);
  const added = await admin.call('addDisks', { fileSystem: fileSystem.name, ...list, verify: flags.v === 'yes' });
  for (const note of added.notes) printNote(command, note);
  for (const { name, sizeBytes } of added.disks) console.log(`${name}: size ${kibibytes(sizeBytes)} KB`);
  console.log(`Completed adding disks to file system ${fileSystem.name}.`);
  if (flags.r) await follow(invocation, await admin.call('restripe', { ...request, mode: 'balance' }), flags);
  else noteUnused(command, flags, ['a', 'N', 'qos'], 'no data moves without -r');
}
