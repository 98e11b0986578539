/** What `mmmount`, `mmumount` and the fstab helper have one node do. */
import type { FileSystemConfig } from '../../cluster/membership/file-system-config.generated.js';
import { messageOf } from '../../cluster/runtime/runtime.js';
import { MountBusy } from '../../fuse/mount.js';
import { isRoot } from '../../fuse/mounting/kernel-mount.js';
import { formatMountOptions, NATIVE_DRIVER_NOTE, parseMountOptions, splitOptions } from './mount-options.js';
import { inMountOrder } from './mounts.js';
import { fileSystemNamed } from './names.js';
import type { Service } from './service.js';
import { inTime, poll } from './waiting.js';

const JOIN_MS = 10_000;
const COMMIT_MS = 10_000;

/** `target` is a file system's name, an absolute mount point, or `undefined` for all. */
export type MountOrder = Mounting | Unmounting;

interface Mounting {
  readonly action: 'mount';
  readonly target?: string;
  readonly mountPoint?: string;
  /** On top of the file system's own, or for a file system that is mounted, of those in force. */
  readonly options: string;
  /** The options are a line of /etc/fstab: a mount that exists is made to match them. */
  readonly declared?: boolean;
}

interface Unmounting {
  readonly action: 'unmount';
  readonly target?: string;
  readonly force: boolean;
}

export interface OrderOutcome {
  readonly notes: string[];
  readonly problems: string[];
}

/** A problem with one file system does not hold up the others. */
export async function obey(service: Service, order: MountOrder): Promise<OrderOutcome> {
  const outcome: OrderOutcome = { notes: [], problems: [] };
  if (order.action === 'mount') await untilActive(service);
  const fileSystems = targetsOf(service, order.target);
  for (const fileSystem of order.action === 'mount' ? fileSystems : fileSystems.reverse()) {
    const done =
      order.action === 'mount'
        ? service.inTurn(() => mountOne(service, fileSystem, order))
        : unmountOne(service, fileSystem, order);
    await done.then(
      (notes) => outcome.notes.push(...notes),
      (error) => outcome.problems.push(messageOf(error)),
    );
  }
  return outcome;
}

/** For a file system that has just been unmounted. */
export function commitUnmounted(service: Service, { name }: FileSystemConfig): Promise<void> {
  const complaint = `${name} is unmounted, but its last changes are not committed`;
  const committed = service.host(name).volume.commit();
  return inTime(
    COMMIT_MS,
    `${complaint} yet`,
    committed.catch((error) => Promise.reject(new Error(`${complaint}: ${messageOf(error)}`))),
  );
}

async function untilActive(service: Service): Promise<void> {
  if (await poll(JOIN_MS, () => service.running() && service.report().state === 'active')) return;
  throw new Error('the node is not active: the cluster has no quorum, or the node is expelled');
}

function targetsOf(service: Service, target: string | undefined): FileSystemConfig[] {
  const { config } = service.member();
  const { mounts } = service;
  if (target === undefined) return inMountOrder(config.fileSystems);
  if (!target.startsWith('/') || /^\/dev\/[^/]+$/.test(target)) return [fileSystemNamed(config, target)];
  const path = mounts.pathOf(target);
  const isThere = (place: string): boolean => place !== '' && mounts.pathOf(place) === path;
  const found =
    config.fileSystems.find((fileSystem) => mounts.stateOf(fileSystem)?.mountPoint === path) ??
    config.fileSystems.find((fileSystem) => isThere(mounts.records.usualPlace(fileSystem)));
  if (!found) throw new Error(`${target} is not the mount point of a file system`);
  return [found];
}

/** Resolves with notes. */
async function mountOne(service: Service, fileSystem: FileSystemConfig, order: Mounting): Promise<string[]> {
  const { mounts } = service;
  const { name } = fileSystem;
  const current = mounts.stateOf(fileSystem);
  const base = current && !order.declared ? current.options : fileSystem.mountOptions;
  const wanted = parseMountOptions(base, order.options);
  const options = formatMountOptions(wanted);
  const notes = splitOptions([order.options])
    .filter((word) => (word === 'suid' || word === 'dev') && !isRoot())
    .map((word) => `the mount option ${word} has no effect: the daemon does not run as root`);

  if (!current) {
    if (wanted.remount && order.target === undefined) return [];
    if (wanted.remount) throw new Error(`${name} is not mounted, so it cannot be remounted`);
    const mountPoint = order.mountPoint ?? mounts.records.usualPlace(fileSystem);
    const advice = `give one, or set one with \`shoal mmchfs ${name} -T DIR\``;
    if (!mountPoint && order.target === undefined) return [`${name} has no mount point: ${advice}`];
    if (!mountPoint) throw new Error(`${name} has no mount point: ${advice}`);
    await mounts.mount(fileSystem, { mountPoint, options }, false);
    return wanted.driver === 'fuse-native' ? [...notes, NATIVE_DRIVER_NOTE] : notes;
  }

  const mounted = `${name} is already mounted on ${current.mountPoint}`;
  if (order.mountPoint && mounts.pathOf(order.mountPoint) !== current.mountPoint) throw new Error(mounted);
  if (options === current.options && !wanted.remount) return order.declared ? notes : [mounted];
  if (!wanted.remount && !order.declared) {
    throw new Error(`${mounted} with ${current.options}: unmount it first, or add the option remount`);
  }
  await mounts.remount(fileSystem, options);
  return notes;
}

/** Resolves with notes. */
async function unmountOne(service: Service, fileSystem: FileSystemConfig, order: Unmounting): Promise<string[]> {
  const { name } = fileSystem;
  const notMounted = order.target === undefined ? [] : [`${name} is not mounted`];
  if (service.report().state === 'down') return notMounted;
  const wasMounted = await service.inTurn(async () => {
    const current = service.mounts.stateOf(fileSystem);
    await service.mounts.unmount(fileSystem, order.force).catch((error) => {
      if (!(error instanceof MountBusy)) throw error;
      throw new Error(`cannot unmount ${name}: ${error.message}; end what uses it, or add -f`);
    });
    return current !== undefined;
  });
  // Also after a plain umount(8), which does not wait for this.
  await commitUnmounted(service, fileSystem);
  return wasMounted ? [] : notMounted;
}
