import type { Command } from 'commander';
import { AdminClient } from '../../daemon/admin-client.js';
import { FILE_SYSTEM } from '../../join/steps.js';
import { addExample, parsePath } from '../arguments.js';
import { addHostOptions, diskOption, type HostOptions, planOf, printOutcome } from './host-options.js';
import { printInvitation, ttlOption } from './invite.js';

interface Options extends HostOptions {
  readonly mount: string;
  readonly clusterName?: string;
  readonly ttl: number;
}

export function define(command: Command): void {
  addExample(
    command,
    'shoal init --disk /dev/sdb --mount /shoal',
    'shoal init --disk /srv/shoal.img --disk-size 20G --mount /shoal --address 192.0.2.11',
  )
    .addOption(diskOption().makeOptionMandatory())
    .requiredOption('--mount <directory>', 'where this node, and by default every other, mounts fs0', parsePath);
  addHostOptions(command)
    .option('--cluster-name <name>', "the cluster's name (default: this node's)")
    .addOption(ttlOption())
    .action(async (options: Options) => {
      const { initCluster } = await import('../../join/short-way.js');
      const admin = new AdminClient();
      const plan = { ...planOf(options), mountPoint: options.mount, clusterName: options.clusterName };
      printOutcome(await initCluster(admin, plan), FILE_SYSTEM);
      await printInvitation(admin, options.ttl);
    });
}
