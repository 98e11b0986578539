import { open, readFile, rename } from 'node:fs/promises';
import { dirname } from 'node:path';
import { messageOf } from '../../cluster/runtime/runtime.js';

/** After a crash the file is whole, old or new. A `content` that is a number makes a sparse file of that many bytes. */
export async function replaceFile(path: string, content: string | number, mode = 0o600): Promise<void> {
  const draft = `${path}.new`;
  const file = await open(draft, 'w', mode);
  try {
    await (typeof content === 'number' ? file.truncate(content) : file.writeFile(content));
    await file.sync();
  } finally {
    await file.close();
  }
  await rename(draft, path);
  const directory = await open(dirname(path), 'r');
  await directory.sync().finally(() => directory.close());
}

export function writeVersioned(path: string, format: number, value: object): Promise<void> {
  return replaceFile(path, `${JSON.stringify({ format, ...value }, undefined, 2)}\n`);
}

/** `undefined` if the file does not exist. */
export async function readVersioned<T>(path: string, newestFormat: number): Promise<T | undefined> {
  let stored: { format: unknown };
  try {
    stored = JSON.parse(await readFile(path, 'utf8'));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw new Error(
      `${error instanceof SyntaxError ? `${path} is damaged` : `cannot read ${path}`}: ${messageOf(error)}`,
    );
  }
  if (typeof stored?.format !== 'number') throw new Error(`${path} is damaged: it names no format`);
  const { format, ...value } = stored;
  if (format > newestFormat) {
    throw new Error(`${path} has format ${format}, but this release reads only up to ${newestFormat}; upgrade Shoal`);
  }
  return value as T;
}
