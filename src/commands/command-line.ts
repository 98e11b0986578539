import { readFileSync } from 'node:fs';
import { Command, CommanderError } from 'commander';
import { messageOf } from '../../cluster/runtime/runtime.js';
import type { CommandGroup } from './command-group.js';
import { DISKS } from './disks/group.js';
import { FILE_SYSTEMS } from './file-systems/group.js';
import { FILES } from './files/group.js';
import { MOUNTS } from './mounts/group.js';
import { NODES } from './nodes/group.js';
import { NSDS } from './nsds/group.js';
import { SET_UP } from './set-up/group.js';
import { TOOLS } from './tools/group.js';

const GROUPS = [SET_UP, NODES, NSDS, FILE_SYSTEMS, DISKS, MOUNTS, FILES, TOOLS];
const COMMANDS: CommandGroup['commands'] = Object.assign({}, ...GROUPS.map(({ commands }) => commands));

/** Whatever goes wrong becomes one line on stderr and exit status 1. */
export async function runCommandLine(words: readonly string[]): Promise<void> {
  const name = words[0] === 'help' ? words[1] : words[0];
  const program = new Command('shoal')
    .description('A clustered POSIX file system. Commands talk to the node whose state directory is $SHOAL_HOME.')
    .exitOverride()
    .configureOutput({ outputError: () => {} })
    .enablePositionalOptions()
    .addHelpText('after', '\nExample:\n  shoal demo up --dir demo && SHOAL_HOME=demo/node1 shoal status');
  const isKnown = name !== undefined && Object.hasOwn(COMMANDS, name);
  try {
    if (!isKnown) program.version(readVersion());
    for (const [candidate, [summary, load]] of Object.entries(COMMANDS)) {
      const command = program.command(candidate).description(summary);
      if (candidate === name) (await load()).define(command);
    }
    await program.parseAsync(words, { from: 'user' });
  } catch (error) {
    process.exitCode = error instanceof CommanderError ? error.exitCode : 1;
    if (error instanceof CommanderError && (error.exitCode === 0 || error.code === 'commander.help')) return;
    const message = messageOf(error).replace(/^error: /, '');
    process.stderr.write(`${isKnown ? `shoal ${name}` : 'shoal'}: ${message.replaceAll('\n', ' ')}\n`);
  }
}

function readVersion(): string {
  return JSON.parse(readFileSync(new URL('../../../package.json', import.meta.url), 'utf8')).version;
}
