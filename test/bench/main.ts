/** The program behind `scripts/bench`. */
import { Command, InvalidArgumentError, Option } from 'commander';
import { messageOf } from '../../cluster/runtime/runtime.js';
import { compare, GROUPS } from './comparison/comparison.js';
import { benchDrivers } from './drivers.js';
import { benchGrowth, PARTS } from './growth/growth.js';
import { RIVALS } from './rivals/rivals.js';
import { benchSnapshots } from './snapshots.js';
import { inWorkspace } from './workspace.js';

const interruption = new AbortController();
const { signal } = interruption;
for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(name, () => interruption.abort(new Error(name)));
for (const stream of [process.stdout, process.stderr]) stream.on('error', (error) => interruption.abort(error));
process.on('uncaughtException', (error) => interruption.abort(error));

function count(flag: string, meaning: string, usual: number, least = 1): Option {
  return new Option(`${flag} <number>`, meaning).default(usual).argParser((text) => {
    if (/^\d{1,9}$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`Give a whole number of at least ${least}.`);
  });
}

const program = new Command('scripts/bench').description(
  'Measures clusters that it makes in $TMPDIR and removes again. Results go to stdout, and progress to stderr.',
);

program.addHelpText('after', '\nEach command has a --help of its own, as in: scripts/bench compare --help');

program
  .command('compare', { isDefault: true })
  .description('ten workloads on Shoal and its rivals, which are installed if missing and need root (the default)')
  .addOption(
    new Option('--rivals <names...>', 'which to run')
      .choices([...Object.keys(RIVALS), 'none'])
      .default(Object.keys(RIVALS), 'all'),
  )
  .addOption(new Option('--only <groups...>', 'only these workloads').choices(GROUPS))
  .addOption(count('--rounds', 'rounds to take the median of', 3))
  .addOption(count('--mib', 'the size of the large file', 256))
  .addOption(count('--files', 'files in the tree; each node creates a quarter as many in the shared directory', 2000))
  .addOption(count('--seconds', 'how long the random reads, the random writes and the turns go on', 2))
  .option('--json', 'print JSON with every sample, instead of a Markdown table')
  .option('--chart <file>', 'also write a bar chart in SVG')
  .action((options) => inWorkspace(signal, (workspace) => compare(workspace, options)));

program
  .command('growth')
  .description('many files, a fragmented file, two writers of one file, and idle daemons')
  .addOption(new Option('--only <parts...>', 'only these parts').choices(Object.keys(PARTS)))
  .addOption(count('--files', 'files: how many, a fifth of them in one directory', 1_000_000, 50))
  .addOption(count('--mib', 'overwrites, halves: the size of the file', 1024))
  .addOption(count('--overwrites', 'overwrites: how many of 4 KiB', 100_000))
  .addOption(count('--rounds', 'overwrites, halves: rounds to take the median of', 3))
  .addOption(count('--seconds', 'idle: how long to watch', 30))
  .action((options) => benchGrowth(signal, options));

program
  .command('snapshots')
  .description('what snapshots cost live files, and how long snapshots, restores and shared copies take')
  .addOption(count('--snapshots', 'how many snapshots the live files are under', 256))
  .addOption(count('--files', 'files to add before the commands are timed again', 100_000))
  .addOption(count('--mib', 'the size of the file that is copied', 2048))
  .addOption(count('--rounds', 'rounds to take the median of', 9))
  .action((options) => inWorkspace(signal, (workspace) => benchSnapshots(workspace, options)));

program
  .command('drivers')
  .description('the two FUSE drivers side by side')
  .addOption(count('--mib', 'the size of the streamed files', 256))
  .addOption(count('--files', 'how many small files', 2000))
  .addOption(count('--rounds', 'rounds to take the median of', 3))
  .action((options) => inWorkspace(signal, (workspace) => benchDrivers(workspace, options)));

try {
  await program.parseAsync();
} catch (error) {
  console.error(`scripts/bench: ${signal.aborted ? `cut short by ${messageOf(signal.reason)}` : messageOf(error)}`);
  process.exitCode = 1;
}
