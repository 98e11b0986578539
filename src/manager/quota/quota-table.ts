import type { Limits, QuotaChange, QuotaPolicy, QuotaRecord } from '../../metadata/quota.generated.js';
import {
  type Account,
  accountIn,
  accountOf,
  DEFAULT_GRACE_SECONDS,
  defaultsFor,
  hasLimits,
  limitsName,
  type Meter,
  NO_LIMITS,
  partsOf,
  policiesFor,
  policyName,
  type Resource,
  resourceOf,
  WHOLE_FILE_SYSTEM,
} from '../../metadata/quota.js';
import type { LimitSource, QuotaRules } from './quota-protocol.generated.js';
import type { Setting } from './setting.js';

const NO_POLICY: QuotaPolicy = { defaults: NO_LIMITS, defaultsOn: false, unenforced: false };

/** The quota records of a file system, and what follows from them. A pure core. */
export class QuotaTable {
  constructor(
    public setting: Setting,
    readonly records = new Map<string, QuotaRecord>(),
  ) {}

  apply({ name, record }: QuotaChange): void {
    if (record) this.records.set(name, record);
    else this.records.delete(name);
  }

  /** Its own, with nothing inherited. */
  policy(account: Account): QuotaPolicy {
    return this.records.get(policyName(account))?.policy ?? NO_POLICY;
  }

  limitsOf(account: Account): { limits: Limits; source: LimitSource } {
    const own = this.records.get(limitsName(account))?.limits;
    if (own) return { limits: own, source: 'explicit' };
    const policy = defaultsFor(account).find((candidate) => this.policy(candidate).defaultsOn);
    if (!policy) return { limits: NO_LIMITS, source: 'none' };
    const source = partsOf(policy).fileset === WHOLE_FILE_SYSTEM ? 'file-system-default' : 'fileset-default';
    return { limits: this.policy(policy).defaults, source };
  }

  /** Users and groups are limited either in each fileset or in the whole file system; their other limits lie idle. */
  isCounted(account: Account): boolean {
    const { owner, fileset } = partsOf(account);
    const { filesets, perFileset } = this.setting;
    return owner === 'f' || perFileset ? filesets.has(fileset) : fileset === WHOLE_FILE_SYSTEM;
  }

  /** Of the kind of owner. */
  isEnforced(account: Account): boolean {
    return this.setting.isOn && !this.policy(accountOf(partsOf(account).owner, WHOLE_FILE_SYSTEM)).unenforced;
  }

  limitsInForce(account: Account): Limits {
    const { owner, fileset } = partsOf(account);
    if (owner === 's')
      return { ...NO_LIMITS, inodes: { soft: 0, hard: this.setting.spaces.get(fileset)?.maxInodes ?? 0 } };
    return this.isEnforced(account) && this.isCounted(account) ? this.limitsOf(account).limits : NO_LIMITS;
  }

  graceSeconds(resource: Resource, account: Account): number {
    const periods = policiesFor(account).map((policy) => this.policy(policy)[`${resource}GraceSeconds`]);
    return periods.find((seconds) => seconds !== undefined) ?? DEFAULT_GRACE_SECONDS;
  }

  /** Since 1970; `undefined` while the meter is within its soft limit. */
  graceEndMs(meter: Meter): number | undefined {
    const sinceMs = this.records.get(meter)?.overSinceMs;
    return sinceMs === undefined ? undefined : sinceMs + 1000 * this.graceSeconds(resourceOf(meter), accountIn(meter));
  }

  /** What the meter may rise to now. */
  ceiling(meter: Meter, wallMs: number): number {
    const [resource, account] = [resourceOf(meter), accountIn(meter)];
    const { soft, hard } = this.limitsInForce(account)[resource];
    const hasGrace = this.graceSeconds(resource, account) > 0 && wallMs < (this.graceEndMs(meter) ?? Infinity);
    return soft > 0 && !hasGrace ? soft : hard || Infinity;
  }

  rules(): QuotaRules {
    const { perFileset, spaces } = this.setting;
    const limitedSpaces = [...spaces].map(([space, { filesets }]) => ({ space, filesets }));
    const rules: QuotaRules = { perFileset, explicit: [], defaults: [], spaces: limitedSpaces };
    for (const [name, { limits, policy }] of this.records) {
      const account = accountIn(name);
      if (!this.isEnforced(account)) continue;
      if (limits && this.isCounted(account)) rules.explicit.push({ account, limited: hasLimits(limits) });
      if (policy?.defaultsOn) rules.defaults.push({ account, limited: hasLimits(policy.defaults) });
    }
    return rules;
  }
}
