/** Limits and grace periods, as people type them and as they are shown for editing. */
import { oneOf, quoted } from './mistakes.js';
import { bytesOf } from './values.js';

const MAX_GRACE_DAYS = 36_500;
const UNITS = { days: 86_400, hours: 3600, minutes: 60, seconds: 1 } as const;
type Unit = keyof typeof UNITS;

/** In bytes, rounded up to the KiB in which it is listed. */
export function readBlockLimit(text: string): number {
  return Math.ceil(readLimit('block', text, 'a size such as 500M or 2T') / 1024) * 1024;
}

export function readFileLimit(text: string): number {
  return readLimit('file', text, 'a number such as 5000 or 100K');
}

function readLimit(what: string, text: string, form: string): number {
  if (/^-\d/.test(text)) throw new Error(`a ${what} limit cannot be negative, as ${quoted(text)} is`);
  // Without a suffix, a point may well separate thousands.
  const limit = /^\d+\.\d+$/.test(text) ? undefined : bytesOf(text);
  if (limit === undefined || limit > 2 ** 53 - 1024 || (limit === 0 && /[1-9]/.test(text))) {
    throw new Error(`the ${what} limit ${quoted(text)} is not ${form}, below 8P; 0 is no limit`);
  }
  return limit;
}

/** In seconds, from `7days`, `90 minutes`, `12h` or plain seconds. */
export function readGrace(text: string): number {
  if (/^-\d/.test(text)) throw new Error(`a grace period cannot be negative, as ${quoted(text)} is`);
  const [, digits, word = ''] = /^(\d+)\s*([a-z]*)$/i.exec(text) ?? [];
  if (!digits) throw new Error(`the grace period ${quoted(text)} is not a time such as 7days, 12hours or 90seconds`);
  const units = Object.keys(UNITS) as Unit[];
  const unit = units.findLast((each) => each.startsWith(word.toLowerCase())) ?? oneOf('unit of time', word, units);
  const seconds = Number(digits) * UNITS[unit];
  if (seconds > MAX_GRACE_DAYS * UNITS.days) throw new Error(`a grace period can have at most ${MAX_GRACE_DAYS} days`);
  return seconds;
}

/** Exactly, in the largest unit that allows it. */
export function formatGrace(seconds: number): string {
  const [unit = 'seconds', size = 1] = Object.entries(UNITS).find(([, size]) => seconds % size === 0) ?? [];
  return countOf(seconds / size, unit);
}

/** Rounded, so that a period of seven days starts as `7 days`. */
export function formatTimeLeft(leftMs: number): string {
  const [unit = 'seconds', size = 1] = Object.entries(UNITS).find(([, size]) => leftMs > 1000 * size) ?? [];
  return countOf(Math.max(1, Math.round(leftMs / 1000 / size)), unit);
}

function countOf(count: number, unit: string): string {
  return `${count} ${count === 1 ? unit.slice(0, -1) : unit}`;
}
