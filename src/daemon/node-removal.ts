/** The daemons' part in `mmdelnode`. */
import { isLost } from '../../cluster/membership/cluster-view.js';
import type { NodeConfig } from '../../cluster/membership/config.generated.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { checkDisks, deleteNodes } from '../roster/delete-nodes.js';
import { callOn } from './forwarding.js';
import { answeringAmong, askReport, setNodesRunning } from './remote-control.js';
import type { Service } from './service.js';
import { poll } from './waiting.js';

const FORGET_MS = 30_000;

/** Resolves with what the administrator should know. */
export function removeNodes(service: Service, ids: readonly NodeId[]): Promise<string[]> {
  const nodes = service.member().config.nodes.filter(({ id }) => ids.includes(id));
  return deleteNodes(service.running(), ids, () => dismiss(service, nodes));
}

/** Ends a cluster that has no disks left. It needs no quorum. */
export async function removeAllNodes(service: Service): Promise<string[]> {
  const { self } = service.member();
  const others = service.member().config.nodes.filter(({ id }) => id !== self);
  // A node that was shut down for a while has not heard of the latest disks.
  const answering = await answeringAmong(service, [self, ...others.map(({ id }) => id)]);
  const views = await Promise.all(answering.map((id) => callOn(service, id, 'view', {})));
  const { config } = views.reduce((newest, view) => (view.config.version > newest.config.version ? view : newest));
  checkDisks(
    config,
    config.nodes.map(({ id }) => id),
  );
  const notes = await dismiss(
    service,
    config.nodes.filter(({ id }) => id !== self),
  );
  await service.forget();
  return notes;
}

async function dismiss(service: Service, nodes: readonly NodeConfig[]): Promise<string[]> {
  const ids = await answeringAmong(
    service,
    nodes.filter((node) => !isLost(node)).map(({ id }) => id),
  );
  const reached = nodes.filter(({ id }) => ids.includes(id));
  const notes = reached.filter(({ incarnation }) => incarnation > 0).map(({ name }) => `${name} was shut down`);
  notes.push(...(await setNodesRunning(service, reached, false)));
  const forgets = async ({ id }: NodeConfig): Promise<boolean> => {
    if (!ids.includes(id)) return false;
    // The node drops its connections as it forgets, so its silence is the only sure answer.
    await callOn(service, id, 'forgetCluster', { wait: false }).catch(() => {});
    return (await poll(FORGET_MS, async () => !(await askReport(service, id)))) ?? false;
  };
  const forgot = await Promise.all(nodes.map(forgets));
  const unaware = nodes.filter((_, index) => !forgot[index]);
  const advice = 'was not reached; should it come back, run `shoal mmdelnode -f` there';
  return [...notes, ...unaware.map(({ name }) => `${name} ${advice}`)];
}
