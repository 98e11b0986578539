import type { Runtime } from '../../../cluster/runtime/runtime.js';
import type { StoreReader } from '../../../cluster/storage/store.js';
import type { Limits, QuotaChange } from '../../metadata/quota.generated.js';
import { type Account, accountIn, type Meter, meterOf, OWNERS, RESOURCES } from '../../metadata/quota.js';
import type { QuotaTable } from './quota-table.js';
import { accountsInUse, usageOf } from './usage.js';

export interface ClockOptions {
  readonly state: StoreReader;
  readonly runtime: Runtime;
  readonly table: QuotaTable;
  /** Makes the change in the table at once, and durable soon. */
  record(change: QuotaChange): void;
  started(meter: Meter): void;
}

const hasSoftLimit = (limits: Limits | undefined): boolean => RESOURCES.some((resource) => limits?.[resource].soft);

/** Starts a meter's grace period with the commit that takes it over its soft limit, and ends it with the one back. */
export class GraceClocks {
  /** False saves every commit the look. */
  isNeeded = false;

  constructor(private readonly options: ClockOptions) {}

  review(account: Account): void {
    const { state, runtime, table, record, started } = this.options;
    const limits = table.limitsInForce(account);
    for (const resource of RESOURCES) {
      const meter = meterOf(resource, account);
      const { soft } = limits[resource];
      const isOver = soft > 0 && usageOf(state, table.setting, meter) > soft;
      if (isOver === table.records.has(meter)) continue;
      record({ name: meter, record: isOver ? { overSinceMs: Math.floor(runtime.clock.wallMs()) } : undefined });
      if (isOver) started(meter);
    }
  }

  /** For new limits, and for what a manager that died had yet to record. */
  async reviewAll(): Promise<void> {
    const { state, table } = this.options;
    const records = [...table.records];
    this.isNeeded = records.some(([, { limits, policy }]) => hasSoftLimit(limits ?? policy?.defaults));
    for (const [name, { overSinceMs }] of records) if (overSinceMs !== undefined) this.review(accountIn(name));
    if (!this.isNeeded) return;
    for (const owner of Object.values(OWNERS))
      for await (const account of accountsInUse(state, owner)) this.review(account);
  }
}
