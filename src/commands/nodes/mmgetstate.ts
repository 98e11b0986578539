import type { Command } from 'commander';
import type { NodeConfig } from '../../../cluster/membership/config.generated.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { addExample, addListingOptions } from '../arguments.js';
import { majorityOf, viewOrSaved } from '../cluster-facts.js';
import { type Column, type Form, formatListing } from '../table.js';

export function define(command: Command): void {
  addListingOptions(addExample(command, 'shoal mmgetstate -aL'))
    .option('-a', 'all nodes, not just this one')
    .option('-L', 'also the quorum, the quorum nodes that are up, and the number of nodes')
    .action(run);
}

async function run({ a = false, L = false, ...form }: Form & { a?: boolean; L?: boolean }): Promise<void> {
  const admin = new AdminClient();
  const { self, config, report, daemonRuns } = await viewOrSaved(admin);
  // An active node's configuration says who is up, with no wait for those that are not.
  const reports = daemonRuns && (a || report.state !== 'active') ? await admin.call('nodeReports', {}) : undefined;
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
  const nodes = config.nodes.filter(({ id }) => a || id === self);
  console.log(formatListing('mmgetstate', form, columns, nodes));
}
