import type { Command } from 'commander';
import { AdminClient } from '../../daemon/admin-client.js';
import { addExample, printNote } from '../arguments.js';
import { addFlags, CHANGE_FLAGS, readFlags } from './attribute-flags.js';

export function define(command: Command): void {
  command
    .argument('<device>', 'the file system')
    .addHelpText('after', '\n-W and -T need it unmounted everywhere. -o holds from the next mount on.')
    .action(run);
  addExample(
    addFlags(command, CHANGE_FLAGS),
    'shoal mmchfs fs0 -r 3 -K always',
    'shoal mmchfs fs0 -W tank -T /srv/tank',
  );
}

async function run(fileSystem: string, given: object, command: Command): Promise<void> {
  if (Object.keys(given).length === 0) throw new Error('name an attribute to change; --help lists them');
  const { attributes, notes } = readFlags(command, CHANGE_FLAGS);
  const changed = await new AdminClient().call('changeFileSystem', { fileSystem, changes: attributes });
  for (const note of [...notes, ...changed.notes]) printNote(command, note);
}
