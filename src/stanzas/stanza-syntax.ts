/** Splits a file into stanzas and the lines between them, and knows nothing of what they mean. */
import { quoted } from './mistakes.js';
import { type Line, linesOf } from './text-file.js';

export interface Clause {
  readonly where: string;
  readonly key: string;
  readonly value: string;
  /** Offsets in the text. */
  readonly start: number;
  readonly end: number;
}

export interface Stanza {
  readonly where: string;
  /** With its `%`. */
  readonly kind: string;
  readonly clauses: Clause[];
}

const HEADER = /(%\w+)(?:\s*:)?/y;
/** After a blank, a word that is itself followed by `=` starts the next clause. Blanks may surround a list's commas. */
const CLAUSE =
  /([\w-]+)\s*=(?:\s+(?![\s%]|[\w-]+\s*=))?(?:"([^"]*)"|'([^']*)'|((?:\s*,(?:\s+(?![\s%]|[\w-]+\s*=))?|[^\s,"'])*))/y;
const BLANKS = /\s*/y;
const MAX_LINE_LENGTH = 8192;

/** A stanza ends at the next one, at a blank line, or at a line that has no clause. A comment does not end it. */
export function splitStanzas(path: string, text: string): (Stanza | Line)[] {
  const entries: (Stanza | Line)[] = [];
  let open: Stanza | undefined;
  for (const line of linesOf(path, text)) {
    const { where, content, offset } = line;
    if (content.length > MAX_LINE_LENGTH) throw new Error(`${where}: a line may have ${MAX_LINE_LENGTH} characters`);
    if (line.whole.trim() === '') open = undefined;
    if (content.trim() === '') continue;
    if (!/^\s*%|^[^:/]*=/.test(content)) {
      if (/^\s*\w+\s*:\s*\w+\s*=/.test(content)) {
        throw new Error(`${where}: a stanza starts with %, as in %nsd:`);
      }
      entries.push(line);
      open = undefined;
      continue;
    }
    let column = 0;
    const take = (pattern: RegExp): RegExpExecArray | null => {
      pattern.lastIndex = column;
      const match = pattern.exec(content);
      column += match?.[0].length ?? 0;
      return match;
    };
    for (take(BLANKS); column < content.length; take(BLANKS)) {
      const start = offset + column;
      const [, kind] = take(HEADER) ?? [];
      if (kind) {
        open = { where, kind, clauses: [] };
        entries.push(open);
        continue;
      }
      const [, key, doubleQuoted, singleQuoted, plain = ''] = take(CLAUSE) ?? [];
      if (!key) throw new Error(`${where}: expected NAME=VALUE, but found ${quoted(content.slice(column).trim())}`);
      if (/[,;]\w+=|;$/.test(plain)) throw new Error(`${where}: clauses are separated by blanks or line ends alone`);
      if (!open) throw new Error(`${where}: ${key}= is outside any stanza; a blank line or a line without = ends one`);
      open.clauses.push({
        where,
        key,
        value: (doubleQuoted ?? singleQuoted ?? plain).trim(),
        start,
        end: offset + column,
      });
    }
  }
  return entries;
}
