/** How commands name those who have quotas. */
import type { QuotaKind } from '../../manager/quota/quota-protocol.generated.js';
import { quoted } from '../../stanzas/mistakes.js';
import { type AccountKind, idsOfAccounts } from '../accounts.js';

const MAX_ID = 2 ** 32 - 2;

export const TYPES = { user: 'USR', group: 'GRP', fileset: 'FILESET' } as const;
export const KINDS: readonly QuotaKind[] = ['user', 'group', 'fileset'];
const FLAGS = { user: 'u', group: 'g', fileset: 'j' } as const;

export interface KindFlags {
  readonly u?: unknown;
  readonly g?: unknown;
  readonly j?: unknown;
}

export function flaggedKinds(flags: KindFlags): QuotaKind[] {
  return KINDS.filter((kind) => flags[FLAGS[kind]] !== undefined);
}

export function oneKind(flags: KindFlags): QuotaKind {
  const [kind, other] = flaggedKinds(flags);
  if (!kind || other) throw new Error('give one of -u, -g and -j');
  return kind;
}

/** Looks all the names up at once. A number needs no account. */
export function idReader(kind: AccountKind, names: readonly string[]): (name: string) => number {
  const isNumber = (name: string): boolean => /^\d+$/.test(name);
  // getent would take a sign or a blank before digits for a number.
  const ids = idsOfAccounts(kind, [...new Set(names.filter((name) => !/^\s*[+-]?\d*$/.test(name)))]);
  return (name) => {
    const id = isNumber(name) ? Number(name) : ids.get(name);
    if (id === undefined) throw new Error(`this node knows no ${kind} ${quoted(name)}`);
    if (id > MAX_ID) throw new Error(`${quoted(name)} is too large for the id of a ${kind}`);
    return id;
  };
}

export function idOf(kind: AccountKind, name: string): number {
  return idReader(kind, [name])(name);
}
