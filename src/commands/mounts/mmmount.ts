import { resolve } from 'node:path';
import type { Command } from 'commander';
import { AdminClient } from '../../daemon/admin-client.js';
import { parseMountOptions } from '../../daemon/mount-options.js';
import { addExample, printNote } from '../arguments.js';
import { addNodeChoice, type NodeChoice } from '../nodes/node-choice.js';
import { addOptionList, giveOrder, meansAll, NO_REMOTE_NOTE, targetOf } from './orders.js';

export function define(command: Command): void {
  addExample(command, 'shoal mmmount all -a', 'shoal mmmount fs0 /mnt/archive -o ro,noexec -N node2');
  addNodeChoice(addOptionList(command))
    .argument('<device>', 'a file system, its default mount point, all or all_local')
    .argument('[mount-point]', "where to mount (default: the node's own mount point, or else the file system's)")
    .action(run);
}

async function run(
  device: string,
  mountPoint: string | undefined,
  { o: options = '', ...choice }: NodeChoice & { o?: string },
  command: Command,
): Promise<void> {
  const { notes } = parseMountOptions(options);
  if (device === 'all_remote') return printNote(command, NO_REMOTE_NOTE);
  if (mountPoint !== undefined && meansAll(device))
    throw new Error(`a mount point is for one file system, not ${device}`);
  if (mountPoint === '') throw new Error('the mount point is empty');
  const order = { target: targetOf(device), mountPoint: mountPoint && resolve(mountPoint), options };
  await giveOrder(command, new AdminClient(), choice, { action: 'mount', ...order });
  for (const note of notes) printNote(command, note);
}
