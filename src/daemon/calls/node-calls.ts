import { isManagerNode } from '../../../cluster/membership/cluster-view.js';
import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import { nameOf } from '../../../cluster/membership/config-rules.js';
import type { Settings } from '../../../cluster/membership/settings.js';
import type { NodeId } from '../../../cluster/rpc/transport.js';
import { messageOf } from '../../../cluster/runtime/runtime.js';
import { changeNodes, type NodeChange } from '../../roster/change-nodes.js';
import type { ForceOrder } from '../../roster/force-quorum.js';
import type { Survey } from '../../roster/survivor.js';
import type { Handlers, None, OnFileSystem } from '../admin-calls.js';
import type { NodeReport } from '../daemon.generated.js';
import { asSurvivor, type ForceReport, forceQuorum } from '../forced-quorum.js';
import { nodeNamed } from '../names.js';
import { removeAllNodes, removeNodes } from '../node-removal.js';
import { answeringAmong, askReport, setNodesRunning } from '../remote-control.js';
import type { Service } from '../service.js';
import { applyChanges, type SettingChange, type SettingScope } from '../setting-rules.js';

const SILENT: NodeReport = { state: 'down', mounted: [], changing: false, problem: '' };

export interface NodeCalls {
  changeSettings(request: Partial<Settings>): void;
  changeConfig(request: SettingScope & { changes: readonly SettingChange[] }): void;
  /** Starts or stops the service of nodes, by default this one. Their processes stay. Returns what went wrong. */
  setRunning(request: { running: boolean; nodes?: readonly string[] }): string[];
  expel(request: { node: string; keepOut: boolean }): void;
  readmit(request: { node: string }): void;
  /** Moves a file system's manager, or else the cluster's. Returns the new manager's name. */
  moveManager(request: Partial<OnFileSystem> & { to?: string }): string;
  /** Asks every node, in the order of the configuration. One that does not answer is `down`. */
  nodeReports(request: None): (NodeReport & { id: NodeId })[];
  /** The newest configuration and the voters of the cluster group. Needs quorum. */
  clusterState(request: None): { config: ClusterConfig; voters: NodeId[] };
  /** Returns notes for the administrator. */
  changeNodes(request: { changes: readonly NodeChange[] }): string[];
  /** Without `nodes`, all of them. Returns notes for the administrator. */
  deleteNodes(request: { nodes?: readonly NodeId[] }): string[];
  /** Refused on an active node. Another node must not wait, since the connection to it ends. */
  forgetCluster(request: { wait: boolean }): void;
  forceQuorum(request: ForceOrder): ForceReport;
  /** Those of the nodes whose daemons this one reaches. */
  answeringNodes(request: { nodes: readonly NodeId[] }): NodeId[];
  /** The steps of `forceQuorum` on one node, which must be shut down. */
  surveyStores(request: None): Survey;
  adoptForcedConfig(request: { config: ClusterConfig }): void;
  /** A file system's group, or else the cluster's. */
  forceGroup(request: { fileSystem?: number }): void;
}

export function nodeHandlers(service: Service): Handlers<NodeCalls> {
  const idOf = (name: string): number => nodeNamed(service.member().config, name).id;
  const changeConfig: Handlers<NodeCalls>['changeConfig'] = async ({ changes, ...scope }) => {
    await service.running().membership.change((config) => applyChanges(config, changes, scope));
  };
  return {
    changeConfig,
    changeSettings: (settings) =>
      changeConfig({ changes: Object.entries(settings).map(([name, value]) => ({ name, text: `${value}` })) }),
    setRunning({ running, nodes }) {
      const { self, config } = service.member();
      const named = nodes?.map((name) => nodeNamed(config, name)) ?? config.nodes.filter(({ id }) => id === self);
      return setNodesRunning(service, [...new Set(named)], running);
    },
    expel: ({ node, keepOut }) => service.running().membership.expel(idOf(node), keepOut),
    readmit: ({ node }) => service.running().membership.readmit(idOf(node)),
    async moveManager({ fileSystem, to }) {
      const target = to === undefined ? 0 : idOf(to);
      const manager = await (fileSystem === undefined
        ? moveClusterManager(service, target)
        : moveFileSystemManager(service, fileSystem, target));
      return nameOf(service.member().config, manager);
    },
    nodeReports: () =>
      Promise.all(
        service.member().config.nodes.map(async ({ id }) => ({ ...((await askReport(service, id)) ?? SILENT), id })),
      ),
    async clusterState() {
      const { membership } = service.running();
      const voters = await membership.voters();
      return { config: membership.config(), voters };
    },
    changeNodes: ({ changes }) => changeNodes(service.running(), changes),
    deleteNodes: ({ nodes }) => (nodes ? removeNodes(service, nodes) : removeAllNodes(service)),
    async forgetCluster({ wait }) {
      if (service.report().state === 'active') {
        throw new Error('this node is active: delete it from another node with -N, or shut it down first');
      }
      if (wait) await service.forget();
      else service.forget().catch((error) => service.options.runtime.log.error(messageOf(error)));
    },
    forceQuorum: (order) => forceQuorum(service, order),
    answeringNodes: ({ nodes }) => answeringAmong(service, nodes),
    surveyStores: () => asSurvivor(service, (survivor) => survivor.survey()),
    adoptForcedConfig: ({ config }) => asSurvivor(service, (survivor) => survivor.adopt(config)),
    forceGroup: ({ fileSystem }) =>
      asSurvivor(service, (survivor) =>
        fileSystem === undefined ? survivor.forceCluster() : survivor.forceFileSystem(fileSystem),
      ),
  };
}

/** With `to` 0, to any other active quorum node. */
async function moveClusterManager(service: Service, to: number): Promise<number> {
  const { membership } = service.running();
  const voters = await membership.voters();
  const others = membership.config().nodes.filter(({ id }) => voters.includes(id) && id !== membership.manager());
  const target = to || others.find(({ incarnation }) => incarnation > 0)?.id;
  if (!target) throw new Error('no other quorum node is active');
  await membership.moveManager(target);
  return target;
}

/** With `to` 0, to another active member: a manager node if there is one. */
async function moveFileSystemManager(service: Service, fileSystem: string, to: number): Promise<number> {
  const host = service.host(fileSystem);
  const node = service.member().config.nodes.find(({ id }) => id === to);
  if (node && !host.context.fileSystem().members.includes(to)) {
    throw new Error(`${node.name} holds no copy of the metadata of ${fileSystem}, so it cannot be its manager`);
  }
  if (node?.incarnation === 0) throw new Error(`${node.name} is not active`);
  const group = node ? undefined : await host.groupState(0);
  const others = service.member().config.nodes.filter(({ id }) => group?.voters.includes(id) && id !== group.manager);
  return host.moveManager(to || (others.find((other) => other.incarnation > 0 && isManagerNode(other))?.id ?? 0));
}
