/** Checks an administrator's edits, and turns them into changes of records. */
import { RpcError } from '../../../cluster/rpc/method.js';
import type { Limits, QuotaChange } from '../../metadata/quota.generated.js';
import { type Account, accountOf, limitsName, OWNERS, policyName, WHOLE_FILE_SYSTEM } from '../../metadata/quota.js';
import type { LimitChanges, LimitsEdit, PolicyEdit, QuotaEdits, QuotaKind } from './quota-protocol.generated.js';
import { QuotaTable } from './quota-table.js';

/** Every session keeps a list of them. */
export const MAX_EXPLICIT_LIMITS = 100_000;

export function refuse(message: string): never {
  throw new RpcError('refused', message);
}

export function requireQuotas({ setting }: QuotaTable, device: string): void {
  if (!setting.isOn) refuse(`${device} has no quotas: mmchfs ${device} -Q yes turns them on`);
}

/** Refuses a fileset that does not exist, or in which such owners have no quotas of their own. */
export function checkScope(
  { setting }: QuotaTable,
  device: string,
  kind: QuotaKind,
  fileset: number | undefined,
): void {
  if (fileset === undefined) return;
  if (kind === 'fileset') refuse('filesets have quotas in the file system, not within a fileset');
  if (!setting.filesets.has(fileset)) refuse(`${device} has no fileset with id ${fileset}`);
  if (!setting.perFileset) {
    refuse(
      `${kind} quotas of ${device} span the file system: name no fileset, or run mmchfs ${device} --perfileset-quota`,
    );
  }
}

export function accountFor(kind: QuotaKind, fileset: number | undefined, id: number): Account {
  return kind === 'fileset' ? accountOf('f', id) : accountOf(OWNERS[kind], fileset ?? WHOLE_FILE_SYSTEM, id);
}

/** Leaves the table as it is. */
export function changesFor(table: QuotaTable, device: string, edits: QuotaEdits): QuotaChange[] {
  requireQuotas(table, device);
  const draft = new QuotaTable(table.setting, new Map(table.records));
  const make = <Edit extends LimitsEdit | PolicyEdit>(
    edit: Edit,
    changeFor: (edit: Edit) => QuotaChange,
  ): QuotaChange => {
    try {
      checkScope(draft, device, edit.kind, edit.fileset);
      const change = changeFor(edit);
      draft.apply(change);
      return change;
    } catch (error) {
      return refuse(`${edit.where ? `${edit.where}: ` : ''}${(error as Error).message}`);
    }
  };
  const changes = [
    ...edits.policies.map((each) => make(each, (edit) => policyChange(draft, edit))),
    ...edits.limits.map((each) => make(each, (edit) => limitsChange(draft, device, edit))),
  ];
  let explicit = 0;
  for (const { limits } of draft.records.values()) explicit += Number(limits !== undefined);
  if (explicit > MAX_EXPLICIT_LIMITS) {
    refuse(`at most ${MAX_EXPLICIT_LIMITS} users, groups and filesets can have limits of their own; use defaults`);
  }
  return changes;
}

function policyChange(table: QuotaTable, edit: PolicyEdit): QuotaChange {
  if (edit.enforced !== undefined && edit.fileset !== undefined)
    refuse('quotas are enforced in all filesets or in none');
  const account = accountOf(OWNERS[edit.kind], edit.fileset ?? WHOLE_FILE_SYSTEM);
  const old = table.policy(account);
  const policy = {
    defaults: edit.defaults ? changed(old.defaults, edit.defaults) : old.defaults,
    defaultsOn: edit.defaultsOn ?? old.defaultsOn,
    bytesGraceSeconds: edit.bytesGraceSeconds ?? old.bytesGraceSeconds,
    inodesGraceSeconds: edit.inodesGraceSeconds ?? old.inodesGraceSeconds,
    unenforced: edit.enforced === undefined ? old.unenforced : !edit.enforced,
  };
  return { name: policyName(account), record: { policy } };
}

function limitsChange(table: QuotaTable, device: string, { kind, fileset, id, changes }: LimitsEdit): QuotaChange {
  const account = accountFor(kind, fileset, id);
  if (kind !== 'fileset' && id === 0) refuse(`${kind} root cannot have limits`);
  if (!table.isCounted(account)) {
    if (kind === 'fileset') refuse(`${device} has no fileset with id ${id}`);
    refuse(`${device} has ${kind} quotas in each fileset: name one, as in ${device}:root`);
  }
  return { name: limitsName(account), record: changes && { limits: changed(table.limitsOf(account).limits, changes) } };
}

function changed(old: Limits, changes: LimitChanges): Limits {
  const bytes = { soft: changes.softBytes ?? old.bytes.soft, hard: changes.hardBytes ?? old.bytes.hard };
  const inodes = { soft: changes.softInodes ?? old.inodes.soft, hard: changes.hardInodes ?? old.inodes.hard };
  if (bytes.soft > (bytes.hard || Infinity)) {
    refuse(`the hard block limit (${bytes.hard / 1024}K) must not be less than the soft one (${bytes.soft / 1024}K)`);
  }
  if (inodes.soft > (inodes.hard || Infinity)) {
    refuse(`the hard file limit (${inodes.hard}) must not be less than the soft one (${inodes.soft})`);
  }
  return { bytes, inodes };
}
