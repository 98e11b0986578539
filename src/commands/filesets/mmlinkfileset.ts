import { basename, dirname, resolve } from 'node:path';
import type { Command } from 'commander';
import { addExample } from '../arguments.js';
import { printable } from '../text.js';
import { filesetNamed, inodeOfPath, readSubject } from './named-filesets.js';

export function define(command: Command): void {
  addExample(command, 'shoal mmlinkfileset fs0 projects -J /shoal/projects')
    .argument('<device>', 'the file system')
    .argument('<fileset>', 'an unlinked fileset')
    .option('-J <junction>', "a new path in this node's mount (default: the fileset's name, in the current directory)")
    .action(run);
}

async function run(device: string, name: string, { J: path = name }: { J?: string }): Promise<void> {
  const subject = await readSubject(device);
  filesetNamed(subject, name);
  const directory = await inodeOfPath(subject, dirname(path));
  const junction = Buffer.from(basename(path)).toString('latin1');
  await subject.admin.call('linkFileset', { fileSystem: subject.fileSystem, name, directory, junction });
  console.log(printable(`Fileset ${name} linked at ${resolve(path)}`));
}
