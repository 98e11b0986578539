import type { Command } from 'commander';
import { AdminClient } from '../../daemon/admin-client.js';
import { addExample } from '../arguments.js';
import { namedNodes } from './node-choice.js';

export function define(command: Command): void {
  addExample(command, 'shoal mmchmgr fs0 node2', 'shoal mmchmgr -c node3')
    .usage('{device | -c} [node]')
    .argument('[device]', 'the file system whose manager is to move')
    .argument('[node]', 'the new manager (default: another one that is able)')
    .option('-c', 'move the cluster manager')
    .action(async (first: string | undefined, second: string | undefined, { c = false }) => {
      if (c ? second !== undefined : first === undefined) throw new Error('give either a file system or -c');
      const admin = new AdminClient();
      const word = c ? first : second;
      const nodes = word === undefined ? [] : await namedNodes(admin, await admin.call('view', {}), [word]);
      if (nodes.length > 1) throw new Error(`${word} names more than one node`);
      const manager = await admin.call('moveManager', { fileSystem: c ? undefined : first, to: nodes[0]?.name });
      console.log(`${manager} is the ${c ? 'cluster manager' : `manager of ${first}`}.`);
    });
}
