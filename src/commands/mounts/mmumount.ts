import type { Command } from 'commander';
import { AdminClient } from '../../daemon/admin-client.js';
import { addExample, printNote } from '../arguments.js';
import { addNodeChoice, type NodeChoice } from '../nodes/node-choice.js';
import { giveOrder, includesOwnCluster, NO_REMOTE_NOTE, targetOf } from './orders.js';

export function define(command: Command): void {
  addNodeChoice(addExample(command, 'shoal mmumount fs0 -a', 'shoal mmumount /gpfs/fs0 -f'))
    .argument('<device>', 'a file system, its mount point, all or all_local')
    .option('-f', 'unmount even if it is in use: calls on what is still open then fail')
    .option('-C <cluster>', 'on all nodes of this cluster; all_remote names none')
    .action(run);
}

async function run(
  device: string,
  { f: force = false, C, ...choice }: NodeChoice & { f?: boolean; C?: string },
  command: Command,
): Promise<void> {
  const admin = new AdminClient();
  const isRemote = C !== undefined && !includesOwnCluster((await admin.call('view', {})).config, C);
  if (isRemote || device === 'all_remote') return printNote(command, NO_REMOTE_NOTE);
  const nodes = C === undefined ? choice : { ...choice, a: true };
  await giveOrder(command, admin, nodes, { action: 'unmount', target: targetOf(device), force });
}
