/** Attaches a FUSE connection to a directory and detaches it: directly as root, else through `fusermount3`. */
import { closeSync, constants, openSync } from 'node:fs';
import { errnoName, lastErrno, libc } from '../libc.js';
import { flagBits, type MountFlags } from '../mount-flags.js';
import { mountAsUser, unmountAsUser } from './fusermount.js';
import { findMount, MOUNT_TYPE, readMountTable } from './mount-table.js';

const MS_REMOUNT = 32;
const MNT_FORCE = 1;
export const MNT_DETACH = 2;
const UMOUNT_NOFOLLOW = 8;

/** A program has a file or a directory of the mount in use. */
export class MountBusy extends Error {}

export function isRoot(): boolean {
  return process.geteuid?.() === 0;
}

/** Returns the connection's descriptor, which child processes do not inherit. */
export async function attach(path: string, name: string, flags: MountFlags): Promise<number> {
  // `fusermount3` opens the device with the user's rights too, so this explains its failure as well.
  const fd = openDevice();
  if (!isRoot()) {
    closeSync(fd);
    return mountAsUser(path, name, flags);
  }
  const options = `fd=${fd},rootmode=40000,user_id=0,group_id=${process.getegid?.()},default_permissions,allow_other`;
  if (libc.mount(name, path, MOUNT_TYPE, flagBits(flags), options) === 0) return fd;
  const cause = errnoName(lastErrno());
  closeSync(fd);
  throw new Error(`cannot mount on ${path}: ${cause === 'EPERM' ? 'the process needs CAP_SYS_ADMIN' : cause}`);
}

export async function changeFlags(path: string, device: string, flags: MountFlags): Promise<void> {
  if (!isRoot()) throw new Error('only a daemon that runs as root can remount: unmount and mount again');
  if (findMount(path)?.device !== device) throw new Error(`another mount hides the one on ${path}`);
  const failure = await failureOf(libc.mount, null, path, null, MS_REMOUNT | flagBits(flags), null);
  if (failure === 'EBUSY') throw new MountBusy(`a file in ${path} is open for writing`);
  if (failure) throw new Error(`cannot remount ${path}: ${failure}`);
}

/** With `force` it succeeds even if the mount is busy, and as root also aborts the connection. */
export async function detach(path: string, device: string, force: boolean): Promise<void> {
  const isThere = (): boolean => findMount(path)?.device === device;
  if (!force && !isThere() && isListed(path, device)) throw new MountBusy(`another mount lies on top of ${path}`);
  try {
    if (isThere()) await (isRoot() ? unmountAsRoot(path, force) : unmountAsUser(path, force));
  } catch (error) {
    if (/(EBUSY|resource busy)$/.test((error as Error).message)) throw new MountBusy(`${path} is busy`);
    // Someone else may have been quicker.
    if (isThere()) throw error;
  }
}

/** Also if it is hidden. */
export function isListed(path: string, device: string): boolean {
  return readMountTable().some((entry) => entry.path === path && entry.device === device);
}

export function openDevice(): number {
  try {
    return openSync('/dev/fuse', constants.O_RDWR | constants.O_NONBLOCK);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === 'ENOENT' || code === 'ENODEV' || code === 'ENXIO') {
      throw new Error('/dev/fuse is missing: run `modprobe fuse`, or give the container `--device /dev/fuse`');
    }
    throw new Error(`cannot open /dev/fuse (${code}): this user needs to be allowed to read and write it`);
  }
}

/** Of a connection's descriptor. A poll that asks for no event reports only errors. */
export function hasEnded(fd: number): boolean {
  return libc.poll(Int32Array.of(fd, 0), 1, 0) > 0;
}

async function unmountAsRoot(path: string, force: boolean): Promise<void> {
  const failure = await failureOf(libc.umount2, path, UMOUNT_NOFOLLOW | (force ? MNT_FORCE | MNT_DETACH : 0));
  if (failure) throw new Error(`cannot unmount ${path}: ${failure}`);
}

/** Calls on another thread, since the kernel may send this daemon requests meanwhile. */
function failureOf(call: typeof libc.mount, ...args: unknown[]): Promise<string | undefined> {
  return new Promise((resolve) => {
    call.async(...args, (error: Error | null, result: number) =>
      resolve(error?.message ?? (result < 0 ? errnoName(lastErrno()) : undefined)),
    );
  });
}
