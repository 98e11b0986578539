import type { Command } from 'commander';
import { addExample, printNote } from '../arguments.js';
import { printable } from '../text.js';
import { type AttributeOptions, addAttributeOptions, readAttributes } from './attribute-options.js';
import { chosenFileset, readSubject } from './named-filesets.js';

interface Options extends AttributeOptions {
  readonly J?: string;
  readonly j?: string;
}

export function define(command: Command): void {
  addExample(
    command,
    'shoal mmchfileset fs0 projects --inode-limit 2M',
    'shoal mmchfileset fs0 -J /shoal/old -j archive',
  )
    .argument('<device>', 'the file system')
    .argument('[fileset]', 'its name')
    .option('-J <junction>', 'its path, instead of its name')
    .option('-j <name>', 'a new name; its path stays')
    .action(run);
  addAttributeOptions(command);
}

async function run(
  device: string,
  given: string | undefined,
  { J, ...options }: Options,
  command: Command,
): Promise<void> {
  if (Object.keys(options).length === 0) throw new Error('name an attribute to change; --help lists them');
  const { attributes, notes } = readAttributes(options);
  const subject = await readSubject(device);
  const { name } = await chosenFileset(subject, given, J);
  await subject.admin.call('changeFileset', { fileSystem: subject.fileSystem, name, newName: options.j, attributes });
  for (const note of notes) printNote(command, note);
  console.log(printable(`Fileset ${options.j ?? name} changed.`));
}
