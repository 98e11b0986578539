/** Reads the usage records, which the state machine keeps whether or not quotas are on. */
import type { StoreReader } from '../../../cluster/storage/store.js';
import { usageKeysOf } from '../../metadata/accounts.js';
import { accountKey, accountKeys, accountOfKey } from '../../metadata/keys.js';
import { type Account, accountIn, accountOf, type Meter, partsOf, resourceOf } from '../../metadata/quota.js';
import { type InodeRecord, UsageRecord } from '../../metadata/records.generated.js';
import { decodeIfSound, scanAll } from '../../metadata/records.js';
import type { Setting } from './setting.js';

export function usageOf(state: StoreReader, { spaces }: Setting, meter: Meter): number {
  const read = (account: Account): number =>
    decodeIfSound(state.get(accountKey(account)), UsageRecord)?.[resourceOf(meter)] ?? 0;
  const { owner, fileset } = partsOf(accountIn(meter));
  if (owner !== 's') return read(accountIn(meter));
  return (spaces.get(fileset)?.filesets ?? []).reduce((sum, member) => sum + read(accountOf('f', member)), 0);
}

export function countsOn({ filesets }: Setting, meter: Meter, record: InodeRecord): boolean {
  const { owner, fileset } = partsOf(accountIn(meter));
  if (owner === 's') return filesets.get(record.fileset) === fileset;
  return usageKeysOf(record).includes(accountKey(accountIn(meter)));
}

/** In order, those that own anything and start with `prefix`, from `first` on. */
export async function* accountsInUse(state: StoreReader, prefix: string, first = prefix): AsyncGenerator<Account> {
  for await (const [key] of scanAll(state, { from: accountKey(first), to: accountKeys(prefix).to })) {
    yield accountOfKey(key);
  }
}
