import { randomBytes } from 'node:crypto';
import { ClusterConfig } from '../../cluster/membership/config.generated.js';
import { checkFormat, nameOf } from '../../cluster/membership/config-rules.js';
import { firstConfig } from '../../cluster/membership/first-config.js';
import { DEFAULT_SETTINGS, type Settings } from '../../cluster/membership/settings.js';
import { isUp } from '../../cluster/space/space.js';
import { checkFileSystem } from '../maintenance/fsck/fsck.js';
import { addNode, createFileSystem, createNsd } from '../node/set-up.js';
import type { AdminHandlers } from './admin-calls.js';
import type { NodeReport } from './daemon.generated.js';
import { nodeNamed } from './names.js';
import { askReport, setNodesRunning } from './remote-control.js';
import type { Service } from './service.js';
import { checkSettings } from './setting-rules.js';
import { inTime } from './waiting.js';

const COMMIT_MS = 10_000;
const SILENT: NodeReport = { state: 'down', mounted: [], changing: false, problem: '' };

/** `shutDown` resolves, shortly before the process ends, with whether everything was committed. */
export function adminHandlers(service: Service, shutDown: () => Promise<boolean>): AdminHandlers {
  const { identity, state } = service.options;
  const { peerId } = identity;
  const { port } = service;
  const idOf = (name: string): number => nodeNamed(service.member().config, name).id;
  const enter = (config: ClusterConfig): Promise<void> => {
    checkFormat(config.format);
    const self = config.nodes.find((node) => node.peerId === peerId)?.id;
    if (!self) throw new Error(`this node has not been added to cluster ${config.name}`);
    return service.enter({ self, config });
  };
  return {
    identity() {
      const { member, mounts } = state.values;
      return { pid: process.pid, peerId, port, clusterId: member?.config.id, mounts };
    },
    createCluster({ name, nodeName, host, settings = {} }) {
      checkSettings(settings);
      const id = `${randomBytes(8).readBigUInt64BE() >> 1n}`;
      const config = firstConfig({ name, id, node: { name: nodeName, peerId, host, port }, settings });
      return service.enter({ self: 1, config });
    },
    addNode: (added) => addNode(service.running(), added),
    join: ({ config }) => enter(ClusterConfig.decode(ClusterConfig.encode(config))),
    clusterAt: (address) => service.joinClient().clusterAt(address),
    async joinThrough({ member, name, host, quorum }) {
      // Otherwise the other cluster would be left with a node that never comes.
      if (state.values.member)
        throw new Error(`this node already belongs to cluster ${state.values.member.config.name}`);
      await enter(await service.joinClient().apply(member, { name, host, port, quorum }));
    },
    createNsd: (nsd) => createNsd(service.running(), nsd),
    createFileSystem: (wanted) => createFileSystem(service.running(), wanted),
    async setRootOwner({ fileSystem: name, uid, gid }) {
      const { fileSystem, volume } = service.host(name);
      await fileSystem.setAttributes(fileSystem.root, { uid, gid });
      await volume.commit();
    },
    async changeSettings(settings) {
      checkSettings(settings);
      await service.running().membership.change((config) => applySettings(config, settings));
    },
    mount: ({ fileSystem, mountPoint }) => service.mount({ fileSystem, mountPoint }),
    async unmount({ fileSystem, untilRestart = false }) {
      const { volume } = service.host(fileSystem);
      await service.unmount(fileSystem, untilRestart);
      await inTime(COMMIT_MS, `${fileSystem} is unmounted, but its last changes are not committed`, volume.commit());
    },
    shutdown: async () => ({ committed: await shutDown() }),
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
    check: ({ fileSystem, repair }) => checkFileSystem(service.host(fileSystem), { repair }),

    view() {
      const { self, config } = service.member();
      const report = service.report();
      const clusterManager = report.state === 'active' ? service.running().membership.manager() : 0;
      const upDisks = config.nsds.filter((disk) => isUp(config, disk)).map(({ id }) => id);
      return { self, config, report, clusterManager, upDisks };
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
    groupState: ({ fileSystem, timeoutMs }) => service.host(fileSystem).groupState(timeoutMs),
    usage({ fileSystem, timeoutMs }) {
      const usage = service.host(fileSystem).volume.call((session) => session.usage());
      return inTime(timeoutMs, `the manager of ${fileSystem} does not answer: quorum may be lost`, usage);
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
