import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { ExecutionContext } from 'ava';

const wide = (text: string) => Buffer.from(text, 'utf16le');

/** The ways in which an editor may save a text. */
export const ENCODINGS: Record<string, (text: string) => Buffer> = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-8 with a mark': (text) => Buffer.from(`\ufeff${text}`),
  'UTF-16LE': wide,
  'UTF-16LE with a mark': (text) => wide(`\ufeff${text}`),
  'UTF-16BE': (text) => wide(text).swap16(),
  'UTF-16BE with a mark': (text) => wide(`\ufeff${text}`).swap16(),
  'Latin-1': (text) => Buffer.from(text, 'latin1'),
};
export const LINE_ENDS = ['\n', '\r\n', '\r'];

/** Each call of the result writes the same file, `input`, in a directory that goes with the test. */
export function saver(t: ExecutionContext): (content: string | Buffer) => string {
  const directory = mkdtempSync(join(tmpdir(), 'shoal-input-'));
  t.teardown(() => rmSync(directory, { recursive: true }));
  return (content) => {
    writeFileSync(join(directory, 'input'), content);
    return join(directory, 'input');
  };
}

export function withoutPlaces<Entry extends { where: string }>(entries: readonly Entry[]): Omit<Entry, 'where'>[] {
  return entries.map(({ where: _, ...rest }) => rest);
}
