/** The daemons' part in `mmchnode --nonquorum --force`. The reasoning is in src/roster/force-quorum.ts. */
import { join } from 'node:path';
import { isLost } from '../../cluster/membership/cluster-view.js';
import { ClusterConfig, type NodeConfig } from '../../cluster/membership/config.generated.js';
import { nameOf } from '../../cluster/membership/config-rules.js';
import { hasCode } from '../../cluster/rpc/method.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { diskStores } from '../../cluster/storage/disk-stores.js';
import { carryOut, type FileSystemFate, type ForceOrder, planForce, quorumExists } from '../roster/force-quorum.js';
import { type Survivor, survivorOn } from '../roster/survivor.js';
import { callOn } from './forwarding.js';
import { HOME_FILES } from './home.js';
import { answeringAmong, askReport, setNodesRunning } from './remote-control.js';
import type { Service } from './service.js';

/** Room for an election, should the nodes have been lost a moment ago. */
const QUORUM_MS = 5000;
const STEP_MS = 120_000;

export interface ForceReport {
  readonly fileSystems: readonly FileSystemFate[];
  /** What went wrong as the survivors were shut down and started. */
  readonly problems: readonly string[];
}

export async function forceQuorum(service: Service, order: ForceOrder): Promise<ForceReport> {
  const { self, config } = service.member();
  if (order.lost.includes(self)) throw new Error('this node is among those named: run the command on a survivor');
  const staying = config.nodes.filter((node) => !isLost(node) && !order.lost.includes(node.id));
  const [hasQuorum] = await Promise.all([hasAllQuorums(service, order), checkPresence(service, staying, order.lost)]);
  if (hasQuorum) throw quorumExists();

  const reports = await Promise.all(staying.map(({ id }) => askReport(service, id)));
  const problems = await setNodesRunning(service, staying, false);
  await answeringAmong(
    service,
    staying.map(({ id }) => id),
  );
  const survivors = new Map(staying.map(({ id }) => [id, remoteSurvivor(service, id)]));
  const plan = await planForce(survivors, order).catch(async (error) => {
    await setNodesRunning(
      service,
      staying.filter((_, index) => reports[index]?.state !== 'down'),
      true,
    );
    throw error;
  });
  await carryOut(survivors, plan);
  const names = order.lost.map((id) => nameOf(config, id)).join(', ');
  service.options.runtime.log.warn(`an administrator has forced a quorum without ${names}`);
  problems.push(
    ...(await setNodesRunning(
      service,
      plan.config.nodes.filter((node) => !isLost(node)),
      true,
    )),
  );
  return { fileSystems: plan.fileSystems, problems };
}

/** The node cannot start while the step runs. */
export function asSurvivor<T>(service: Service, step: (survivor: Survivor) => Promise<T>): Promise<T> {
  const { home, state } = service.options;
  return service.inTurn(() => {
    if (service.report().state !== 'down') throw new Error('the node has been started meanwhile');
    const { self } = service.member();
    return step(
      survivorOn({
        self,
        stores: diskStores(join(home, HOME_FILES.stores)),
        config: () => service.member().config,
        async saveConfig(config) {
          await state.update({ member: { self, config: ClusterConfig.decode(ClusterConfig.encode(config)) } });
          service.followMembers();
        },
      }),
    );
  });
}

function remoteSurvivor(service: Service, node: NodeId): Survivor {
  return {
    survey: () => callOn(service, node, 'surveyStores', {}, STEP_MS),
    adopt: (config) => callOn(service, node, 'adoptForcedConfig', { config }, STEP_MS),
    forceFileSystem: (fileSystem) => callOn(service, node, 'forceGroup', { fileSystem }, STEP_MS),
    forceCluster: () => callOn(service, node, 'forceGroup', {}, STEP_MS),
  };
}

/** A node that took no part would still admit the lost ones, and might serve its disks to them. */
async function checkPresence(service: Service, staying: readonly NodeConfig[], lost: readonly NodeId[]): Promise<void> {
  const { config } = service.member();
  const answering = await answeringAmong(
    service,
    staying.map(({ id }) => id),
  );
  const silent = staying.filter(({ id }) => !answering.includes(id)).map(({ name }) => name);
  if (silent.length > 0) {
    throw new Error(`no answer from ${silent.join(', ')}: every node must either run its daemon or be named as lost`);
  }
  const heard = await Promise.all(answering.map((id) => callOn(service, id, 'answeringNodes', { nodes: lost })));
  const alive = [...new Set(heard.flat())].map((id) => nameOf(config, id));
  if (alive.length > 0) throw new Error(`${alive.join(', ')} still answers: only nodes that are gone can be given up`);
}

/** False also if this node is shut down; the survivors' stores tell then. */
async function hasAllQuorums(service: Service, { lost, abandon }: ForceOrder): Promise<boolean> {
  // A node that alone has adopted the plan of an interrupted run gets answers from the others, but never a lease.
  const wasBegun = service.member().config.nodes.some((node) => lost.includes(node.id) && isLost(node));
  if (wasBegun && service.report().state !== 'active') return false;
  try {
    const node = service.running();
    const { fileSystems } = await node.membership.change(() => {}, QUORUM_MS);
    const needed = fileSystems.filter(({ name }) => !abandon.includes(name));
    return (await Promise.all(needed.map(({ name }) => node.host(name)?.groupState(QUORUM_MS)))).every(Boolean);
  } catch (error) {
    if (hasCode(error, 'shut-down', 'no-quorum')) return false;
    throw error;
  }
}
