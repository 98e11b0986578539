import type { Command } from 'commander';
import { AdminClient } from '../../daemon/admin-client.js';
import { addExample } from '../arguments.js';
import { addNodeChoice, chosenNodes, type NodeChoice, switchNodes } from './node-choice.js';

export function define(command: Command): void {
  addNodeChoice(addExample(command, 'shoal mmshutdown -N node2,node3')).action(async (choice: NodeChoice) => {
    const admin = new AdminClient();
    const nodes = await chosenNodes(admin, await admin.call('view', {}), choice);
    await switchNodes(admin, nodes, false);
    for (const { name } of nodes) console.log(`${name} is down.`);
  });
}
