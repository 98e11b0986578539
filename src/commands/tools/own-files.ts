/** Files that Shoal puts into the system's directories. A line near the top tells them from anyone else's. */
import { lstatSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { causeOf } from '../../stanzas/text-file.js';

export const OWN_MARK = '# Written by Shoal, which may replace this file.';
const MAX_OWN_BYTES = 64 << 10;

/** Writes none of them if any would replace a file that is not Shoal's. */
export function writeOwnFiles(directory: string, files: ReadonlyMap<string, string>, mode: number): void {
  const umask = process.umask(0o022);
  try {
    const foreign = [...files.keys()].map((name) => join(directory, name)).find((path) => ownerOf(path) === 'other');
    if (foreign) throw new Error(`${foreign} exists and was not written by Shoal; move it away first`);
    mkdirSync(directory, { recursive: true });
    for (const [name, text] of files) replace(directory, name, text, mode);
  } catch (error) {
    throw new Error(`cannot write to ${directory}: ${causeOf(error)}`);
  } finally {
    process.umask(umask);
  }
}

/** Returns how many there were. */
export function removeOwnFiles(directory: string, names: readonly string[]): number {
  try {
    const paths = names.map((name) => join(directory, name)).filter((path) => ownerOf(path) === 'shoal');
    for (const path of paths) rmSync(path);
    return paths.length;
  } catch (error) {
    throw new Error(`cannot remove from ${directory}: ${causeOf(error)}`);
  }
}

/** A shell may be reading the old one. */
function replace(directory: string, name: string, text: string, mode: number): void {
  const draft = join(directory, `.${name}.${process.pid}`);
  try {
    writeFileSync(draft, text, { flag: 'wx', mode, flush: true });
    renameSync(draft, join(directory, name));
  } finally {
    rmSync(draft, { force: true });
  }
}

function ownerOf(path: string): 'nobody' | 'shoal' | 'other' {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  if (!stats) return 'nobody';
  if (!stats.isFile() || stats.size > MAX_OWN_BYTES) return 'other';
  return readFileSync(path, 'utf8').split('\n', 2).includes(OWN_MARK) ? 'shoal' : 'other';
}
