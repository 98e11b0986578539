/** Spreads tasks over the helper nodes, and gives those of a helper that fails to the others. */
import { nodeOf } from '../../../cluster/membership/cluster-view.js';
import type { NodeConfig } from '../../../cluster/membership/config.generated.js';
import type { QosClass } from '../../../cluster/membership/file-system-config.generated.js';
import { RpcError } from '../../../cluster/rpc/method.js';
import type { NodeId } from '../../../cluster/rpc/transport.js';
import { messageOf, sleep } from '../../../cluster/runtime/runtime.js';
import { Signal } from '../../../cluster/runtime/signal.js';
import type { Manager } from '../../manager/manager.js';
import type { FileSystemContext } from '../../node/context.js';
import type { Task, TaskResult } from './jobs.generated.js';
import { assignMethod } from './protocol.js';

const MAX_ASSIGNED_TASKS = 16;
const ASSIGNMENT_MS = 20_000;
/** Under a low limit, one extent may take minutes. */
const PACED_ASSIGNMENT_MS = 600_000;
const CHECK_MS = 500;
/** A helper that failed is left out for this long, unless all have. */
const REST_MS = 30_000;
const RETRY_MS = 200;

/** Whoever has work done, during one manager's term. */
export interface Foreman {
  readonly context: FileSystemContext;
  readonly manager: Manager;
  /** None means all. */
  readonly nodes: readonly NodeId[];
  readonly qosClass: QosClass;
  /** Throws once the work is no longer wanted. */
  requireWanted(): void;
  note?(text: string): void;
}

export class Dispatcher {
  private readonly failedAt = new Map<NodeId, number>();

  constructor(private readonly foreman: Foreman) {}

  /** Resolves, in no order, with the results of all the tasks, which are committed. */
  async run(tasks: readonly Task[]): Promise<TaskResult[]> {
    const queue = [...tasks];
    const results: TaskResult[] = [];
    while (queue.length > 0) {
      const helpers = await this.helpers();
      const share = Math.min(MAX_ASSIGNED_TASKS, Math.ceil(queue.length / helpers.length));
      const before = results.length;
      const failures = await Promise.all(helpers.map((helper) => this.employ(helper, queue, share, results)));
      this.foreman.requireWanted();
      // The helpers that were left out get their turn first.
      if (results.length === before && this.active().every(({ id }) => this.failedAt.has(id))) {
        this.failedAt.clear();
        throw new RpcError('busy', `no node could help: ${failures.find(Boolean) ?? 'none is active'}`);
      }
    }
    return results;
  }

  private active(): NodeConfig[] {
    const { context, nodes } = this.foreman;
    const active = context.cluster.config().nodes.filter(({ incarnation }) => incarnation > 0);
    const chosen = active.filter(({ id }) => nodes.includes(id));
    if (chosen.length > 0) return chosen;
    if (nodes.length > 0) this.foreman.note?.('none of the chosen nodes was active for a time, so the others helped');
    return active;
  }

  /** It waits for as long as an administrator has the file system suspended. */
  private async helpers(): Promise<NodeConfig[]> {
    const { runtime, fileSystem } = this.foreman.context;
    while (fileSystem().suspension !== 'none') {
      await sleep(runtime.clock, RETRY_MS);
      this.foreman.requireWanted();
    }
    for (const [node, at] of this.failedAt) if (runtime.clock.now() - at > REST_MS) this.failedAt.delete(node);
    return this.active().filter(({ id }) => !this.failedAt.has(id));
  }

  /** Resolves with the cause if the helper failed. */
  private async employ(
    helper: NodeConfig,
    queue: Task[],
    share: number,
    results: TaskResult[],
  ): Promise<string | undefined> {
    while (queue.length > 0) {
      const tasks = queue.splice(0, share);
      try {
        const done = await this.assign(helper, tasks);
        results.push(...done);
        queue.unshift(...tasks.slice(done.length));
      } catch (error) {
        queue.unshift(...tasks);
        this.failedAt.set(helper.id, this.foreman.context.runtime.clock.now());
        return `${helper.name}: ${messageOf(error)}`;
      }
    }
    return undefined;
  }

  /** Gives up on the call as soon as the helper's incarnation ends or the work is cancelled. */
  private async assign({ id, incarnation }: NodeConfig, tasks: Task[]): Promise<TaskResult[]> {
    const { context, qosClass } = this.foreman;
    const { rpc, runtime, cluster, fileSystem } = context;
    this.foreman.requireWanted();
    const timeoutMs = fileSystem().qosEnabled ? PACED_ASSIGNMENT_MS : ASSIGNMENT_MS;
    const assignment = { tasks, qosClass, configVersion: cluster.config().version };
    const call = rpc.call(id, assignMethod(fileSystem().id), assignment, timeoutMs);
    const answered = new Signal(runtime.clock);
    let settled = false;
    const settle = (): void => {
      settled = true;
      answered.notify();
    };
    call.then(settle, settle);
    while (!(await answered.until(() => settled, CHECK_MS))) {
      this.foreman.requireWanted();
      if (nodeOf(cluster.config(), id)?.incarnation !== incarnation) throw new Error('it has left the cluster');
    }
    return (await call).results;
  }
}
