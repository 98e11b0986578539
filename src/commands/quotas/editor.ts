/** Lets the administrator change some values in a text, with the editor of their choice. */
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { LimitChanges } from '../../manager/quota/quota-protocol.generated.js';
import type { Limits } from '../../metadata/quota.generated.js';
import { at, quoted } from '../../stanzas/mistakes.js';
import { readBlockLimit, readFileLimit } from '../../stanzas/quota-values.js';
import { readTextFile } from '../../stanzas/text-file.js';
import { printable } from '../text.js';

export interface Field {
  readonly shown: string;
  read(text: string): number;
  /** Called only if the value was changed. */
  set(value: number): void;
}

/** Fixed text and fields, by turns. It starts with text. */
export type FormLine = readonly (string | Field)[];

export const LIMITS_ADVICE =
  'Change only the limits; 0 is no limit. Sizes take K, M, G, T or P, and without one are bytes.';

/** The two lines for one set of limits. `used` is in the same units, and `changes` gets what is changed. */
export function limitLines(
  label: string,
  { bytes, inodes }: Limits,
  used: { bytes: number; inodes: number } | undefined,
  changes: LimitChanges,
): FormLine[] {
  const field = (key: keyof LimitChanges, shown: string, read: Field['read']): Field => ({
    shown,
    read,
    set: (value) => {
      changes[key] = value;
    },
  });
  const size = (key: keyof LimitChanges, limit: number): Field => field(key, `${limit / 1024}K`, readBlockLimit);
  const count = (key: keyof LimitChanges, limit: number): Field => field(key, `${limit}`, readFileLimit);
  const blocks = `${label}: blocks${used ? ` in use (${used.bytes / 1024}K)` : ''}, limits (soft = `;
  const files = `        inodes${used ? ` in use (${used.inodes})` : ''}, limits (soft = `;
  return [
    [blocks, size('softBytes', bytes.soft), ', hard = ', size('hardBytes', bytes.hard), ')'],
    [files, count('softInodes', inodes.soft), ', hard = ', count('hardInodes', inodes.hard), ')'],
  ];
}

/** No field is set unless all of them can be read. */
export function editForm(comments: readonly string[], lines: readonly FormLine[]): void {
  const shown = lines.map((parts) =>
    parts.map((part) => (typeof part === 'string' ? printable(part) : part.shown)).join(''),
  );
  const text = editText([...comments.map((comment) => `# ${printable(comment)}`), ...shown, ''].join('\n'));
  const edited = text
    .split('\n')
    .map((line, index) => ({ where: `line ${index + 1} of the edited text`, line: line.trim() }))
    .filter(({ line }) => line !== '' && !line.startsWith('#'));
  if (edited.length !== lines.length) throw new Error('lines were added or removed: change only the values');
  const values = edited.flatMap(({ where, line }, index) => at(where, () => readLine(line, lines[index] as FormLine)));
  for (const [field, value] of values) if (value !== field.read(field.shown)) field.set(value);
}

function readLine(line: string, parts: FormLine): [Field, number][] {
  const literal = (text: string): string =>
    printable(text)
      .trim()
      .replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')
      .replace(/\s+/g, '\\s*');
  const pattern = parts.map((part) => (typeof part === 'string' ? literal(part) : '([^,()]*)')).join('');
  const match = new RegExp(`^${pattern}$`).exec(line);
  if (!match) throw new Error(`${quoted(line)} has lost its form: change only the values`);
  const fields = parts.filter((part) => typeof part !== 'string');
  return fields.map((field, index) => [field, field.read((match[index + 1] as string).trim())]);
}

function editText(text: string): string {
  const editor = process.env.EDITOR || process.env.VISUAL || 'vi';
  const directory = mkdtempSync(join(tmpdir(), 'shoal-quota-'));
  try {
    const path = join(directory, 'quotas');
    writeFileSync(path, text);
    // As everywhere, the variable may hold options too.
    const { error, status, signal } = spawnSync('sh', ['-c', `${editor} "$1"`, 'sh', path], { stdio: 'inherit' });
    if (status !== 0) {
      throw new Error(
        `the editor ${quoted(editor)} ended with ${error?.message ?? signal ?? `status ${status}`}; set EDITOR`,
      );
    }
    return readTextFile(path);
  } finally {
    rmSync(directory, { recursive: true, force: true });
  }
}
