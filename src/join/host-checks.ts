/** What `init` and `join` find out about this host before they change anything. */
import { accessSync, closeSync, constants, existsSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { withDevice } from '../../cluster/nsd/device.js';
import { readLabel } from '../../cluster/nsd/label.js';
import { checkBlankDisk } from '../../cluster/nsd/labelling.js';
import { isMounted, openDevice } from '../../fuse/mount.js';
import { hostDevices } from '../daemon/host-devices.js';
import type { Member } from '../daemon/local-state.js';

export interface OwnDisk {
  readonly path: string;
  /** What an earlier run has labelled it as. */
  readonly name?: string;
}

/** With `mayCreate`, a path that does not exist is to become an image. */
export async function checkDisks(
  home: string,
  paths: readonly string[],
  mayCreate: boolean,
  member: Member | undefined,
): Promise<OwnDisk[]> {
  const seen = new Map<string, string>();
  const disks: OwnDisk[] = [];
  for (const path of paths) {
    const twin = seen.get(identityOf(path));
    if (twin) throw new Error(twin === path ? `${path} is named twice` : `${twin} and ${path} are the same disk`);
    seen.set(identityOf(path), path);
    if (existsSync(path)) disks.push({ path, name: await checkContents(home, path, member) });
    else if (/^\/dev\/(?!shm\/)/.test(path)) throw new Error(`there is no device ${path}`);
    else if (!mayCreate) throw new Error(`${path} does not exist: name a device, or give --disk-size to make an image`);
    else {
      checkCreatable(path);
      disks.push({ path });
    }
  }
  return disks;
}

/** `kept` is what the daemon needs, and so must not lie beneath its own mount. `mayBeMounted` is for a second run. */
export function checkMountPoint(path: string, kept: readonly string[], mayBeMounted: boolean): void {
  closeSync(openDevice());
  // Even a look at a dead mount fails.
  if (isMounted(path)) {
    if (mayBeMounted) return;
    throw new Error(`a Shoal file system is already mounted on ${path}: give another directory with --mount`);
  }
  const hidden = kept.find((other) => `${canonical(other)}/`.startsWith(join(canonical(path), '/')));
  if (hidden) throw new Error(`a mount on ${path} would hide ${hidden}, which the daemon needs`);
  if (existsSync(path)) {
    if (!statSync(path).isDirectory()) throw new Error(`the mount point ${path} is not a directory`);
    if (readdirSync(path).length > 0) throw new Error(`the mount point ${path} is not empty`);
  }
  checkCreatable(path);
}

async function checkContents(home: string, path: string, member: Member | undefined): Promise<string | undefined> {
  const devices = hostDevices(home);
  const label = await withDevice(devices, path, 'inspect', readLabel);
  if (member && label?.clusterId === member.config.id) {
    const known = member.config.nsds.find(({ name }) => name === label.name);
    if (!known || (known.volumeId === label.volumeId && known.servers.includes(member.self))) return label.name;
  }
  await checkBlankDisk(devices, path);
  return undefined;
}

/** The nearest directory that exists has to take new entries. */
function checkCreatable(path: string): void {
  let directory = path;
  while (!existsSync(directory)) directory = dirname(directory);
  if (!statSync(directory).isDirectory()) throw new Error(`cannot make ${path}: ${directory} is not a directory`);
  try {
    accessSync(directory, constants.W_OK);
  } catch (error) {
    throw new Error(`cannot use ${path}: ${directory} is not writable (${(error as NodeJS.ErrnoException).code})`);
  }
}

function identityOf(path: string): string {
  if (!existsSync(path)) return canonical(path);
  const stats = statSync(path, { bigint: true });
  return stats.isBlockDevice() ? `${stats.rdev}` : `${stats.dev}:${stats.ino}`;
}

function canonical(path: string): string {
  return existsSync(path) ? realpathSync(path) : join(canonical(dirname(path)), basename(path));
}
