/** GPFS's text form of a POSIX ACL: lines such as `user:wren:r-x-`, where the fourth permission is control. */
import { at, oneOf, quoted, refuseRepeats } from '../../stanzas/mistakes.js';
import { linesOf } from '../../stanzas/text-file.js';
import { type AccountKind, idsOfAccounts, namesOfAccounts } from '../accounts.js';
import { printable } from '../text.js';

const KINDS = ['user', 'group', 'other', 'mask'] as const;
const BITS: Record<string, number> = { r: 4, w: 2, x: 1, c: 0 };
/** What fits in the 64 KiB that Linux allows an extended attribute. */
const MAX_ENTRIES = 8191;
const MAX_ID = 2 ** 32 - 2;

export interface AclEntry {
  readonly kind: (typeof KINDS)[number];
  /** Of a named user or group. */
  readonly id?: number;
  readonly permissions: number;
}

interface TypedEntry extends AclEntry {
  readonly where: string;
  readonly name: string;
  readonly control: boolean;
}

export function formatAcl(owner: { uid: number; gid: number }, entries: readonly AclEntry[]): string {
  const idsOf = (kind: AccountKind): number[] =>
    entries.flatMap((entry) => (entry.kind === kind ? (entry.id ?? []) : []));
  const names = {
    user: namesOfAccounts('user', [owner.uid, ...idsOf('user')]),
    group: namesOfAccounts('group', [owner.gid, ...idsOf('group')]),
  };
  // The output must read back as the same ACL.
  const nameOf = (kind: AccountKind, id: number): string => {
    const name = names[kind].get(id);
    return name === undefined || /^\d+$|#/.test(name) || printable(name).trim() !== name ? `${id}` : name;
  };
  const mask = entries.find(({ kind }) => kind === 'mask')?.permissions ?? 7;
  const lineOf = ({ kind, id, permissions }: AclEntry): string => {
    const isOwner = kind === 'user' && id === undefined;
    const name = id === undefined ? '' : nameOf(kind as AccountKind, id);
    const isMasked = !isOwner && kind !== 'other' && (permissions & mask) !== permissions;
    const effective = isMasked ? `  #effective: ${lettersOf(permissions & mask)}-` : '';
    return `${kind}:${name}:${lettersOf(permissions)}${isOwner ? 'c' : '-'}${effective}`;
  };
  const rank = ({ kind, id }: AclEntry): number => KINDS.indexOf(kind) + (id === undefined ? 0 : KINDS.length);
  const lines = entries.toSorted((a, b) => rank(a) - rank(b)).map(lineOf);
  return [`#owner:${nameOf('user', owner.uid)}`, `#group:${nameOf('group', owner.gid)}`, ...lines, ''].join('\n');
}

/**
 * Without a mask, the ACL gets the one that limits nobody. `notes` say what is not kept. A default ACL may be what
 * `formatAcl` gives for none, but an empty text is more likely the output of a command that failed.
 */
export function parseAcl(path: string, text: string, isDefault = false): { entries: AclEntry[]; notes: string[] } {
  const typed: TypedEntry[] = [];
  for (const { where, content } of linesOf(path, text)) {
    if (content.trim() !== '') typed.push(at(where, () => parseEntry(where, content.trim())));
  }
  if (isDefault && typed.length === 0 && /^#owner:/m.test(text)) return { entries: [], notes: [] };
  const isNamed = typed.some(({ name }) => name !== '');
  const lacksMask = isNamed && !typed.some(({ kind }) => kind === 'mask');
  if (typed.length + Number(lacksMask) > MAX_ENTRIES) {
    throw new Error(`${path}: an ACL may have at most ${MAX_ENTRIES} entries`);
  }
  const resolved = withIds(typed);
  refuseRepeats(resolved, ({ kind, id }) => (id === undefined ? `${kind}::` : `${kind} ${id}`));
  for (const kind of ['user', 'group', 'other']) {
    if (!resolved.some((entry) => entry.kind === kind && entry.id === undefined)) {
      throw new Error(`${path}: the entry ${kind}:: is missing; an ACL needs user::, group:: and other::`);
    }
  }
  const limited = resolved.filter(({ kind, id }) => kind === 'group' || id !== undefined || kind === 'other');
  const entries: AclEntry[] = resolved.map(({ kind, id, permissions }) => ({ kind, id, permissions }));
  if (lacksMask) {
    const permissions = limited.reduce((all, entry) => (entry.kind === 'other' ? all : all | entry.permissions), 0);
    entries.push({ kind: 'mask', permissions });
  }
  const controllers = limited.filter(({ control }) => control).map(({ kind, name }) => `${kind}:${name}:`);
  const note = `c is not kept for ${controllers.join(' ')} as only the owner and root may change an ACL`;
  return { entries, notes: controllers.length > 0 ? [note] : [] };
}

function parseEntry(where: string, content: string): TypedEntry {
  if (/^([^:]*:){3}(allow|deny)\b/i.test(content)) {
    throw new Error('this is an NFSv4 ACL, and Shoal has only POSIX ACLs');
  }
  if (/^default:/i.test(content)) throw new Error('give the default ACL on its own, with -d and without "default:"');
  const fields = content.split(':').map((field) => field.trim());
  if (fields.length !== 3) throw new Error(`${quoted(content)} is not an entry such as user:NAME:rwx-`);
  const [word = '', name = '', letters = ''] = fields;
  const kind = oneOf('kind of entry', word, KINDS);
  if (name !== '' && (kind === 'other' || kind === 'mask')) throw new Error(`${kind}:: takes no name`);
  const given = [...letters.replaceAll('-', '')];
  if (!/^[rwxc-]{1,4}$/.test(letters) || new Set(given).size < given.length) {
    throw new Error(`${quoted(letters)} are not permissions such as rwxc or r-x-`);
  }
  const permissions = given.reduce((all, letter) => all | (BITS[letter] ?? 0), 0);
  return { where, kind, name, permissions, control: given.includes('c') };
}

function withIds(entries: readonly TypedEntry[]): TypedEntry[] {
  const isNumber = (name: string): boolean => /^\d+$/.test(name);
  const idsOf = (wanted: AccountKind): Map<string, number> =>
    idsOfAccounts(
      wanted,
      entries.flatMap(({ kind, name }) => (kind === wanted && name !== '' && !isNumber(name) ? name : [])),
    );
  const ids = { user: idsOf('user'), group: idsOf('group') };
  return entries.map((entry) => {
    const { where, kind, name } = entry;
    if (name === '') return entry;
    const id = isNumber(name) ? Number(name) : ids[kind as AccountKind].get(name);
    if (id === undefined || id > MAX_ID) throw new Error(`${where}: there is no ${kind} ${quoted(name)}`);
    return { ...entry, id };
  });
}

function lettersOf(permissions: number): string {
  return `${permissions & 4 ? 'r' : '-'}${permissions & 2 ? 'w' : '-'}${permissions & 1 ? 'x' : '-'}`;
}
