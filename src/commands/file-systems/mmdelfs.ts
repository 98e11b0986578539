import type { Command } from 'commander';
import { AdminClient } from '../../daemon/admin-client.js';
import { addExample } from '../arguments.js';
import { withoutDev } from './attribute-flags.js';

export function define(command: Command): void {
  addExample(command, 'shoal mmumount scratch -a && shoal mmdelfs scratch')
    .argument('<device>', 'the file system, which must not be mounted anywhere')
    .option('-p', 'go ahead although some of its disks are down')
    .action(run);
}

async function run(fileSystem: string, { p = false }: { p?: boolean }): Promise<void> {
  const { freed } = await new AdminClient().call('deleteFileSystem', { fileSystem, despiteDownDisks: p });
  console.log(`File system ${withoutDev(fileSystem)} is deleted, with all its files. These NSDs are free again:`);
  for (const name of freed) console.log(`    ${name}`);
}
