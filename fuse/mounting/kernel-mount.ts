/** Attaches a FUSE connection to a directory and detaches it: directly as root, else through `fusermount3`. */
import { closeSync, constants, openSync, statSync } from 'node:fs';
import { errnoName, lastErrno, libc } from '../libc.js';
import { mountAsUser, unmountAsUser } from './fusermount.js';
import { findMount, MOUNT_TYPE } from './mount-table.js';

const MNT_FORCE = 1;
export const MNT_DETACH = 2;
const UMOUNT_NOFOLLOW = 8;

export function isRoot(): boolean {
  return process.geteuid?.() === 0;
}

/** Returns the connection's descriptor, which child processes do not inherit. */
export async function attach(path: string, name: string): Promise<number> {
  checkMountPoint(path);
  // `fusermount3` opens the device with the user's rights too, so this explains its failure as well.
  const fd = openDevice();
  if (!isRoot()) {
    closeSync(fd);
    return mountAsUser(path, name);
  }
  const options = `fd=${fd},rootmode=40000,user_id=0,group_id=${process.getegid?.()},default_permissions,allow_other`;
  if (libc.mount(name, path, MOUNT_TYPE, 0, options) === 0) return fd;
  const cause = errnoName(lastErrno());
  closeSync(fd);
  throw new Error(`cannot mount on ${path}: ${cause === 'EPERM' ? 'the process needs CAP_SYS_ADMIN' : cause}`);
}

/** Succeeds even if the mount is busy. As root it also aborts the connection. */
export async function detach(path: string, device: string): Promise<void> {
  const isThere = (): boolean => findMount(path)?.device === device;
  try {
    if (isThere()) await (isRoot() ? unmountAsRoot(path) : unmountAsUser(path));
  } catch (error) {
    // Someone else may have been quicker.
    if (isThere()) throw error;
  }
}

function unmountAsRoot(path: string): Promise<void> {
  return new Promise((resolve, reject) => {
    libc.umount2.async(path, MNT_FORCE | MNT_DETACH | UMOUNT_NOFOLLOW, (error: Error | null, result: number) => {
      if (error || result < 0) reject(new Error(`cannot unmount ${path}: ${error?.message ?? errnoName(lastErrno())}`));
      else resolve();
    });
  });
}

function checkMountPoint(path: string): void {
  let isDirectory: boolean;
  try {
    isDirectory = statSync(path).isDirectory();
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new Error(`the mount point ${path} ${code === 'ENOENT' ? 'does not exist' : `is not usable: ${code}`}`);
  }
  if (!isDirectory) throw new Error(`the mount point ${path} is not a directory`);
}

function openDevice(): number {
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
