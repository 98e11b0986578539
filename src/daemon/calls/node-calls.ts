import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import { nameOf } from '../../../cluster/membership/config-rules.js';
import { DEFAULT_SETTINGS, type Settings } from '../../../cluster/membership/settings.js';
import type { NodeId } from '../../../cluster/rpc/transport.js';
import type { Handlers, None, OnFileSystem } from '../admin-calls.js';
import type { NodeReport } from '../daemon.generated.js';
import { nodeNamed } from '../names.js';
import { askReport, setNodesRunning } from '../remote-control.js';
import type { Service } from '../service.js';
import { checkSettings } from '../setting-rules.js';

const SILENT: NodeReport = { state: 'down', mounted: [], changing: false, problem: '' };

export interface NodeCalls {
  changeSettings(request: Partial<Settings>): void;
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
}

export function nodeHandlers(service: Service): Handlers<NodeCalls> {
  const idOf = (name: string): number => nodeNamed(service.member().config, name).id;
  return {
    async changeSettings(settings) {
      checkSettings(settings);
      await service.running().membership.change((config) => applySettings(config, settings));
    },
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
  };
}

function applySettings(config: ClusterConfig, settings: Partial<Settings>): void {
  for (const [name, value] of Object.entries(settings)) {
    config.settings = config.settings.filter((setting) => setting.name !== name);
    if (value !== DEFAULT_SETTINGS[name as keyof Settings]) config.settings.push({ name, value: `${value}` });
  }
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

function moveFileSystemManager(service: Service, fileSystem: string, to: number): Promise<number> {
  const host = service.host(fileSystem);
  const node = service.member().config.nodes.find(({ id }) => id === to);
  if (node && !host.context.fileSystem().members.includes(to)) {
    throw new Error(`${node.name} holds no copy of the metadata of ${fileSystem}, so it cannot be its manager`);
  }
  if (node?.incarnation === 0) throw new Error(`${node.name} is not active`);
  return host.moveManager(to);
}
