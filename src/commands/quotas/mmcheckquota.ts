import type { Command } from 'commander';
import { addExample, printNote } from '../arguments.js';
import { SCAN_MS } from '../disks/job-command.js';
import { Devices } from './devices.js';

interface Options {
  readonly a?: boolean;
  readonly v?: boolean;
  readonly N?: string;
  readonly qos?: string;
}

const ON_MANAGER = 'the manager counts alone, from the metadata';

export function define(command: Command): void {
  addExample(command, 'shoal mmcheckquota -v fs0')
    .argument('[devices...]', 'the file systems, which may be mounted and in use')
    .option('-a', 'all file systems that have quotas')
    .option('-v', 'list what was wrong')
    .option('-N <nodes>', `no effect: ${ON_MANAGER}`)
    .option('--qos <class>', `no effect: ${ON_MANAGER}`)
    .addHelpText(
      'after',
      '\nOnly damage makes the usage wrong: neither a crash nor turning quotas on calls for this command.',
    )
    .action(run);
}

async function run(words: string[], options: Options, command: Command): Promise<void> {
  const devices = await Devices.connect();
  const places = await devices.placesOrAll(words, options.a);
  if (places.some(({ fileset }) => fileset !== undefined))
    throw new Error('a whole file system is checked: name no fileset');
  if (options.N !== undefined) printNote(command, `-N has no effect: ${ON_MANAGER}`);
  if (options.qos !== undefined) printNote(command, `--qos has no effect: ${ON_MANAGER}`);
  for (const { name } of places.map(({ device }) => device)) {
    const { problems, omittedProblems, counts } = await devices.admin.call(
      'checkQuotas',
      { fileSystem: name },
      SCAN_MS,
    );
    const left = problems.filter(({ repaired }) => !repaired);
    for (const { text, repaired } of options.v ? problems : left) console.log(repaired ? `${text} (corrected)` : text);
    if (left.length > 0) throw new Error(`the usage of ${name} could not be corrected: run mmfsck ${name} -y`);
    const found = problems.length + omittedProblems;
    const outcome =
      found === 0 ? 'the usage is right' : `${found} usage ${found === 1 ? 'record was' : 'records were'} corrected`;
    console.log(`Counted ${counts.inodes} inodes of ${name}: ${outcome}.`);
  }
}
