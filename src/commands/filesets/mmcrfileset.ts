import type { Command } from 'commander';
import { addExample, printNote } from '../arguments.js';
import { printable } from '../text.js';
import { type AttributeOptions, addAttributeOptions, readAttributes } from './attribute-options.js';
import { filesetNamed, readSubject } from './named-filesets.js';

export function define(command: Command): void {
  addExample(
    command,
    'shoal mmcrfileset fs0 projects --inode-space new --inode-limit 1M',
    "shoal mmcrfileset fs0 genomes --inode-space projects -t 'Raw reads'",
  )
    .argument('<device>', 'the file system')
    .argument('<name>', 'of the new fileset, which has no path until mmlinkfileset gives it one')
    .option(
      '--inode-space <fileset>',
      '`new` makes it independent, so that it can have snapshots of its own; or the fileset that it depends on',
      'root',
    )
    .action(run);
  addAttributeOptions(command);
}

async function run(
  device: string,
  name: string,
  options: AttributeOptions & { inodeSpace: string },
  command: Command,
): Promise<void> {
  const { attributes, notes } = readAttributes(options);
  const subject = await readSubject(device);
  const { admin, fileSystem } = subject;
  const space = options.inodeSpace === 'new' ? undefined : filesetNamed(subject, options.inodeSpace).name;
  await admin.call('createFileset', { fileSystem, name, space, attributes });
  for (const note of notes) printNote(command, note);
  const { id, root } = filesetNamed(await readSubject(device), name);
  console.log(printable(`Fileset ${name} created with id ${id} root inode ${root}.`));
}
