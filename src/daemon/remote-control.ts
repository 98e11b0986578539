/** How one daemon asks another for its state, and starts or stops its service: what GPFS does through ssh. */
import type { NodeConfig } from '../../cluster/membership/config.generated.js';
import { defineMethod } from '../../cluster/rpc/method.js';
import { Empty } from '../../cluster/rpc/rpc.generated.js';
import type { Rpc } from '../../cluster/rpc/rpc.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { NodeReport, RunOrder } from './daemon.generated.js';
import type { Service } from './service.js';
import { poll } from './waiting.js';

const reportMethod = defineMethod('daemon.report', Empty, NodeReport);
const runMethod = defineMethod('daemon.run', RunOrder, Empty);

const CALL_MS = 1500;
/** Outlasts the pause between two attempts to connect. */
const REACH_MS = 3000;
const SWITCH_MS = 60_000;

export function serveRemoteControl(rpc: Rpc, service: Service): void {
  rpc.serve(reportMethod, () => service.report());
  rpc.serve(runMethod, ({ running }, from) => {
    service.options.runtime.log.info(`node ${from} tells this node to ${running ? 'start up' : 'shut down'}`);
    void service.setRunning(running);
    return {};
  });
}

/** `undefined` if the node's daemon does not answer. */
export async function askReport(service: Service, node: NodeId): Promise<NodeReport | undefined> {
  if (node === service.member().self) return service.report();
  return attempt(() => service.rpc().call(node, reportMethod, {}, CALL_MS));
}

/** While this node is being switched it has no connections, which is no different from a call that fails. */
async function attempt<Reply>(call: () => Promise<Reply>): Promise<Reply | undefined> {
  try {
    return await call();
  } catch {
    return undefined;
  }
}

/** Those whose daemons answer, shut down or not. */
export async function answeringAmong(service: Service, nodes: readonly NodeId[]): Promise<NodeId[]> {
  const reports = await Promise.all(nodes.map((id) => poll(REACH_MS, () => askReport(service, id))));
  return nodes.filter((_, index) => reports[index]);
}

/** Resolves, when all are done, with what went wrong. */
export async function setNodesRunning(service: Service, nodes: NodeConfig[], running: boolean): Promise<string[]> {
  const { self } = service.member();
  const order = (node: NodeId): Promise<unknown> =>
    attempt(() => service.rpc().call(node, runMethod, { running }, CALL_MS));
  // The others go first, since this node's own switch breaks its connections.
  const reached = await Promise.all(nodes.map(({ id }) => id === self || poll(REACH_MS, () => order(id))));
  const problemOf = async ({ id, incarnation }: NodeConfig, index: number): Promise<string> => {
    if (id === self) return service.setRunning(running);
    if (!reached[index]) {
      if (running) return 'its daemon cannot be reached; run `shoal mmstartup` there';
      return incarnation === 0 ? '' : 'its daemon cannot be reached';
    }
    const settled = await poll(SWITCH_MS, async () => {
      const report = await askReport(service, id);
      return !report?.changing && report;
    });
    return settled?.problem ?? `it did not confirm within ${SWITCH_MS / 1000} s`;
  };
  const problems = await Promise.all(nodes.map(problemOf));
  return nodes.flatMap(({ name }, index) => (problems[index] ? [`${name}: ${problems[index]}`] : []));
}
