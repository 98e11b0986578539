/** Finds Shoal's mounts without touching them: a call into a mount whose daemon hangs would hang too. */
import { readFileSync, readlinkSync } from 'node:fs';
import { isAbsolute, join } from 'node:path';

export const SUBTYPE = 'shoal';
export const MOUNT_TYPE = `fuse.${SUBTYPE}`;
const MAX_SYMLINKS = 40;

export interface MountEntry {
  readonly path: string;
  readonly type: string;
  /** `major:minor`. The minor number also names the FUSE connection. */
  readonly device: string;
}

/** The topmost mount at a canonical path, if it is Shoal's. */
export function findMount(path: string): MountEntry | undefined {
  const entry = readMountTable().findLast((candidate) => candidate.path === path);
  return entry?.type === MOUNT_TYPE ? entry : undefined;
}

/** Like `realpath`, but takes what is missing, or lies within a Shoal mount, as it is written. */
export function canonicalPath(path: string): string {
  const mounts = readMountTable().filter((entry) => entry.type === MOUNT_TYPE);
  const rest = (isAbsolute(path) ? path : `${process.cwd()}/${path}`).split('/');
  let resolved = '/';
  let symlinks = 0;
  for (let part = rest.shift(); part !== undefined; part = rest.shift()) {
    const next = join(resolved, part);
    const inMount = mounts.some((entry) => isWithin(next, entry.path));
    const target = inMount || symlinks === MAX_SYMLINKS ? undefined : symlinkTarget(next);
    if (target === undefined) {
      resolved = next;
      continue;
    }
    symlinks++;
    rest.unshift(...target.split('/'));
    if (isAbsolute(target)) resolved = '/';
  }
  return resolved;
}

/** Whether one canonical path is another, or lies below it. */
export function isWithin(path: string, top: string): boolean {
  return top === '/' || `${path}/`.startsWith(`${top}/`);
}

export function symlinkTarget(path: string): string | undefined {
  try {
    return readlinkSync(path);
  } catch {
    return undefined;
  }
}

export function readMountTable(): MountEntry[] {
  return readFileSync('/proc/self/mountinfo', 'utf8')
    .split('\n')
    .map((line) => {
      const fields = line.split(' ');
      const [, , device = '', , path = ''] = fields;
      return {
        path: path.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8))),
        type: fields[fields.indexOf('-', 6) + 1] ?? '',
        device,
      };
    });
}
