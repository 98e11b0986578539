/** Reads `name=value` as administrators write it, and edits the settings of a draft configuration. */
import { nodeOf } from '../../cluster/membership/cluster-view.js';
import type { ClusterConfig, Setting } from '../../cluster/membership/config.generated.js';
import { DEFAULT_SETTINGS, isInForce, type Settings } from '../../cluster/membership/settings.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { FACTS, SAFEGUARDS } from '../roster/gpfs-tunables.js';
import { PER_NODE, properName, type Spelling, spellingNamed } from '../roster/setting-names.js';
import { quoted } from '../stanzas/mistakes.js';

const MAX_VALUE_CHARS = 4096;

export interface SettingChange {
  readonly name: string;
  /** As it was written: a value, `DEFAULT` or `DELETE`. */
  readonly text: string;
}

export interface SettingScope {
  /** Without them the change is for all nodes, and replaces the values that single nodes had. */
  readonly nodes?: readonly NodeId[];
  /** It lasts on each node only until that node next joins the cluster. */
  readonly transient?: boolean;
}

/** A change as it is stored. Without a value, it removes one. */
type Entry = Pick<Setting, 'name' | 'text'> & { readonly value?: string };

/** Takes `name=value[,name=value...]`, where a value may have commas too. The notes say what will have no effect. */
export function readAssignments(list: string): { changes: SettingChange[]; notes: string[] } {
  const changes: SettingChange[] = [];
  const notes: string[] = [];
  for (const assignment of list.replace(/,\s*$/, '').split(/,(?=[^,=]*=)/)) {
    const [, word, written] = /^\s*([^=\s]+)\s*=(.*)$/s.exec(assignment) ?? [];
    if (word === undefined || written === undefined) throw new Error(`${quoted(assignment)} is not NAME=VALUE`);
    const change = { name: properName(word), text: written.trim().replace(/^(["'])(.*)\1$/, '$2') };
    const note = FACTS.find(({ name }) => name === change.name)?.note;
    if (note) {
      notes.push(`${change.name} has no effect: ${note}`);
      continue;
    }
    const { name } = entryOf(change);
    const twin = changes.find((earlier) => entryOf(earlier).name === name && earlier.text !== change.text);
    if (twin) throw new Error(`${twin.name}=${twin.text} and ${change.name}=${change.text} contradict each other`);
    changes.push(change);
  }
  const idle = changes.filter((change) => !spellingNamed(change.name) && entryOf(change).value !== undefined);
  if (idle.length > 0) notes.push(`recorded, but without effect here: ${idle.map(({ name }) => name).join(', ')}`);
  return { changes, notes };
}

export function applyChanges(draft: ClusterConfig, changes: readonly SettingChange[], scope: SettingScope = {}): void {
  draft.settings = draft.settings.filter((setting) => isInForce(draft, setting));
  for (const change of changes) {
    const entry = entryOf(change);
    if (scope.nodes || scope.transient) setOnNodes(draft, change, entry, scope);
    else {
      draft.settings = draft.settings.filter(({ name }) => name !== entry.name);
      const { value } = entry;
      if (value !== undefined && value !== defaultOf(entry.name)) draft.settings.push({ ...entry, value });
    }
  }
}

/** For one of Shoal's own settings, by any of its names. */
export function parseSettingValue(word: string, text: string): Partial<Settings> {
  const { key, read } = ownSetting(word);
  return { [key]: read(text) };
}

export function checkSettings(settings: Partial<Settings>): void {
  for (const [name, value] of Object.entries(settings)) {
    const { key, read } = ownSetting(name);
    if (key !== name) throw new Error(`${name} is called ${key} here`);
    read(`${value}`);
  }
}

function ownSetting(word: string): Spelling {
  const spelling = spellingNamed(properName(word));
  if (!spelling) throw new Error(`${word} has no meaning here`);
  return spelling;
}

function defaultOf(name: string): string | undefined {
  return Object.hasOwn(DEFAULT_SETTINGS, name) ? `${DEFAULT_SETTINGS[name as keyof Settings]}` : undefined;
}

function entryOf({ name: word, text }: SettingChange): Entry {
  const name = properName(word);
  if (FACTS.some((fact) => fact.name === name)) throw new Error(`${name} cannot be changed`);
  if (text === '') throw new Error(`${name} needs a value, or DEFAULT`);
  if (text.length > MAX_VALUE_CHARS || /\p{Cc}/u.test(text)) {
    throw new Error(`the value of ${name} must be one line of at most ${MAX_VALUE_CHARS} characters`);
  }
  const spelling = spellingNamed(name);
  const key = spelling?.key ?? name;
  if (/^delete$/i.test(text)) return { name: key };
  if (/^default$/i.test(text)) return { name: key, value: defaultOf(key) };
  if (spelling)
    return { name: key, value: `${spelling.read(text)}`, ...(key.endsWith('Bytes') && /\D$/.test(text) && { text }) };
  if (name in SAFEGUARDS && !/^no$/i.test(text)) throw new Error(`${name} is not supported: ${SAFEGUARDS[name]}`);
  return { name, value: text };
}

function setOnNodes(draft: ClusterConfig, change: SettingChange, entry: Entry, scope: SettingScope): void {
  const { name, value } = entry;
  if (spellingNamed(properName(change.name)) && !PER_NODE.includes(name)) {
    throw new Error(`${change.name} must be equal on all nodes, so it takes neither -N nor -I`);
  }
  if (scope.transient && name === 'autoload') throw new Error('autoload matters only at a start, so it cannot take -I');
  const common = draft.settings.find((setting) => setting.name === name && setting.node === undefined);
  const active = draft.nodes.filter(({ incarnation }) => incarnation > 0);
  for (const id of scope.nodes ?? active.map((node) => node.id)) {
    const node = nodeOf(draft, id);
    if (!node) throw new Error(`the cluster has no node ${id}`);
    if (scope.transient && node.incarnation === 0) throw new Error(`-I needs active nodes, and ${node.name} is not`);
    const isReplaced = (setting: Setting): boolean =>
      setting.name === name && setting.node === id && (!scope.transient || setting.incarnation !== undefined);
    draft.settings = draft.settings.filter((setting) => !isReplaced(setting));
    if (value === undefined) continue;
    if (scope.transient) draft.settings.push({ ...entry, value, node: id, incarnation: node.incarnation });
    else if (value !== (common?.value ?? defaultOf(name))) draft.settings.push({ ...entry, value, node: id });
  }
}
