/** The driver on fuse-native and libfuse 2. It cannot invalidate the kernel's caches, so it lets it keep nothing. */
import { closeSync, readdirSync } from 'node:fs';
import { atMost } from '../cache/deadline.js';
import type { Attachment, Connection } from '../driver.js';
import type { KernelCache } from '../file-system.js';
import { libc } from '../libc.js';
import { libfuseOptions } from '../mounting/fusermount.js';
import { detach, hasEnded, isRoot, openDevice } from '../mounting/kernel-mount.js';
import { findMount, symlinkTarget } from '../mounting/mount-table.js';
import { mountThroughBinding } from './binding.js';
import { pathOperations } from './path-operations.js';
import { PathTable } from './path-table.js';

const UNCACHED = ['direct_io', 'entry_timeout=0', 'negative_timeout=0', 'attr_timeout=0'];
const BEHAVIOUR = ['use_ino', 'atomic_o_trunc', 'big_writes', 'nonempty'];
const NO_CACHE: KernelCache = { invalidate: () => {}, invalidateAll: async () => {}, mayOpen: () => false };
/** fuse-native does not say when the kernel has ended the connection. */
const WATCH_MS = 100;
const TIDY_MS = 5000;

const F_GETFD = 1;
const F_SETFD = 2;
const F_DUPFD_CLOEXEC = 1030;
const FD_CLOEXEC = 1;

export async function attachNative({ fileSystem, path, name, flags, log }: Attachment): Promise<Connection> {
  closeSync(openDevice());
  const paths = new PathTable(fileSystem);
  const operations = pathOperations(fileSystem, paths);
  let stopped = false;
  let device: number | undefined;
  let watch: NodeJS.Timeout | undefined;
  const stop = async (): Promise<void> => {
    stopped = true;
    clearInterval(watch);
    if (device !== undefined) closeSync(device);
    const removals = paths.close().map((hidden) => operations.unlink(hidden));
    await atMost(TIDY_MS, Promise.allSettled(removals));
    fileSystem.attach(undefined);
  };

  // libfuse mounts with nosuid and nodev unless it is told otherwise.
  const privileges = isRoot() ? ['suid', 'dev'] : [];
  const options = [...privileges, ...libfuseOptions(name, flags), ...UNCACHED, ...BEHAVIOUR];
  fileSystem.attach(NO_CACHE);
  try {
    const earlier = openDevices();
    await mountThroughBinding(path, options, { operations, log, isStopped: () => stopped });
    device = takeDevice(earlier);
  } catch (error) {
    await stop();
    // fuse-native leaves the mount behind if libfuse fails after making it.
    const left = findMount(path);
    if (left) await detach(path, left.device, true);
    throw error;
  }
  return {
    async start(disconnected) {
      watch = setInterval(() => hasEnded(device as number) && disconnected(), WATCH_MS);
    },
    hasEnded: () => hasEnded(device as number),
    stopCaching: async () => {},
    stop,
  };
}

/**
 * Returns a copy of the descriptor that libfuse has opened. Children must not inherit that one, or they would keep the
 * mount of a dead daemon hanging.
 */
function takeDevice(earlier: readonly number[]): number {
  const devices = openDevices();
  // A number may have been closed and used again meanwhile.
  const fd = devices.find((fd) => libc.fcntl(fd, F_GETFD, 0) === 0) ?? devices.find((fd) => !earlier.includes(fd));
  const copy = fd === undefined ? -1 : libc.fcntl(fd, F_DUPFD_CLOEXEC, 0);
  if (copy < 0) throw new Error("cannot get hold of libfuse's descriptor of /dev/fuse");
  libc.fcntl(fd, F_SETFD, FD_CLOEXEC);
  return copy;
}

function openDevices(): number[] {
  const isDevice = (fd: string): boolean => symlinkTarget(`/proc/self/fd/${fd}`) === '/dev/fuse';
  return readdirSync('/proc/self/fd').filter(isDevice).map(Number);
}
