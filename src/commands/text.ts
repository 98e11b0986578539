/** Names are bytes, chosen by anybody. These keep them whole, and harmless to terminals and to parsers. */
import { isUtf8 } from 'node:buffer';

/** A byte that is no part of a character becomes this plus the byte, as with Python's `surrogateescape`. */
const STRAY_BYTES = 0xdc00;
/** Controls, line separators, changes of writing direction, and stray bytes. */
export const UNPRINTABLE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}\p{Cs}]/gu;
const SHORT_ESCAPES: Record<string, string> = { '\n': '\\n', '\t': '\\t', '\r': '\\r' };

/** From a name or a path with one character per byte. */
export function textOfName(name: string): string {
  return name.replace(
    /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\x80-\xff]/g,
    (run) => {
      const bytes = Buffer.from(run, 'latin1');
      return isUtf8(bytes) ? `${bytes}` : String.fromCharCode(...[...bytes].map((byte) => STRAY_BYTES + byte));
    },
  );
}

/** Each byte of one character as `prefix` and two hexadecimal digits. */
export function escapeBytes(sign: string, prefix: string): string {
  const bytes = /\p{Cs}/u.test(sign) ? [sign.charCodeAt(0) & 0xff] : [...Buffer.from(sign)];
  return bytes.map((byte) => prefix + byte.toString(16).toUpperCase().padStart(2, '0')).join('');
}

/** One line, with escapes that `printf %b` understands. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (sign) => SHORT_ESCAPES[sign] ?? escapeBytes(sign, '\\x'));
}
