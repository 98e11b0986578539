import { type Command, Option } from 'commander';
import { AdminClient } from '../../daemon/admin-client.js';
import { addExample, parseNodeList, printNote } from '../arguments.js';
import { NODE_LIST_HELP, type NodeChoice, namedNodes } from './node-choice.js';

/** Beyond the daemon's own wait for the metadata to move. */
const DELETE_MS = 900_000;

export function define(command: Command): void {
  addExample(command, 'shoal mmdelnode -N node4,node5')
    .usage('{-a | -N nodes | -f}')
    .option('-N <nodes>', `${NODE_LIST_HELP}; those that run are shut down first`, parseNodeList)
    .addOption(new Option('-a', 'all nodes, which ends a cluster that has no NSDs left').conflicts('N'))
    .addOption(new Option('-f', 'on a node that was deleted in its absence: forget the cluster').conflicts(['a', 'N']))
    .action(async ({ a, N, f }: NodeChoice & { f?: boolean }) => {
      if (!a && !N && !f) throw new Error('name the nodes with -N, or give -a for all');
      const admin = new AdminClient();
      const view = await admin.call('view', {});
      if (f) {
        await admin.call('forgetCluster', { wait: true });
        console.log(`This node no longer belongs to cluster ${view.config.name}.`);
        return;
      }
      const nodes = await namedNodes(admin, view, N ?? ['all']);
      const request = nodes.length === view.config.nodes.length ? {} : { nodes: nodes.map(({ id }) => id) };
      for (const note of await admin.call('deleteNodes', request, DELETE_MS)) printNote(command, note);
      for (const { name } of nodes) console.log(`${name} was deleted from cluster ${view.config.name}.`);
    });
}
