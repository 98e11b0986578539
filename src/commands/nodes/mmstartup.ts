import type { Command } from 'commander';
import { AdminClient } from '../../daemon/admin-client.js';
import { ensureDaemon } from '../../daemon/launch.js';
import { poll } from '../../daemon/waiting.js';
import { addExample } from '../arguments.js';
import { viewOrSaved } from '../cluster-facts.js';
import { addNodeChoice, chosenNodes, type NodeChoice, switchNodes } from './node-choice.js';

/** Without quorum a node stays `arbitrating`, which is no failure of its start. */
const JOIN_MS = 3000;

export function define(command: Command): void {
  addNodeChoice(addExample(command, 'shoal mmstartup -a')).action(run);
}

async function run(choice: NodeChoice): Promise<void> {
  const admin = new AdminClient();
  const view = await viewOrSaved(admin).catch((error) => {
    throw error.code === 'no-daemon' ? new Error(`${admin.home} holds no node of a cluster: set SHOAL_HOME`) : error;
  });
  const nodes = await chosenNodes(admin, view, choice);
  const isChosen = (id: number): boolean => nodes.some((node) => node.id === id);
  if (isChosen(view.self)) await ensureDaemon(admin.home);
  await switchNodes(admin, nodes, true);
  let states = new Map<number, string>();
  await poll(JOIN_MS, async () => {
    states = new Map((await admin.call('nodeReports', {})).map(({ id, state }) => [id, state]));
    return nodes.every(({ id }) => states.get(id) === 'active');
  });
  for (const { id, name } of nodes) console.log(`${name} is ${states.get(id)}.`);
}
