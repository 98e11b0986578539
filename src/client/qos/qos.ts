/**
 * Quality of service on one node: it paces disk I/O by pool and class, and measures it. Callers wait before they ask a
 * disk and while they hold no token, so no lease, revoke or disk time-out ever sees the delay.
 */
import type { QosClass } from '../../../cluster/membership/file-system-config.generated.js';
import { messageOf, type Timer } from '../../../cluster/runtime/runtime.js';
import type { ManagerLink } from '../../../cluster/session/links.js';
import { poolWithId } from '../../../cluster/space/pools.js';
import { DEMAND_REPORT_MS, sharesMethod } from '../../manager/protocol.js';
import type { FileSystemContext } from '../../node/context.js';
import { limitOf, UNLIMITED } from './limits.js';
import { Pacer } from './pacer.js';
import type { Demand, Share } from './qos.generated.js';
import { QosStatistics } from './statistics.js';

/** A node that keeps up asks for this much more than it used, so that it can speed up. */
const DEMAND_MARGIN = 1.5;

/** A limit that this node is using. */
interface Flow {
  readonly pacer: Pacer;
  /** As last reported. */
  demand: Demand;
  /** This node's part of the limit. */
  fraction: number;
  /** Since the last report. */
  ios: number;
  delayed: boolean;
}

export class Qos {
  readonly statistics: QosStatistics;
  enabled = false;
  private readonly flows = new Set<Flow>();
  private timer: Timer | undefined;
  private stopped = false;

  constructor(
    private readonly context: FileSystemContext,
    private readonly link: () => ManagerLink | undefined,
  ) {
    this.statistics = new QosStatistics(context.runtime.clock);
    this.followConfig();
  }

  /** Resolves when so many disk reads or writes may start; `undefined` means now. It never rejects. */
  admit(pool: number, qosClass: QosClass, ios: number): Promise<void> | undefined {
    const flow = this.enabled && ios > 0 ? this.flowOf(pool, qosClass) : undefined;
    if (!flow) return undefined;
    flow.ios += ios;
    const turn = flow.pacer.admit(ios);
    if (!turn) return undefined;
    flow.delayed = true;
    const { clock } = this.context.runtime;
    const since = clock.now();
    return turn.then(() => {
      this.statistics.current(pool, qosClass).delayMs += ios * (clock.now() - since);
    });
  }

  /** Counts, for `mmlsqos`, disk reads or writes that have just been started. Each is of `bytes`. */
  measure<T>(
    pool: number,
    qosClass: QosClass,
    ios: number | ((result: T) => number),
    bytes: number,
    work: Promise<T>,
  ): Promise<T> {
    if (!this.enabled) return work;
    const { clock } = this.context.runtime;
    const since = clock.now();
    return work.then((result) => {
      const count = typeof ios === 'number' ? ios : ios(result);
      const sample = this.statistics.current(pool, qosClass);
      sample.ios += count;
      sample.bytes += count * bytes;
      sample.serviceMs += count * (clock.now() - since);
      return result;
    });
  }

  followConfig(): void {
    this.enabled = !this.stopped && this.context.fileSystem().qosEnabled;
    for (const flow of this.flows) {
      const iops = this.limit(flow.demand.pool, flow.demand.qosClass);
      if (iops !== UNLIMITED) flow.pacer.setRate(iops * flow.fraction);
      else if (this.flows.delete(flow)) flow.pacer.releaseAll();
    }
  }

  stop(): void {
    this.stopped = true;
    this.timer?.cancel();
    this.followConfig();
  }

  private limit(pool: number, qosClass: QosClass): number {
    const fileSystem = this.context.fileSystem();
    return this.enabled ? limitOf(fileSystem, poolWithId(fileSystem, pool).name, qosClass) : UNLIMITED;
  }

  private flowOf(pool: number, qosClass: QosClass): Flow | undefined {
    for (const flow of this.flows) if (flow.demand.pool === pool && flow.demand.qosClass === qosClass) return flow;
    const iops = this.limit(pool, qosClass);
    if (iops === UNLIMITED) return undefined;
    const { cluster, runtime } = this.context;
    // Until the manager says otherwise, every node may be as busy as this one.
    const fraction = 1 / Math.max(1, cluster.config().nodes.filter(({ incarnation }) => incarnation > 0).length);
    const pacer = new Pacer(runtime.clock, iops * fraction);
    const flow = { pacer, fraction, demand: { pool, qosClass, iops: iops * fraction }, ios: 0, delayed: false };
    this.flows.add(flow);
    this.timer ??= runtime.clock.after(DEMAND_REPORT_MS, () => this.report());
    // The others must hear of it now, but the answer knows nothing of nodes that start at the same moment.
    const demands = [...this.flows].map((each) => each.demand);
    this.askManager(demands, () => {});
    return flow;
  }

  private report(): void {
    const { clock } = this.context.runtime;
    for (const flow of this.flows) if (flow.ios === 0 && flow.pacer.isPaidUp()) this.flows.delete(flow);
    const flows = [...this.flows];
    this.timer = flows.length > 0 ? clock.after(DEMAND_REPORT_MS, () => this.report()) : undefined;
    this.askManager(flows.map(renewDemand), (shares) => {
      for (const [index, flow] of flows.entries()) flow.fraction = shares[index]?.fraction ?? flow.fraction;
      this.followConfig();
    });
  }

  private askManager(demands: Demand[], onShares: (shares: Share[]) => void): void {
    this.link()
      ?.attempt(sharesMethod, () => ({ demands }))
      .then(({ shares }) => onShares(shares))
      .catch((error) => this.context.runtime.log.debug(`the QoS shares stay as they are: ${messageOf(error)}`));
  }
}

function renewDemand(flow: Flow): Demand {
  const iops = flow.delayed ? undefined : (DEMAND_MARGIN * Math.max(1, flow.ios) * 1000) / DEMAND_REPORT_MS;
  flow.demand = { ...flow.demand, iops };
  flow.ios = 0;
  flow.delayed = flow.pacer.hasWaiters;
  return flow.demand;
}
