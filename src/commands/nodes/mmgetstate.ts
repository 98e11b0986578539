import type { Command } from 'commander';
import type { NodeConfig } from '../../../cluster/membership/config.generated.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { addExample, addListingOptions, printNote } from '../arguments.js';
import { majorityOf, viewOrSaved } from '../cluster-facts.js';
import { type Column, type Form, formatFacts, formatReport, formatTable, section } from '../table.js';
import { addNodeChoice, chosenNodes, type NodeChoice } from './node-choice.js';

interface Options extends Form, NodeChoice {
  readonly L?: boolean;
  readonly s?: boolean;
  readonly v?: boolean;
}

export function define(command: Command): void {
  addListingOptions(addNodeChoice(addExample(command, 'shoal mmgetstate -aL', 'shoal mmgetstate -N quorumnodes -s')))
    .option('-L', 'also the quorum, the quorum nodes that are up, and the number of nodes')
    .option('-s', 'also a summary of the whole cluster')
    .option('-v', 'has no effect: there are no intermediate messages to show')
    .action((options: Options) => run(command, options));
}

async function run(command: Command, { a, N, L = false, s, v, ...form }: Options): Promise<void> {
  const admin = new AdminClient();
  const view = await viewOrSaved(admin);
  const { self, config, report, daemonRuns } = view;
  const nodes = await chosenNodes(admin, view, { a, N });
  // An active node's configuration says who is up, with no wait for those that are not.
  const isWide = s || nodes.some(({ id }) => id !== self);
  const reports = daemonRuns && (isWide || report.state !== 'active') ? await admin.call('nodeReports', {}) : undefined;
  const stateOf = ({ id, incarnation }: NodeConfig): string => {
    if (id === self) return report.state;
    if (!daemonRuns) return 'unknown';
    return reports?.find((other) => other.id === id)?.state ?? (incarnation > 0 ? 'active' : 'down');
  };
  const quorumNodes = config.nodes.filter(({ quorum }) => quorum);
  const nodesUp = quorumNodes.filter((node) => ['active', 'arbitrating'].includes(stateOf(node))).length;
  const columns: Column<NodeConfig>[] = [
    { title: 'Node number', value: ({ id }) => id },
    { field: 'nodeName', title: 'Node name', value: ({ name }) => name },
    { field: 'nodeNumber', value: ({ id }) => id },
    { field: 'state', value: stateOf },
    { field: 'quorum', title: L && 'Quorum', value: () => majorityOf(quorumNodes.length) },
    { field: 'nodesUp', title: L && 'Nodes up', value: () => nodesUp },
    { field: 'totalNodes', title: L && 'Total nodes', value: () => config.nodes.length },
    { title: 'State', value: stateOf },
    { field: 'remarks', title: L && 'Remarks', value: ({ quorum }) => (quorum ? 'quorum node' : '') },
    { field: 'cnfsState', value: () => '(undefined)' },
  ];
  const active = config.nodes.filter((node) => stateOf(node) === 'active');
  const summary: Column<undefined>[] = [
    { field: 'nodesDefined', title: 'Number of nodes defined in the cluster', value: () => config.nodes.length },
    { field: 'localNodesActive', title: 'Number of local nodes active in the cluster', value: () => active.length },
    { field: 'remoteNodesJoined', title: 'Number of remote nodes joined in this cluster', value: () => 0 },
    {
      field: 'quorumNodesDefined',
      title: 'Number of quorum nodes defined in the cluster',
      value: () => quorumNodes.length,
    },
    {
      field: 'quorumNodesActive',
      title: 'Number of quorum nodes active in the cluster',
      value: () => active.filter(({ quorum }) => quorum).length,
    },
    { field: 'quorum', value: () => majorityOf(quorumNodes.length) },
    { field: 'quorumAchieved', value: () => (active.length > 0 ? 'yes' : 'no') },
  ];
  const verdict = `Quorum = ${majorityOf(quorumNodes.length)}, Quorum ${active.length > 0 ? '' : 'not '}achieved`;
  const sections = [section('', columns, nodes), ...(s ? [section('summary', summary, [undefined])] : [])];
  const text = (): string =>
    formatTable(columns, nodes) + (s ? `\n\n${formatFacts(summary, undefined)}\n${verdict}` : '');
  console.log(formatReport('mmgetstate', form, sections, text));
  if (v) printNote(command, '-v has no effect: there are no intermediate messages to show');
}
