import type { Command } from 'commander';
import { AdminClient } from '../../daemon/admin-client.js';
import { FILE_SYSTEM } from '../../join/steps.js';
import { addExample, parsePath } from '../arguments.js';
import { addHostOptions, diskOption, type HostOptions, planOf, printOutcome } from './host-options.js';

export function define(command: Command): void {
  addExample(command, 'shoal join TOKEN --disk /dev/sdb', 'shoal join TOKEN --mount /mnt/shared')
    .argument('<token>', 'as printed by `shoal init` or `shoal invite`')
    .addOption(diskOption())
    .option('--mount <directory>', "where this node mounts (default: the file system's mount point)", parsePath);
  addHostOptions(command)
    .option('--file-system <name>', `the one that gets the disks and is mounted (default: ${FILE_SYSTEM})`)
    .action(async (token: string, { fileSystem, ...options }: HostOptions & { fileSystem?: string }) => {
      const { joinCluster } = await import('../../join/short-way.js');
      const outcome = await joinCluster(new AdminClient(), token, { ...planOf(options), fileSystem });
      printOutcome(outcome, fileSystem ?? FILE_SYSTEM);
    });
}
