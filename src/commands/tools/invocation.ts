/** How a script calls this very installation, whatever its PATH. */
import { SHOAL_BIN } from '../../daemon/launch.js';

export const INVOCATION = [process.execPath, SHOAL_BIN] as const;

/** Reads alike in sh, zsh and fish, because no backslash or quote stands inside the quotes. */
export function shellWords(words: readonly string[]): string {
  return words.map((word) => `'${word.replace(/['\\]/g, (sign) => `'\\${sign}'`)}'`).join(' ');
}
