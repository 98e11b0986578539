import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { addExample } from './arguments.js';
import type { CommandGroup } from './command-group.js';
import { DISKS } from './disks/group.js';
import { FILE_SYSTEMS } from './file-systems/group.js';
import { FILES } from './files/group.js';
import { FILESETS } from './filesets/group.js';
import { MOUNTS } from './mounts/group.js';
import { NODES } from './nodes/group.js';
import { NSDS } from './nsds/group.js';
import { QUOTAS } from './quotas/group.js';
import { SET_UP } from './set-up/group.js';
import { SNAPSHOTS } from './snapshots/group.js';
import { TOOLS } from './tools/group.js';

export const GROUPS: readonly CommandGroup[] = [
  SET_UP,
  NODES,
  NSDS,
  FILE_SYSTEMS,
  DISKS,
  MOUNTS,
  FILESETS,
  SNAPSHOTS,
  QUOTAS,
  FILES,
  TOOLS,
];
export const COMMAND_NAMES = GROUPS.flatMap(({ commands }) => Object.keys(commands));
/** Those that other programs call by their own names: GPFS's, and the helper of mount(8). */
export const STANDALONE_NAMES = COMMAND_NAMES.filter((name) => /^(mm|mount\.)/.test(name));

/** Lists all commands, but loads and defines only the wanted ones. It throws where it would exit. */
export async function buildProgram(wanted: readonly string[]): Promise<Command> {
  const program = new Command('shoal')
    .description('A clustered POSIX file system. Commands talk to the node whose state directory is $SHOAL_HOME.')
    .exitOverride()
    .configureOutput({ outputError: () => {} })
    .configureHelp({ subcommandTerm: (command) => command.name() })
    .enablePositionalOptions()
    .version(JSON.parse(readFileSync(packageFile('package.json'), 'utf8')).version);
  addExample(program, 'shoal demo up --dir demo && SHOAL_HOME=demo/node1 shoal status', 'shoal mmlsdisk --help');
  for (const { title, commands } of GROUPS) {
    program.commandsGroup(`${title}:`);
    for (const [name, [summary, load]] of Object.entries(commands)) {
      const command = program.command(name).description(summary).summary(summary);
      if (wanted.includes(name)) (await load()).define(command);
    }
  }
  return program.helpCommand('help [command]', 'show the options of a command, with an example');
}

export function packageFile(path: string): URL {
  return new URL(`../../../${path}`, import.meta.url);
}

/** What `--help` prints, at a width that does not depend on the terminal. */
export function helpOf(command: Command): string {
  let text = '';
  const writeOut = (part: string): void => {
    text += part;
  };
  command.configureOutput({ writeOut, getOutHelpWidth: () => 116, getOutHasColors: () => false }).outputHelp();
  return text;
}
