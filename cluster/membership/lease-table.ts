/** One manager's account of the leases. Pure: the time is an argument. */
import type { Incarnation } from './cluster-view.js';
import type { ClusterConfig } from './config.generated.js';

/** For how long a node may go on reporting a lapsed lease, grant after grant, before it counts as deaf. */
const DEAF_MS = 3000;

/** When a lease is surely over, even on a slower clock. */
export function withMargin(leaseMs: number): number {
  return leaseMs * 1.05 + 200;
}

interface Lease {
  /** The incarnation may be ended from then on. Never lowered. */
  dueAtMs: number;
  /** Why it gets no more grants. Never cleared. */
  verdict?: string;
  lapsedSinceMs?: number;
}

export interface Expiry {
  readonly incarnation: Incarnation;
  readonly reason: string;
}

export class LeaseTable {
  private readonly leases = new Map<Incarnation, Lease>();

  /** An incarnation that is new to this table is taken to have been granted `leaseMs` just now. */
  follow(config: ClusterConfig, leaseMs: number, nowMs: number): void {
    const live = new Set(config.nodes.map((node) => node.incarnation));
    for (const incarnation of this.leases.keys()) if (!live.has(incarnation)) this.leases.delete(incarnation);
    for (const { incarnation, expelled } of config.nodes) {
      if (incarnation === 0) continue;
      if (!this.leases.has(incarnation)) this.leases.set(incarnation, { dueAtMs: nowMs + withMargin(leaseMs) });
      if (expelled) this.condemn(incarnation, 'an administrator expelled it');
    }
  }

  inGoodStanding(incarnation: Incarnation): boolean {
    const lease = this.leases.get(incarnation);
    return lease !== undefined && lease.verdict === undefined;
  }

  /** `lapsed` says that the node had no lease when it asked. */
  grant(incarnation: Incarnation, leaseMs: number, lapsed: boolean, nowMs: number): boolean {
    const lease = this.leases.get(incarnation);
    if (!lease) return false;
    lease.lapsedSinceMs = lapsed ? (lease.lapsedSinceMs ?? nowMs) : undefined;
    if (nowMs - (lease.lapsedSinceMs ?? nowMs) > DEAF_MS)
      lease.verdict ??= 'the replies to its renewals do not reach it';
    if (lease.verdict !== undefined) return false;
    lease.dueAtMs = Math.max(lease.dueAtMs, nowMs + withMargin(leaseMs));
    return true;
  }

  /** Refuses all further grants. Returns whether that is news. */
  condemn(incarnation: Incarnation, reason: string): boolean {
    const lease = this.leases.get(incarnation);
    if (!lease || lease.verdict !== undefined) return false;
    lease.verdict = reason;
    return true;
  }

  /** Time in which the manager did not run counts against nobody. */
  excuse(absentMs: number, leaseMs: number, nowMs: number): void {
    for (const lease of this.leases.values()) {
      if (lease.verdict !== undefined) continue;
      lease.dueAtMs = Math.max(lease.dueAtMs, Math.min(lease.dueAtMs + absentMs, nowMs + withMargin(leaseMs)));
      if (lease.lapsedSinceMs !== undefined) lease.lapsedSinceMs = Math.min(lease.lapsedSinceMs + absentMs, nowMs);
    }
  }

  /** Condemns and lists the incarnations whose leases are out. */
  expire(nowMs: number): Expiry[] {
    const expired: Expiry[] = [];
    for (const [incarnation, lease] of this.leases) {
      if (lease.dueAtMs > nowMs) continue;
      lease.verdict ??= 'it did not renew its lease';
      expired.push({ incarnation, reason: lease.verdict });
    }
    return expired;
  }

  /** Until the next lease runs out. */
  nextExpiryInMs(nowMs: number): number {
    let soonestMs = Number.POSITIVE_INFINITY;
    for (const { dueAtMs } of this.leases.values()) if (dueAtMs > nowMs) soonestMs = Math.min(soonestMs, dueAtMs);
    return soonestMs - nowMs;
  }
}
