import { createHash } from 'node:crypto';
import { constants, readFileSync } from 'node:fs';
import { calls, type Status } from './calls.js';

const { S_IFDIR, S_IFLNK, S_IFMT, S_IFREG } = constants;

export interface TreeEntry extends Status {
  /** A file's hash, or a link's target. */
  readonly contents: string;
  readonly xattrs: string[][];
}

/** The relative paths of a directory and everything below it. */
export function listTree(root: string, relative = '.'): string[] {
  const path = `${root}/${relative}`;
  const names = (calls.stat(path).mode & S_IFMT) === S_IFDIR ? calls.list(path) : [];
  return [relative, ...names.flatMap((name) => listTree(root, `${relative}/${name}`))];
}

/** By relative path. Access times are left out, since reading changes them. */
export function readTree(root: string): Record<string, TreeEntry> {
  return Object.fromEntries(listTree(root).map((relative) => [relative, readEntry(`${root}/${relative}`)]));
}

function readEntry(path: string): TreeEntry {
  const status = calls.stat(path);
  const type = status.mode & S_IFMT;
  const xattrs = calls.listXattrs(path).map((name) => [name, calls.getXattr(path, name)]);
  const contents = type === S_IFREG ? hashOf(path) : type === S_IFLNK ? calls.readlink(path) : '';
  return { ...status, atimeNs: 0n, contents, xattrs };
}

function hashOf(path: string): string {
  return createHash('sha1')
    .update(readFileSync(Buffer.from(path, 'latin1')))
    .digest('hex');
}
