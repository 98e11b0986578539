import type { Command } from 'commander';
import { addExample } from '../arguments.js';
import { addJobOptions, noteUnused, ONLY_METADATA, SCAN_MS } from '../disks/job-command.js';
import { printable } from '../text.js';
import { filesetNamed, readSubject } from './named-filesets.js';

export function define(command: Command): void {
  addExample(command, 'shoal mmunlinkfileset fs0 scratch && shoal mmdelfileset fs0 scratch -f')
    .argument('<device>', 'the file system')
    .argument('<fileset>', 'an unlinked fileset, without dependent filesets or snapshots of its own')
    .option('-f', 'with all its files; filesets that are linked in it are only unlinked')
    .action(run);
  addJobOptions(command, `no effect: ${ONLY_METADATA}`);
}

async function run(device: string, name: string, options: { f?: boolean }, command: Command): Promise<void> {
  const subject = await readSubject(device);
  const { admin, fileSystem } = subject;
  const { id } = filesetNamed(subject, name);
  await admin.call('deleteFileset', { fileSystem, name, force: options.f ?? false }, SCAN_MS);
  noteUnused(command, options, ['N', 'qos'], ONLY_METADATA);
  console.log(printable(`Fileset ${name} deleted.`));
  const { filesets } = await admin.call('catalog', { fileSystem });
  if (filesets.some((fileset) => fileset.id === id)) console.log('Its files stay in the snapshots that hold it.');
}
