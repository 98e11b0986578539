import { type Command, Option } from 'commander';
import { AdminClient } from '../../daemon/admin-client.js';
import { allFinished } from '../../daemon/waiting.js';
import { addExample, addListingOptions, parseNodeList } from '../arguments.js';
import { type Form, formatReport, section } from '../table.js';
import { NODE_LIST_HELP, namedNodes } from './node-choice.js';

interface Options extends Form {
  readonly N?: string[];
  readonly list?: boolean;
  readonly reset?: boolean;
  readonly once?: boolean;
}

export function define(command: Command): void {
  addListingOptions(addExample(command, 'shoal mmexpelnode -N node3', 'shoal mmexpelnode -r -N node3'))
    .option('-N <nodes>', NODE_LIST_HELP, parseNodeList)
    .addOption(new Option('-l, --list', 'list the nodes that are kept out').conflicts(['N', 'reset', 'once']))
    .addOption(new Option('-r, --reset', 'let the nodes join again').conflicts('once'))
    .option('-o, --once', 'expel the nodes, but let them rejoin by themselves')
    .action(run);
}

async function run({ N, list, reset, once, ...form }: Options): Promise<void> {
  if (!list && (form.Y || form.json)) throw new Error('-Y and --json go with -l');
  if (!N && !list) throw new Error('name the nodes with -N, or list the expelled ones with -l');
  const admin = new AdminClient();
  const { config } = await admin.call('clusterState', {});
  const expelled = config.nodes.filter((node) => node.expelled);
  if (!N) {
    const names = expelled.map(({ name }) => name);
    const sections = [section('', [{ field: 'nodeName', value: (name) => name }], names)];
    console.log(formatReport('mmexpelnode', form, sections, () => names.join('\n') || 'No node is expelled.'));
    return;
  }
  const named = await namedNodes(admin, { ...(await admin.call('view', {})), config }, N);
  const isAll = named.length === config.nodes.length;
  if (isAll && !reset && !once) throw new Error('that would keep every node out; mmshutdown -a stops them all');
  const nodes = reset && isAll ? expelled : named;
  await allFinished(
    nodes.map(async ({ name: node }) => {
      await (reset ? admin.call('readmit', { node }) : admin.call('expel', { node, keepOut: !once }));
      console.log(reset ? `${node} may join again.` : `${node} was expelled${once ? ' and may rejoin' : ''}.`);
    }),
  );
}
