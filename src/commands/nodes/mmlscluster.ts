import type { Command } from 'commander';
import { isLost, isManagerNode } from '../../../cluster/membership/cluster-view.js';
import type { ClusterConfig, NodeConfig } from '../../../cluster/membership/config.generated.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { addExample, addListingOptions } from '../arguments.js';
import { viewOrSaved } from '../cluster-facts.js';
import { type Column, emptyColumns, type Form, formatFacts, formatReport, formatTable, section } from '../table.js';

const SUMMARY: Column<ClusterConfig>[] = [
  { field: 'clusterName', title: 'Cluster name', value: ({ name }) => name },
  { field: 'clusterId', title: 'Cluster id', value: ({ id }) => id },
  { field: 'uidDomain', title: 'UID domain', value: ({ name }) => name },
  { field: 'rshPath' },
  { field: 'rshSudoWrapper', value: () => 'no' },
  { field: 'rcpPath' },
  { field: 'rcpSudoWrapper', value: () => 'no' },
  { field: 'repositoryType', title: 'Repository type', value: () => 'CCR' },
  { field: 'primaryServer', value: ({ nodes }) => nodes.find(({ quorum }) => quorum)?.name ?? '' },
  { field: 'secondaryServer' },
];

const NODES: Column<NodeConfig>[] = [
  { field: 'nodeNumber', title: 'Node', value: ({ id }) => id },
  { field: 'daemonNodeName', title: 'Daemon node name', value: ({ name }) => name },
  { field: 'ipAddress', title: 'IP address', value: ({ host }) => host },
  { title: 'Port', value: ({ port }) => port },
  { field: 'adminNodeName', title: 'Admin node name', value: ({ name, adminName }) => adminName || name },
  { field: 'designation', value: (node) => designationOf(node).replace('-m', 'M') },
  { title: 'Designation', value: (node) => (isLost(node) ? '(lost)' : designationOf(node)) },
  ...emptyColumns('otherNodeRoles adminLoginName otherNodeRolesAlias'),
];

const EMPTY_SECTIONS = Object.entries({
  cnfsSummary: 'cnfsSharedRoot cnfsMoundPort cnfsNFSDprocs cnfsReboot cnfsMonitorEnabled cnfsGanesha',
  cnfsNode: 'nodeNumber daemonNodeName ipAddress cnfsState cnfsGroupId cnfsIplist',
  cesSummary: 'cesSharedRoot EnabledServices logLevel addressPolicy',
  cesNode: 'nodeNumber daemonNodeName ipAddress cesGroup cesState cesIpList',
  cloudGatewayNode: 'nodeNumber daemonNodeName',
}).map(([name, fields]) => section(name, emptyColumns(fields), []));

function designationOf(node: NodeConfig): string {
  return [node.quorum && 'quorum', isManagerNode(node) && 'manager'].filter(Boolean).join('-');
}

export function define(command: Command): void {
  addListingOptions(addExample(command, 'shoal mmlscluster')).action(async (form: Form) => {
    const { config } = await viewOrSaved(new AdminClient());
    const sections = [section('clusterSummary', SUMMARY, [config]), section('clusterNode', NODES, config.nodes)];
    const text = (): string => `${formatFacts(SUMMARY, config)}\n\n${formatTable(NODES, config.nodes)}`;
    console.log(formatReport('mmlscluster', form, [...sections, ...EMPTY_SECTIONS], text));
  });
}
