/**
 * The driver that speaks the kernel's FUSE protocol itself. `wire/` encodes it, `bridge/` turns requests into calls of
 * the `FileSystem`, `cache/` keeps the kernel's caches coherent, and `mounting/` attaches and detaches.
 */
import { closeSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { Bridge } from './bridge/bridge.js';
import type { FileSystem } from './file-system.js';
import type { Log } from './log.js';
import { beaconAnswers, startBeacon } from './mounting/beacon.js';
import { Guard } from './mounting/guard.js';
import { attach, detach } from './mounting/kernel-mount.js';
import { canonicalPath, findMount } from './mounting/mount-table.js';

export { AFTERLIFE_MS } from './cache/cache-ledger.js';

const READ_AHEAD_KIB = 4096;

export interface MountOptions {
  readonly fileSystem: FileSystem;
  readonly mountPoint: string;
  /** Shown as the mount's source. */
  readonly name: string;
  readonly log: Log;
}

export interface Mount {
  /** Works even when the mount is busy: calls on what is still open then fail. */
  unmount(): Promise<void>;
  /** Resolves when the file system has been detached, also after an unmount from outside. Never rejects. */
  readonly closed: Promise<void>;
}

/** Fails if a Shoal mount is already there, dead or alive: see `clearDeadMount`. */
export async function mount({ fileSystem, mountPoint, name, log }: MountOptions): Promise<Mount> {
  const path = canonicalPath(mountPoint);
  if (findMount(path)) throw new Error(`a Shoal file system is already mounted on ${path}`);
  const fd = await attach(path, name);
  const device = findMount(path)?.device;
  if (device === undefined) {
    closeSync(fd);
    throw new Error(`the mount on ${path} is not in the mount table`);
  }

  const beacon = startBeacon(device, log);
  const bridge = new Bridge(fd, fileSystem, log);
  const guard = new Guard(log);
  const guarded = guard.start(device);
  const tearDown = async (): Promise<void> => {
    // Before the kernel can give the device number to another mount.
    beacon.close();
    try {
      await bridge.stopCaching();
      await detach(path, device);
    } finally {
      await guarded;
      guard.stop();
      await bridge.stop();
    }
  };

  let markClosed: () => void;
  const closed = new Promise<void>((resolve) => {
    markClosed = resolve;
  });
  let unmounting: Promise<void> | undefined;
  const unmount = (): Promise<void> => {
    unmounting ??= tearDown().finally(markClosed);
    return unmounting;
  };
  const unmountAndLog = (): Promise<void> => unmount().catch((error: Error) => log.error(error.message));

  try {
    await bridge.start(unmountAndLog);
  } catch (error) {
    await unmountAndLog();
    throw error;
  }
  // The handshake can only lower the read-ahead. Raising it needs root and a writable /sys; without, reads are slower.
  await writeFile(`/sys/class/bdi/${device}/read_ahead_kb`, `${READ_AHEAD_KIB}`).catch(() => {});
  await guarded;
  return { unmount, closed };
}

/** Removes the Shoal mounts at `mountPoint` whose daemon does not answer. As root, also frees whoever hangs in them. */
export async function clearDeadMount(mountPoint: string): Promise<void> {
  const path = canonicalPath(mountPoint);
  for (let entry = findMount(path); entry && !(await beaconAnswers(entry.device)); entry = findMount(path)) {
    await detach(path, entry.device);
  }
}

/** Whether a Shoal mount, dead or alive, is at `mountPoint`. */
export function isMounted(mountPoint: string): boolean {
  return findMount(canonicalPath(mountPoint)) !== undefined;
}
