import { type Command, Option } from 'commander';
import { oneOf } from '../../stanzas/mistakes.js';
import { addExample, parsePath } from '../arguments.js';
import { STANDALONE_NAMES } from '../program.js';
import { INVOCATION, shellWords } from './invocation.js';
import { OWN_MARK, removeOwnFiles, writeOwnFiles } from './own-files.js';

export function define(command: Command): void {
  addExample(command, 'shoal install-commands /usr/lpp/mmfs/bin', 'shoal install-commands /sbin mount.shoal')
    .argument('<directory>', 'made if it is missing; tools for GPFS look in /usr/lpp/mmfs/bin', parsePath)
    .argument('[commands...]', 'only these (default: all mm* commands and mount.shoal)')
    .option('--home <directory>', 'the state directory that they use when SHOAL_HOME is not set', parsePath)
    .addOption(new Option('--remove', 'remove them instead; files of other programs stay').conflicts('home'))
    .action(run);
}

function run(directory: string, chosen: string[], { home, remove }: { home?: string; remove?: boolean }): void {
  const names = chosen.length > 0 ? chosen.map((name) => oneOf('command', name, STANDALONE_NAMES)) : STANDALONE_NAMES;
  const counted = (count: number): string => `${count} command${count === 1 ? '' : 's'}`;
  if (remove) {
    console.log(`Removed ${counted(removeOwnFiles(directory, names))} from ${directory}`);
    return;
  }
  const scripts = new Map(names.map((name) => [name, scriptFor(name, home)]));
  writeOwnFiles(directory, scripts, 0o755);
  console.log(`Wrote ${counted(scripts.size)} to ${directory}`);
}

function scriptFor(name: string, home: string | undefined): string {
  return [
    '#!/bin/sh',
    OWN_MARK,
    ...(home ? [`[ -n "$SHOAL_HOME" ] || export SHOAL_HOME=${shellWords([home])}`] : []),
    `export SHOAL_COMMAND=${name}`,
    // As the launcher in scripts/bundle.js does.
    'unset NODE_EXTRA_CA_CERTS',
    `exec ${shellWords(INVOCATION)} ${name} "$@"\n`,
  ].join('\n');
}
