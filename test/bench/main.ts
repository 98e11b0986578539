/** The program behind `scripts/bench`. */
import { Command, InvalidArgumentError, Option } from 'commander';
import { messageOf } from '../../cluster/runtime/runtime.js';
import { benchDrivers } from './drivers.js';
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
