import { isatty } from 'node:tty';
import type { Command } from 'commander';
import { readTextFile, STANDARD_INPUT } from '../../stanzas/text-file.js';
import { addExample, printNote } from '../arguments.js';
import { FILE_HELP, openAcl } from './acl-arguments.js';
import { parseAcl } from './acl-text.js';

export function define(command: Command): void {
  addExample(
    command,
    'shoal mmputacl -d -i project.acl /shoal/fs0/project',
    'shoal mmgetacl /shoal/fs0/plan.txt | shoal mmputacl /shoal/fs0/budget.txt',
  )
    .argument('<file>', FILE_HELP)
    .option('-d', "set a directory's default ACL")
    .option('-i <input>', 'read the ACL from this file instead of standard input')
    .action(run);
}

async function run(path: string, { d, i: input = STANDARD_INPUT }: { d?: boolean; i?: string }): Promise<void> {
  const file = await openAcl(path, d);
  if (input === STANDARD_INPUT && isatty(0)) printNote('mmputacl', 'type the ACL, and then Ctrl-D');
  const { entries, notes } = parseAcl(input, readTextFile(input), d);
  file.write(entries);
  for (const note of notes) printNote('mmputacl', note);
}
