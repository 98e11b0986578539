/**
 * The names that quotas use. They are strings of bytes, so they serve in keys, in messages and in maps.
 *
 *     account   owner:1 fileset:4 id:4    Whose usage is counted; the end of its usage record's key
 *     meter     'b' or 'i', account       Its bytes or its inodes. The QuotaRecord of this name is its grace period's start
 *               'l' account               The QuotaRecord with its own limits
 *               'p' owner:1 fileset:4 0:4 The QuotaRecord with the policy for such owners
 */
import type { Limits } from './quota.generated.js';

export type Account = string;
export type Meter = string;
export type Resource = keyof Limits;
/** A user, a group, a fileset, or an inode space, which has neither a usage record nor a quota record. */
export type Owner = 'u' | 'g' | 'f' | 's';

export interface AccountParts {
  readonly owner: Owner;
  readonly fileset: number;
  /** Of a user or a group; otherwise 0. */
  readonly id: number;
}

/** In place of a fileset. */
export const WHOLE_FILE_SYSTEM = 0xffff_ffff;
export const RESOURCES: readonly Resource[] = ['bytes', 'inodes'];
export const OWNERS = { user: 'u', group: 'g', fileset: 'f' } as const;
export const DEFAULT_GRACE_SECONDS = 7 * 86_400;
export const NO_LIMITS: Limits = { bytes: { soft: 0, hard: 0 }, inodes: { soft: 0, hard: 0 } };

const u32 = (n: number): string => String.fromCharCode(n >>> 24, (n >>> 16) & 255, (n >>> 8) & 255, n & 255);
const u32At = (text: string, at: number): number =>
  ((text.charCodeAt(at) << 24) |
    (text.charCodeAt(at + 1) << 16) |
    (text.charCodeAt(at + 2) << 8) |
    text.charCodeAt(at + 3)) >>>
  0;

export const accountOf = (owner: Owner, fileset: number, id = 0): Account => `${owner}${u32(fileset)}${u32(id)}`;
export const partsOf = (account: Account): AccountParts => ({
  owner: account.charAt(0) as Owner,
  fileset: u32At(account, 1),
  id: u32At(account, 5),
});
export const meterOf = (resource: Resource, account: Account): Meter => (resource === 'bytes' ? 'b' : 'i') + account;
export const resourceOf = (meter: Meter): Resource => (meter.startsWith('b') ? 'bytes' : 'inodes');
export const limitsName = (account: Account): string => `l${account}`;
export const policyName = (account: Account): string => `p${account}`;
/** Of a meter, or of any quota record's name. */
export const accountIn = (name: string): Account => name.slice(1);

/** The policies whose defaults may apply, nearest first. None do to user 0, group 0 and the root fileset. */
export function defaultsFor(account: Account): Account[] {
  const { owner, fileset, id } = partsOf(account);
  return (owner === 'f' ? fileset : id) === 0 ? [] : policiesFor(account);
}

/** Nearest first. */
export function policiesFor(account: Account): Account[] {
  const { owner, fileset } = partsOf(account);
  const whole = accountOf(owner, WHOLE_FILE_SYSTEM);
  return owner === 'f' || fileset === WHOLE_FILE_SYSTEM ? [whole] : [accountOf(owner, fileset), whole];
}

export function hasLimits({ bytes, inodes }: Limits): boolean {
  return bytes.soft > 0 || bytes.hard > 0 || inodes.soft > 0 || inodes.hard > 0;
}
