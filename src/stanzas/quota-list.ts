/** The `%quota` stanzas of `mmsetquota -F`. */
import type { LimitChanges, QuotaKind } from '../manager/quota/quota-protocol.generated.js';
import { type Clauses, readClauses } from './clauses.js';
import { at, oneOf, quoted } from './mistakes.js';
import { readBlockLimit, readFileLimit, readGrace } from './quota-values.js';
import { type Stanza, splitStanzas } from './stanza-syntax.js';
import { loadTextFile } from './text-file.js';

export interface GraceChanges {
  bytesGraceSeconds?: number | undefined;
  inodesGraceSeconds?: number | undefined;
}

/** One thing that mmsetquota is told to do, with names as they were typed. */
export interface QuotaOrder {
  /** `file:line` */
  readonly where?: string;
  readonly device: string;
  readonly kind: QuotaKind;
  /** In which users or groups have the quota. */
  readonly fileset: string | undefined;
  readonly change:
    | { readonly names: readonly string[]; readonly limits: LimitChanges }
    | { readonly defaults: LimitChanges }
    | { readonly grace: GraceChanges };
}

const TYPES = { USR: 'user', GRP: 'group', FILESET: 'fileset', user: 'user', group: 'group' } as const;
const COMMANDS = ['setQuota', 'setDefaultQuota', 'setGracePeriod'] as const;

interface QuotaStanza extends LimitChanges, GraceChanges {
  device: string;
  command: (typeof COMMANDS)[number];
  type: QuotaKind;
  id: string;
  fileset: string;
}

const CLAUSES: Clauses<QuotaStanza> = {
  device: (device) => ({ device }),
  command: (value) => ({ command: oneOf('command', value, COMMANDS) }),
  type: (value) => ({ type: readQuotaKind(value) }),
  id: (id) => ({ id }),
  fileset: (fileset) => ({ fileset }),
  blockQuota: (value) => ({ softBytes: readBlockLimit(value) }),
  blockLimit: (value) => ({ hardBytes: readBlockLimit(value) }),
  blockGrace: (value) => ({ bytesGraceSeconds: readGrace(value) }),
  filesQuota: (value) => ({ softInodes: readFileLimit(value) }),
  filesLimit: (value) => ({ hardInodes: readFileLimit(value) }),
  filesGrace: (value) => ({ inodesGraceSeconds: readGrace(value) }),
};

export function readQuotaKind(text: string): QuotaKind {
  return TYPES[oneOf('type of quota', text, Object.keys(TYPES) as (keyof typeof TYPES)[])];
}

/** Of users or groups, separated by commas. */
export function readNames(text: string): string[] {
  const names = text.split(',').map((name) => name.trim());
  if (names.includes('')) throw new Error(`the list ${quoted(text)} has an empty name`);
  return names;
}

/** Returns at least one. */
export function readQuotaList(path: string): QuotaOrder[] {
  const orders = splitStanzas(path, loadTextFile(path).text).map((entry) => {
    const { where } = entry;
    if (!('kind' in entry)) throw new Error(`${where}: ${quoted(entry.content.trim())} is no part of a %quota stanza`);
    at(where, () => oneOf('stanza', entry.kind, ['%quota']));
    return orderOf(entry);
  });
  if (orders.length === 0) throw new Error(`${path} has no %quota stanza`);
  return orders;
}

function orderOf(stanza: Stanza): QuotaOrder {
  const { where } = stanza;
  const { device, command, type: kind, id, fileset, ...values } = readClauses(stanza, CLAUSES, 'device');
  const { bytesGraceSeconds, inodesGraceSeconds, ...limits } = values;
  const hasGrace = bytesGraceSeconds !== undefined || inodesGraceSeconds !== undefined;
  const hasLimits = Object.keys(limits).length > 0;
  const refuse = (complaint: string): never => {
    throw new Error(`${where}: ${complaint}`);
  };
  if (!command || !kind) return refuse(`this %quota stanza needs ${command ? 'type' : 'command'}=`);
  if (command === 'setGracePeriod') {
    if (hasLimits) refuse('setGracePeriod takes no limits: they need a stanza of their own');
    if (!hasGrace) refuse('setGracePeriod needs blockGrace= or filesGrace=');
  } else {
    if (hasGrace) refuse('a grace period needs a stanza of its own, with command=setGracePeriod');
    if (!hasLimits) refuse(`${command} needs blockQuota=, blockLimit=, filesQuota= or filesLimit=`);
  }
  const order = { where, device, kind, fileset };
  if (command !== 'setQuota') {
    if (id !== undefined) refuse(`${command} holds for every ${kind}, so it takes no id=`);
    const grace = { bytesGraceSeconds, inodesGraceSeconds };
    return { ...order, change: hasGrace ? { grace } : { defaults: limits } };
  }
  if (kind !== 'fileset') {
    const list = id ?? refuse('setQuota needs id=');
    return { ...order, change: { names: at(where, () => readNames(list)), limits } };
  }
  if (id !== undefined && (fileset ?? id) !== id) refuse('id= and fileset= name two filesets');
  return { ...order, fileset: undefined, change: { names: [id ?? fileset ?? refuse('setQuota needs id=')], limits } };
}
