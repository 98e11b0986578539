import type { Holder } from '../../cluster/session/links.js';
import { poolWithId } from '../../cluster/space/pools.js';
import { limitOf, UNLIMITED } from '../client/qos/limits.js';
import type { Demand, Share } from '../client/qos/qos.generated.js';
import type { FileSystemContext } from '../node/context.js';
import { DEMAND_REPORT_MS } from './protocol.js';

const FORGET_MS = 3 * DEMAND_REPORT_MS;

/** Those that want less than an even part get what they want, and the others split the rest. A surplus goes to all. */
export function fairShare(limit: number, own: number, all: readonly number[]): number {
  const ascending = [...all].sort((a, b) => a - b);
  let left = limit;
  for (const [served, wanted] of ascending.entries()) {
    const even = left / (all.length - served);
    if (wanted > even) return Math.min(own, even);
    left -= wanted;
  }
  return own + left / all.length;
}

/** Divides each QoS limit among the nodes that are using it. */
export class QosArbiter {
  private readonly reports = new Map<Holder, { readonly at: number; readonly demands: readonly Demand[] }>();

  constructor(private readonly context: FileSystemContext) {}

  divide(holder: Holder, demands: readonly Demand[]): Share[] {
    const now = this.context.runtime.clock.now();
    const fileSystem = this.context.fileSystem();
    this.reports.set(holder, { at: now, demands });
    for (const [other, { at }] of this.reports) if (now - at > FORGET_MS) this.reports.delete(other);
    const all = [...this.reports.values()].flatMap((report) => report.demands);
    const wantOf = ({ iops }: Demand): number => iops ?? Number.POSITIVE_INFINITY;
    return demands.map((demand) => {
      const { pool, qosClass } = demand;
      const rivals = all.filter((other) => other.pool === pool && other.qosClass === qosClass).map(wantOf);
      const limit = limitOf(fileSystem, poolWithId(fileSystem, pool).name, qosClass);
      return { fraction: limit === UNLIMITED ? 1 / rivals.length : fairShare(limit, wantOf(demand), rivals) / limit };
    });
  }
}
