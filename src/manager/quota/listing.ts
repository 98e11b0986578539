/** What the listings and `df` show. */
import type { StoreReader } from '../../../cluster/storage/store.js';
import { keyAfter } from '../../metadata/keys.js';
import {
  type Account,
  accountIn,
  accountOf,
  type Meter,
  meterOf,
  OWNERS,
  partsOf,
  type Resource,
  resourceOf,
  WHOLE_FILE_SYSTEM,
} from '../../metadata/quota.js';
import { accountFor } from './edits.js';
import type {
  FilesetRoom,
  MeterReading,
  PolicyRow,
  QuotaKind,
  QuotaPage,
  QuotaQuery,
  QuotaRow,
  Room,
} from './quota-protocol.generated.js';
import type { QuotaTable } from './quota-table.js';
import { accountsInUse, usageOf } from './usage.js';

const PAGE_ROWS = 10_000;
const KINDS = Object.keys(OWNERS) as QuotaKind[];

export async function listPage(
  state: StoreReader,
  table: QuotaTable,
  query: QuotaQuery,
  wallMs: number,
): Promise<QuotaPage> {
  const accounts = await accountsFor(state, table, query);
  const rowOf = (account: Account): QuotaRow => {
    const { owner, fileset, id } = partsOf(account);
    const { limits, source } = table.limitsOf(account);
    const read = (resource: Resource): MeterReading => {
      const meter = meterOf(resource, account);
      const endMs = table.graceEndMs(meter);
      const graceLeftMs = endMs === undefined ? undefined : Math.max(0, Math.ceil(endMs - wallMs));
      return { ...limits[resource], used: usageOf(state, table.setting, meter), graceLeftMs };
    };
    const whose =
      owner === 'f' ? { id: fileset } : { id, fileset: fileset === WHOLE_FILE_SYSTEM ? undefined : fileset };
    return { ...whose, source, bytes: read('bytes'), inodes: read('inodes') };
  };
  const next = accounts.length > PAGE_ROWS ? accounts[PAGE_ROWS - 1] : undefined;
  return { rows: accounts.slice(0, PAGE_ROWS).map(rowOf), next };
}

/** In order, and more than a page of them if there are more. */
async function accountsFor(state: StoreReader, table: QuotaTable, query: QuotaQuery): Promise<Account[]> {
  const { kind, id, after = '' } = query;
  const { perFileset, filesets } = table.setting;
  const scope = kind === 'fileset' ? undefined : perFileset ? query.fileset : WHOLE_FILE_SYSTEM;
  const found = new Set<Account>();
  if (id !== undefined) {
    for (const fileset of scope === undefined ? filesets.keys() : [scope]) found.add(accountFor(kind, fileset, id));
  } else {
    const prefix = scope === undefined ? OWNERS[kind] : accountOf(OWNERS[kind], scope).slice(0, -4);
    for await (const account of accountsInUse(state, prefix, after ? keyAfter(after) : prefix)) {
      if (table.isCounted(account) && found.add(account).size > PAGE_ROWS) break;
    }
    for (const [name, { limits }] of table.records)
      if (limits && name.startsWith(prefix, 1)) found.add(accountIn(name));
  }
  return [...found].filter((account) => account > after && table.isCounted(account)).sort();
}

export function listPolicies(table: QuotaTable): PolicyRow[] {
  const ofFilesets = [...table.records]
    .filter(([name, { policy }]) => policy && table.setting.perFileset && table.isCounted(accountIn(name)))
    .map(([name]) => accountIn(name));
  return KINDS.flatMap((kind) => {
    const accounts = [
      accountOf(OWNERS[kind], WHOLE_FILE_SYSTEM),
      ...ofFilesets.filter((each) => each.startsWith(OWNERS[kind])),
    ];
    return accounts.map((account, at) => {
      const { defaults, defaultsOn } = table.policy(account);
      return {
        kind,
        fileset: at === 0 ? undefined : partsOf(account).fileset,
        defaults,
        defaultsOn,
        bytesGraceSeconds: table.graceSeconds('bytes', account),
        inodesGraceSeconds: table.graceSeconds('inodes', account),
        enforced: table.isEnforced(account),
      };
    });
  });
}

/** Up to the hard limit; up to the soft one if that is the only one, or if its grace period is over. */
export function roomOf(state: StoreReader, table: QuotaTable, fileset: number, wallMs: number): FilesetRoom {
  const measure = (meter: Meter): Room | undefined => {
    const ceiling = table.ceiling(meter, wallMs);
    const limit = ceiling < Infinity ? ceiling : table.limitsInForce(accountIn(meter))[resourceOf(meter)].soft;
    const used = usageOf(state, table.setting, meter);
    return limit > 0 ? { used, free: Math.max(0, limit - used) } : undefined;
  };
  const account = accountOf('f', fileset);
  const space = table.setting.filesets.get(fileset);
  const ofQuota = measure(meterOf('inodes', account));
  const ofSpace = space === undefined ? undefined : measure(meterOf('inodes', accountOf('s', space)));
  const inodes = ofQuota && ofSpace ? { ...ofQuota, free: Math.min(ofQuota.free, ofSpace.free) } : (ofQuota ?? ofSpace);
  return { bytes: measure(meterOf('bytes', account)), inodes };
}
