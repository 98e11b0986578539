/** `-a` and `-N`, as the commands on nodes take them. */
import { type Command, Option } from 'commander';
import type { NodeConfig } from '../../../cluster/membership/config.generated.js';
import type { LocalView } from '../../daemon/admin-calls.js';
import type { AdminClient } from '../../daemon/admin-client.js';
import { parseNodeList } from '../arguments.js';
import { resolveNodes } from '../node-list.js';

export const NODE_LIST_HELP = 'names, numbers or classes, separated by commas, or a file of them';

export interface NodeChoice {
  readonly a?: boolean;
  readonly N?: string[];
}

export function addNodeChoice(command: Command): Command {
  return command
    .addOption(new Option('-a', 'all nodes').conflicts('N'))
    .option('-N <nodes>', `${NODE_LIST_HELP} (default: this node)`, parseNodeList);
}

export function chosenNodes(admin: AdminClient, view: LocalView, { a, N }: NodeChoice): Promise<NodeConfig[]> {
  return namedNodes(admin, view, N ?? [a ? 'all' : 'localhost']);
}

export async function namedNodes(admin: AdminClient, view: LocalView, words: readonly string[]): Promise<NodeConfig[]> {
  const reports = words.some((word) => word.toLowerCase() === 'mount')
    ? await admin.call('nodeReports', {})
    : undefined;
  const mount = reports?.filter(({ mounted }) => mounted.length > 0).map(({ id }) => id);
  return resolveNodes(view.config, words, { localhost: [view.self], mount });
}

export async function switchNodes(admin: AdminClient, nodes: readonly NodeConfig[], running: boolean): Promise<void> {
  const problems = await admin.call('setRunning', { running, nodes: nodes.map(({ name }) => name) });
  if (problems.length > 0) throw new Error(problems.join('; '));
}
