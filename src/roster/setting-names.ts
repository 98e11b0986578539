/** The names under which administrators know the settings, and the values that each takes. */
import type { Settings } from '../../cluster/membership/settings.js';
import { nearest, oneOf, quoted } from '../stanzas/mistakes.js';
import { bytesOf } from '../stanzas/values.js';
import { FACTS, IDLE_TUNABLES } from './gpfs-tunables.js';

export type SettingValue = Settings[keyof Settings];

export interface Spelling {
  readonly name: string;
  readonly key: keyof Settings;
  /** Throws unless the text is a value that the setting may have. */
  read(text: string): SettingValue;
  write(value: SettingValue): string;
}

type Notation = (name: string) => Pick<Spelling, 'read' | 'write'>;

/** The longest that a timer can wait. */
const MAX_MS = 2 ** 31 - 1;
const SECOND_MS = 1000;
const DAY_MS = 86_400_000;

/** The others must be equal on all nodes. */
export const PER_NODE: readonly string[] = [
  'pagepoolBytes',
  'maxFilesToCache',
  'callTimeoutMs',
  'readReplicaPolicy',
  'autoload',
] satisfies (keyof Settings)[];

/** `least` and `most` are in the setting's own unit, of which `unit` make one as written. */
function quantity(least: number, most: number, unit = 1, words = 'a whole number'): Notation {
  return (name) => ({
    read(text) {
      const value = (unit === 1 ? /^\d+$/ : /^\d+(\.\d+)?$/).test(text) ? Math.round(Number(text) * unit) : -1;
      if (value >= least && value <= most) return value;
      throw new Error(`${name} must be ${words} from ${least / unit} to ${Math.floor(most / unit)}`);
    },
    write: (value) => `${Number(value) / unit}`,
  });
}

function size(least: number, most: number): Notation {
  return (name) => ({
    read(text) {
      const bytes = bytesOf(text) ?? -1;
      if (bytes >= least && bytes <= most) return bytes;
      throw new Error(`${name} must be a size from ${writeSize(least)} to ${writeSize(most)}`);
    },
    write: (value) => writeSize(Number(value)),
  });
}

function writeSize(bytes: number): string {
  const power = [4, 3, 2, 1].find((candidate) => bytes % 1024 ** candidate === 0);
  return power ? `${bytes / 1024 ** power}${'KMGT'[power - 1]}` : `${bytes}`;
}

const seconds = (leastMs: number, mostMs: number): Notation =>
  quantity(leastMs, mostMs, SECOND_MS, 'a number of seconds');

const yesOrNo: Notation = (name) => ({
  read: (text) => ['yes', 'true'].includes(oneOf(`value of ${name}`, text, ['yes', 'no', 'true', 'false'])),
  write: (value) => (value ? 'yes' : 'no'),
});

const policy: Notation = (name) => ({
  read: (text) => oneOf(name, text, ['default', 'local', 'fastest']),
  write: String,
});
const anyText: Notation = () => ({ read: String, write: String });

/** The first name is the one that listings use. Every setting also goes by its key, in the unit that the key names. */
const NOTATIONS: Record<keyof Settings, Record<string, Notation>> = {
  autoload: { autoload: yesOrNo },
  pagepoolBytes: { pagepool: size(4 << 20, 2 ** 40), pagepoolBytes: size(4 << 20, 2 ** 40) },
  maxFilesToCache: { maxFilesToCache: quantity(16, 100_000_000) },
  leaseDurationMs: {
    leaseDuration: seconds(100, 3_600_000),
    failureDetectionTime: seconds(100, 3_600_000),
    leaseDurationMs: quantity(100, 3_600_000),
  },
  callTimeoutMs: { callTimeout: seconds(100, MAX_MS), callTimeoutMs: quantity(100, MAX_MS) },
  rebuildDelayMs: { dataDiskWaitTimeForRecovery: seconds(0, MAX_MS), rebuildDelayMs: quantity(0, MAX_MS) },
  scrubIntervalMs: {
    scrubIntervalDays: quantity(0, 3650 * DAY_MS, DAY_MS, 'a number of days'),
    scrubIntervalMs: quantity(0, 3650 * DAY_MS),
  },
  readReplicaPolicy: { readReplicaPolicy: policy },
  defaultHelperNodes: { defaultHelperNodes: anyText },
  maxBlockBytes: { maxblocksize: size(64 << 10, 16 << 20), maxBlockBytes: size(64 << 10, 16 << 20) },
  tscTcpPort: { tscTcpPort: quantity(1, 65_535) },
};

export const SPELLINGS: readonly Spelling[] = Object.entries(NOTATIONS).flatMap(([key, names]) =>
  Object.entries(names).map(([name, notation]) => ({ name, key: key as keyof Settings, ...notation(name) })),
);

/** The proper letter case of a setting, an idle tunable or a fact. */
export function properName(word: string): string {
  const names = [...[...SPELLINGS, ...FACTS].map(({ name }) => name), ...IDLE_TUNABLES];
  const name = names.find((candidate) => candidate.toLowerCase() === word.toLowerCase());
  if (name) return name;
  const near =
    SPELLINGS.find((each) => each.name.toLowerCase().startsWith(word.toLowerCase()))?.name ?? nearest(word, names);
  const hint = near ? `did you mean ${near}?` : '`shoal mmlsconfig --all` lists them';
  throw new Error(`there is no setting ${quoted(word)}; ${hint}`);
}

export function spellingNamed(name: string): Spelling | undefined {
  return SPELLINGS.find((spelling) => spelling.name === name);
}
