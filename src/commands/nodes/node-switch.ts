/** What `mmstartup` and `mmshutdown` share. */
import { type Command, Option } from 'commander';
import type { NodeConfig } from '../../../cluster/membership/config.generated.js';
import type { LocalView } from '../../daemon/admin-calls.js';
import type { AdminClient } from '../../daemon/admin-client.js';
import { nodeNamed } from '../../daemon/names.js';
import { parseNodeList } from '../arguments.js';

export interface NodeChoice {
  readonly a?: boolean;
  readonly N?: string[];
}

export function addNodeChoice(command: Command): Command {
  return command
    .addOption(new Option('-a', 'all nodes').conflicts('N'))
    .option('-N <nodes>', 'names or numbers, separated by commas (default: this node)', parseNodeList);
}

export function chosenNodes({ self, config }: LocalView, { a, N }: NodeChoice): NodeConfig[] {
  if (N && !N.includes('all')) return [...new Set(N.map((name) => nodeNamed(config, name)))];
  return config.nodes.filter(({ id }) => a || N || id === self);
}

export async function switchNodes(admin: AdminClient, nodes: readonly NodeConfig[], running: boolean): Promise<void> {
  const problems = await admin.call('setRunning', { running, nodes: nodes.map(({ name }) => name) });
  if (problems.length > 0) throw new Error(problems.join('; '));
}
