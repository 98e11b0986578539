/** From the files that a command names to inodes. Only the command touches the mount; the daemon must not. */
import { lstatSync, readFileSync, realpathSync } from 'node:fs';
import { hasCode } from '../../../cluster/rpc/method.js';
import { messageOf } from '../../../cluster/runtime/runtime.js';
import type { RestripeMode, RestripeStep } from '../../client/placement/restripe-file.js';
import type { AdminClient } from '../../daemon/admin-client.js';
import type { FileId, MountedPath } from '../../daemon/calls/file-calls.js';
import { causeOf } from '../../stanzas/text-file.js';
import { labelOf } from '../arguments.js';

/** For calls whose work grows with the file, or that QoS or a suspension holds back. */
export const FILE_CALL_MS = 24 * 3_600_000;

/** A name from a list may be any bytes. */
export type FileName = string | Buffer;

/**
 * Finds a canonical path in the text of /proc/self/mountinfo. Both have one character per byte. A later mount hides
 * the earlier ones at and below its place, and a bind mount starts somewhere within its file system.
 */
export function placeInMounts(mountInfo: string, path: string): MountedPath | undefined {
  const decode = (field: string): string =>
    field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8)));
  const isWithin = (inner: string, outer: string): boolean => outer === '/' || `${inner}/`.startsWith(`${outer}/`);
  const mounts = mountInfo.split('\n').flatMap((line) => {
    const fields = line.split(' ').map(decode);
    const [id, parent, device = '', root = '', point] = fields;
    const type = fields[fields.indexOf('-', 6) + 1];
    return point !== undefined && isWithin(path, point) ? [{ id, parent, device, root, point, type }] : [];
  });
  // The table's order is no guide once mounts have been moved, so this descends as a path walk does.
  const byDepth = mounts.toSorted((a, b) => a.point.length - b.point.length);
  let mount = byDepth[0];
  for (let next = mount; next; next = byDepth.find(({ id, parent }) => parent === mount?.id && id !== parent)) {
    mount = next;
  }
  if (!mount?.type?.startsWith('fuse.shoal')) return undefined;
  return { device: mount.device, path: `${mount.root}/${path.slice(mount.point.length)}` };
}

export function placeOf(name: FileName, followLinks: boolean, mountInfo: string = readMountInfo()): MountedPath {
  const place = placeInMounts(mountInfo, canonicalPathOf(name, followLinks));
  if (!place) throw new Error('not in a Shoal file system');
  return place;
}

/** A file that fails gets one line on stderr and makes the status 1; the others are still done. */
export async function forEachFile(
  admin: AdminClient,
  { command, followLinks }: { command: string; followLinks: boolean },
  names: Iterable<FileName> | AsyncIterable<FileName>,
  work: (file: FileId, name: string) => Promise<void>,
): Promise<void> {
  const mountInfo = readMountInfo();
  for await (const name of names) {
    try {
      await work(await admin.call('findFile', placeOf(name, followLinks, mountInfo)), `${name}`);
    } catch (error) {
      if (hasCode(error, 'no-daemon', 'denied', 'no-answer')) throw error;
      process.stderr.write(`${`${labelOf(command)}: ${name}: ${messageOf(error)}`.replaceAll('\n', '\\n')}\n`);
      process.exitCode = 1;
    }
  }
}

/** One call for each window of the file, so that interrupting the command stops the work. */
export async function restripe(admin: AdminClient, file: FileId, mode: RestripeMode): Promise<void> {
  let [stuck, lost] = [0, 0];
  for (let start: number | undefined = 0; start !== undefined; ) {
    const step: RestripeStep = await admin.call('restripeFile', { ...file, mode, start }, FILE_CALL_MS);
    [stuck, lost, start] = [stuck + step.stuck, lost + step.lost, step.next];
  }
  const complaints = [
    ...(lost > 0 ? [`${lost} of its extents have no good copy in reach (see mmlsdisk)`] : []),
    ...(stuck > 0 ? [`${stuck} of its extents lack room or a failure group, and keep the copies that they had`] : []),
  ];
  if (complaints.length > 0) throw new Error(`${complaints.join('; ')}; mmrestripefile can finish later`);
}

function readMountInfo(): string {
  return readFileSync('/proc/self/mountinfo', 'latin1');
}

function canonicalPathOf(name: FileName, followLinks: boolean): string {
  try {
    if (!followLinks && lstatSync(name).isSymbolicLink()) throw new Error('a symbolic link, which -l does not follow');
    return realpathSync.native(name, 'latin1');
  } catch (error) {
    throw new Error(causeOf(error));
  }
}
