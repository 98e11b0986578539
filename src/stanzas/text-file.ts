/** The one place that reads the files which people type, however their editor saved them. */
import { isUtf8 } from 'node:buffer';
import { closeSync, openSync, readSync } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import { quoted } from './mistakes.js';

export const MAX_TEXT_BYTES = 4 << 20;
/** As a path. It is read from its descriptor, since a socket cannot be opened again. */
export const STANDARD_INPUT = '/dev/stdin';
const MARK = '\ufeff';

type Encoding = 'utf8' | 'utf16le' | 'utf16be' | 'latin1';

export interface TextFile {
  /** Without the byte-order mark, and with its line ends as they are. */
  readonly text: string;
  readonly encoding: Encoding;
  readonly hasMark: boolean;
}

export interface Line {
  /** `file:line` */
  readonly where: string;
  /** Of its first character in the text. */
  readonly offset: number;
  readonly whole: string;
  /** What precedes its comment. */
  readonly content: string;
}

/** Every line ends in `\n`, whatever it ended in. */
export function readTextFile(path: string): string {
  return loadTextFile(path).text.replace(/\r+\n|\r/g, '\n');
}

export function loadTextFile(path: string): TextFile {
  const bytes = readBytes(path);
  const encoding = encodingOf(bytes);
  if (encoding.startsWith('utf16') && bytes.length % 2 === 1) throw new Error(`${path}: this UTF-16 file is cut short`);
  const decoded = encoding === 'utf16be' ? bytes.swap16().toString('utf16le') : bytes.toString(encoding);
  const hasMark = decoded.startsWith(MARK);
  const text = hasMark ? decoded.slice(1) : decoded;
  for (const { where, whole, content } of linesOf(path, text)) {
    const [control] = /[^\P{Cc}\s\x80-\x9f]/u.exec(whole) ?? [];
    if (control) throw new Error(`${where}: this is not text: it holds the control character ${quoted(control)}`);
    // A code page cannot be told from its bytes, which matters only outside comments.
    if (encoding === 'latin1' && /\P{ASCII}/u.test(content)) {
      throw new Error(`${where}: a character is in an unknown encoding; save the file as UTF-8`);
    }
  }
  return { text, encoding, hasMark };
}

export function encodeText({ text, encoding, hasMark }: TextFile): Buffer {
  const marked = hasMark ? MARK + text : text;
  return encoding === 'utf16be' ? Buffer.from(marked, 'utf16le').swap16() : Buffer.from(marked, encoding);
}

export function* linesOf(path: string, text: string): Generator<Line> {
  let number = 0;
  for (const { 1: whole = '', index } of text.matchAll(/(?!$)([^\r\n]*)(?:\r{0,2}\n|\r|$)/g)) {
    yield { where: `${path}:${++number}`, offset: index, whole, content: whole.split('#', 1)[0] ?? '' };
  }
}

/** Such as "no such file or directory", without the call and the path that Node adds. */
export function causeOf(error: unknown): string {
  const { errno = 0, message } = error as NodeJS.ErrnoException;
  return getSystemErrorMap().get(errno)?.[1] ?? message;
}

/** A pipe or a device has no size to ask for. */
function readBytes(path: string): Buffer {
  const buffer = Buffer.allocUnsafe(MAX_TEXT_BYTES + 1);
  let [file, length] = [-1, 0];
  try {
    file = path === STANDARD_INPUT ? 0 : openSync(path, 'r');
    for (let count = 1; count > 0 && length < buffer.length; length += count) {
      count = readSync(file, buffer, length, buffer.length - length, null);
    }
  } catch (error) {
    const isDirectory = (error as NodeJS.ErrnoException).code === 'EISDIR';
    throw new Error(`cannot read ${path}: ${isDirectory ? 'it is a directory' : causeOf(error)}`);
  } finally {
    if (file > 0) closeSync(file);
  }
  if (length > MAX_TEXT_BYTES) throw new Error(`${path}: an input file may have at most ${MAX_TEXT_BYTES >> 20} MiB`);
  return buffer.subarray(0, length);
}

/** Without a mark, UTF-16 shows in the zero that each ASCII character has on one side. */
function encodingOf(bytes: Buffer): Encoding {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf16be';
  let [even, odd] = [0, 0];
  for (let at = 0; at + 1 < bytes.length; at += 2) {
    if (bytes[at] === 0) even++;
    if (bytes[at + 1] === 0) odd++;
  }
  if (Math.abs(even - odd) > bytes.length / 16) return odd > even ? 'utf16le' : 'utf16be';
  return isUtf8(bytes) ? 'utf8' : 'latin1';
}
