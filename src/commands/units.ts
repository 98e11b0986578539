/** `--block-size`: the unit in which a table shows amounts of space. */
import { quoted } from '../stanzas/mistakes.js';
import { bytesOf } from '../stanzas/values.js';
import { kibibytes } from './cluster-facts.js';

const PREFIXES = ['K', 'M', 'G', 'T', 'P'];

export interface Unit {
  /** For the titles of columns. */
  readonly suffix: string;
  show(bytes: number): string | number;
}

const KIB: Unit = { suffix: ' KiB', show: kibibytes };

export function unitOf(text: string | undefined): Unit {
  if (text === undefined) return KIB;
  if (text.toLowerCase() === 'auto') return { suffix: '', show: withPrefix };
  const bytes = bytesOf(text);
  if (!bytes) throw new Error(`--block-size: ${quoted(text)} is neither auto nor a size such as 1M`);
  return { suffix: ` in ${text}`, show: (amount) => Math.floor(amount / bytes) };
}

/** Padded, since text is aligned to the left. */
function withPrefix(bytes: number): string {
  const power = Math.min(PREFIXES.length, Math.max(1, Math.floor(Math.log2(bytes) / 10)));
  return `${(bytes / 1024 ** power).toFixed(1)}${PREFIXES[power - 1]}`.padStart('1023.9G'.length);
}
