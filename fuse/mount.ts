/**
 * The life of a mount. The default driver speaks the kernel's FUSE protocol itself: `wire/` encodes it, `bridge/` turns
 * requests into calls of the `FileSystem`, and `cache/` keeps the kernel's caches coherent. `native/` is the driver on
 * fuse-native. `mounting/` attaches and detaches.
 */
import { writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { Bridge } from './bridge/bridge.js';
import type { Attachment, Connection, Driver } from './driver.js';
import type { FileSystem } from './file-system.js';
import type { Log } from './log.js';
import { type DriverName, type MountFlags, NO_FLAGS } from './mount-flags.js';
import { mountedView } from './mounted-view.js';
import { beaconAnswers, startBeacon } from './mounting/beacon.js';
import { Guard } from './mounting/guard.js';
import { attach, changeFlags, detach, isListed } from './mounting/kernel-mount.js';
import { checkDirectory, checkSurroundings, inTurnAt, makeDirectory } from './mounting/mount-point.js';
import { canonicalPath, findMount } from './mounting/mount-table.js';

export { AFTERLIFE_MS } from './cache/cache-ledger.js';
export { MountBusy, openDevice } from './mounting/kernel-mount.js';

const READ_AHEAD_KIB = 4096;

const DRIVERS: Readonly<Record<DriverName, Driver>> = {
  default: async ({ fileSystem, path, name, flags, log }) =>
    new Bridge(await attach(path, name, flags), fileSystem, log),
  'fuse-native': async (attachment) => (await import('./native/native-driver.js')).attachNative(attachment),
};

export interface MountOptions {
  readonly fileSystem: FileSystem;
  readonly mountPoint: string;
  /** Shown as the mount's source. */
  readonly name: string;
  readonly flags?: MountFlags;
  readonly driver?: DriverName;
  readonly makeMountPoint?: boolean;
  readonly log: Log;
}

export interface Mount {
  /** Canonical. */
  readonly path: string;
  /** `major:minor`, as in the mount table. */
  readonly device: string;
  flags(): MountFlags;
  /** False from the moment of an unmount from outside, also of a lazy one. */
  isAttached(): boolean;
  /** Rejects with `MountBusy` if the flags have `ro` and a file is open for writing. */
  remount(flags: MountFlags): Promise<void>;
  /** Works even when the mount is busy: calls on what is still open then fail. */
  unmount(): Promise<void>;
  /** Rejects with `MountBusy`, and changes nothing, if the mount is in use. */
  unmountIfIdle(): Promise<void>;
  /** Resolves when the file system has been detached, also after an unmount from outside. Never rejects. */
  readonly closed: Promise<void>;
}

/** Replaces a dead Shoal mount, and fails if a live one is there. */
export async function mount(options: MountOptions): Promise<Mount> {
  const path = canonicalPath(options.mountPoint);
  checkSurroundings(path);
  if (options.makeMountPoint) await makeDirectory(dirname(path));
  return inTurnAt(path, async () => {
    await clearDeadMount(path);
    if (findMount(path)) throw new Error(`a Shoal file system is already mounted on ${path}`);
    if (options.makeMountPoint) await makeDirectory(path);
    await checkDirectory(path);
    return serve(path, options);
  });
}

/** Removes the Shoal mounts at `mountPoint` whose daemon does not answer. As root, also frees whoever hangs in them. */
export async function clearDeadMount(mountPoint: string): Promise<void> {
  const path = canonicalPath(mountPoint);
  for (let entry = findMount(path); entry && !(await beaconAnswers(entry.device)); entry = findMount(path)) {
    await detach(path, entry.device, true);
  }
}

/** Whether a Shoal mount, dead or alive, is at `mountPoint`. */
export function isMounted(mountPoint: string): boolean {
  return findMount(canonicalPath(mountPoint)) !== undefined;
}

async function serve(path: string, options: MountOptions): Promise<Mount> {
  const { name, log, driver = 'default' } = options;
  let { flags = NO_FLAGS } = options;
  const fileSystem = mountedView(options.fileSystem, () => flags);
  const { connection, device } = await connect(DRIVERS[driver], { fileSystem, path, name, flags, log });

  const beacon = startBeacon(device, () => connection.hasEnded(), log);
  const guard = new Guard(log);
  const guarded = guard.start(device);
  let detached = false;
  const tearDown = async (): Promise<void> => {
    // Before the kernel can give the device number to another mount.
    beacon.stop();
    try {
      await connection.stopCaching();
      if (!detached) await detach(path, device, true);
    } finally {
      await guarded;
      guard.stop();
      await connection.stop();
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
    await connection.start(unmountAndLog);
  } catch (error) {
    await unmountAndLog();
    throw error;
  }
  // The handshake can only lower the read-ahead. Raising it needs root and a writable /sys; without, reads are slower.
  await writeFile(`/sys/class/bdi/${device}/read_ahead_kb`, `${READ_AHEAD_KIB}`).catch(() => {});
  await Promise.all([guarded, beacon.settled]);
  return {
    path,
    device,
    closed,
    unmount,
    flags: () => flags,
    isAttached: () => !unmounting && isListed(path, device),
    async remount(wanted) {
      await changeFlags(path, device, wanted);
      flags = wanted;
    },
    async unmountIfIdle() {
      if (!unmounting) await detach(path, device, false);
      detached = true;
      await unmount();
    },
  };
}

async function connect(driver: Driver, attachment: Attachment): Promise<{ connection: Connection; device: string }> {
  const connection = await driver(attachment);
  const device = findMount(attachment.path)?.device;
  if (device !== undefined) return { connection, device };
  await connection.stop();
  throw new Error(`the mount on ${attachment.path} is not in the mount table`);
}
