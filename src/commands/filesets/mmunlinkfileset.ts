import type { Command } from 'commander';
import { addExample } from '../arguments.js';
import { printable } from '../text.js';
import { chosenFileset, readSubject } from './named-filesets.js';

export function define(command: Command): void {
  addExample(command, 'shoal mmunlinkfileset fs0 projects', 'shoal mmunlinkfileset fs0 -J /shoal/projects -f')
    .argument('<device>', 'the file system')
    .argument('[fileset]', 'its name')
    .option('-J <junction>', 'its path, instead of its name')
    .option('-f', 'even if files are open in it or below it; their descriptors get ESTALE')
    .action(run);
}

async function run(device: string, given: string | undefined, { J, f }: { J?: string; f?: boolean }): Promise<void> {
  const subject = await readSubject(device);
  const { name } = await chosenFileset(subject, given, J);
  await subject.admin.call('unlinkFileset', { fileSystem: subject.fileSystem, name, force: f ?? false });
  console.log(printable(`Fileset ${name} unlinked.`));
}
