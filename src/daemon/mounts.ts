import { resolve } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import type { FileSystemConfig } from '../../cluster/membership/file-system-config.generated.js';
import { type Logger, messageOf } from '../../cluster/runtime/runtime.js';
import { clearDeadMount, isMounted, type Mount, mount } from '../../fuse/mount.js';
import type { DriverName } from '../../fuse/mount-flags.js';
import { canonicalPath, isWithin } from '../../fuse/mounting/mount-table.js';
import type { FileSystemHost } from '../node/file-system-host.js';
import { LocalState } from './local-state.js';
import type { MountState, NodeMounts } from './mount-census.js';
import { formatMountOptions, NATIVE_DRIVER_NOTE, parseMountOptions } from './mount-options.js';
import { keyOf, type MountPlan, MountRecords } from './mount-records.js';
import type { Service } from './service.js';
import { allFinished } from './waiting.js';

interface LiveMount {
  readonly host: FileSystemHost;
  readonly mount: Mount;
  readonly driver: DriverName;
}

/** A daemon's mounts, one at most for each file system. Calls that change them run in the service's turn. */
export class Mounts {
  readonly records: MountRecords;
  /** These three go by `keyOf`. */
  private readonly live = new Map<string, LiveMount>();
  private readonly failures = new Map<string, NodeMounts['failures'][number]>();
  /** Mounted or unmounted by choice since the node started: `-A` has no more say. */
  private readonly chosen = new Set<string>();
  /** The plans that were followed on a saved configuration, until the node has the cluster's. */
  private guesses: Map<string, MountPlan | undefined> | undefined;
  private unwatch: (() => void) | undefined;
  private readonly home: string;
  private readonly log: Logger;

  constructor(private readonly service: Service) {
    this.home = service.options.home;
    this.log = service.options.runtime.log;
    this.records = new MountRecords(service.options.state);
  }

  /** The node has started. It does not wait for quorum, and a mount that fails is only noted. */
  async start(): Promise<void> {
    this.guesses = new Map();
    for (const fileSystem of inMountOrder(this.service.member().config.fileSystems)) {
      const key = keyOf(fileSystem);
      const interrupted = !this.live.has(key) && this.records.interruptedPlan(fileSystem);
      const plan = interrupted || this.records.automaticPlan(fileSystem);
      this.guesses.set(key, plan);
      if (this.chosen.has(key) || this.live.has(key) || !plan) continue;
      await this.attempt(fileSystem, () => this.attach(fileSystem, plan, false));
      if (interrupted && this.live.has(key)) this.chosen.add(key);
    }
    this.watchConfig();
    await this.followConfig();
  }

  async stop(): Promise<void> {
    this.unwatch?.();
    this.unwatch = this.guesses = undefined;
    const keys = [...this.live.keys()];
    try {
      await allFinished(keys.map((key) => this.detach(key, true)));
    } finally {
      this.chosen.clear();
      this.failures.clear();
      await this.records.unmounted(keys);
    }
  }

  names(): string[] {
    return [...this.live.values()].map(({ host }) => host.context.fileSystem().name);
  }

  /** The name of the file system whose mount has this `major:minor`. */
  fileSystemOn(device: string): string | undefined {
    return [...this.live.values()].find(({ mount }) => mount.device === device)?.host.context.fileSystem().name;
  }

  describe(): NodeMounts {
    const mounts = [...this.live.values()].flatMap(({ host }) => this.stateOf(host.context.fileSystem()) ?? []);
    return { mounts, failures: [...this.failures.values()] };
  }

  /** `undefined` if it is not mounted. */
  stateOf(fileSystem: FileSystemConfig): MountState | undefined {
    const entry = this.live.get(keyOf(fileSystem));
    if (!entry?.mount.isAttached()) return undefined;
    const options = formatMountOptions({ flags: entry.mount.flags(), driver: entry.driver });
    return { fileSystemId: fileSystem.id, mountPoint: entry.mount.path, options };
  }

  /** Canonical. A relative mount point starts at the state directory. */
  pathOf(mountPoint: string): string {
    return canonicalPath(resolve(this.home, mountPoint));
  }

  /** It must not be mounted. With `adopt` the place becomes this node's usual one. */
  async mount(fileSystem: FileSystemConfig, plan: MountPlan, adopt: boolean): Promise<void> {
    await this.attach(fileSystem, plan, adopt);
    this.chosen.add(keyOf(fileSystem));
    this.watchConfig();
  }

  /** It must be mounted. */
  async remount(fileSystem: FileSystemConfig, options: string): Promise<void> {
    const { mount, driver } = this.live.get(keyOf(fileSystem)) as LiveMount;
    const wanted = parseMountOptions(options);
    if (wanted.driver !== driver) throw new Error(`${fileSystem.name} must be unmounted to change its driver`);
    await mount.remount(wanted.flags);
    this.chosen.add(keyOf(fileSystem));
    await this.records.mounted(fileSystem, { mountPoint: mount.path, options }, false);
    this.log.info(`remounted ${fileSystem.name} with ${options}`);
  }

  /** Without `force`, rejects with `MountBusy` if it is in use. */
  async unmount(fileSystem: FileSystemConfig, force: boolean): Promise<void> {
    const key = keyOf(fileSystem);
    await this.detach(key, force);
    this.chosen.add(key);
    this.failures.delete(key);
    await this.records.unmounted([key]);
  }

  private async attach(fileSystem: FileSystemConfig, plan: MountPlan, adopt: boolean): Promise<void> {
    const { log } = this;
    const key = keyOf(fileSystem);
    const { flags, driver } = parseMountOptions(plan.options);
    const mountPoint = this.pathOf(plan.mountPoint);
    if (isWithin(this.pathOf('.'), mountPoint)) {
      throw new Error(`a mount on ${mountPoint} would hide the daemon's state directory`);
    }
    // A lazy unmount from outside leaves the connection up for as long as a file is open.
    await this.detach(key, true);
    const { name } = this.service.member().config.fileSystems.find((other) => keyOf(other) === key) ?? {};
    if (name === undefined) throw new Error(`${fileSystem.name} has been deleted`);
    const host = this.service.host(name);
    const options = { fileSystem: host.fileSystem, mountPoint, name, flags, driver, makeMountPoint: true, log };
    const entry = { host, driver, mount: await mount(options) };
    this.live.set(key, entry);
    this.failures.delete(key);
    log.info(`mounted ${name} on ${mountPoint} with ${formatMountOptions({ flags, driver })}`);
    if (driver === 'fuse-native') log.warn(NATIVE_DRIVER_NOTE);
    void entry.mount.closed.then(() => {
      log.info(`unmounted ${name} from ${mountPoint}`);
      // If the entry is still there by then, the unmount came from outside.
      this.later(async () => {
        if (this.live.get(key) === entry) await this.unmount(fileSystem, true);
      });
    });
    await this.records.mounted(fileSystem, plan, adopt);
  }

  private async detach(key: string, force: boolean): Promise<void> {
    const entry = this.live.get(key);
    if (!entry) return;
    if (!force) await entry.mount.unmountIfIdle();
    try {
      await entry.mount.unmount();
    } finally {
      this.live.delete(key);
    }
  }

  private watchConfig(): void {
    if (this.unwatch) return;
    const { membership } = this.service.running();
    let queued = false;
    const follow = (): void => {
      if (queued) return;
      queued = true;
      this.later(async () => {
        queued = false;
        if (this.unwatch) await this.followConfig();
      });
    };
    this.unwatch = membership.watch(follow);
    follow();
  }

  private async followConfig(): Promise<void> {
    const { membership } = this.service.running();
    const { fileSystems } = membership.config();
    const isCurrent = membership.incarnation() > 0;
    for (const key of [...this.live.keys(), ...this.failures.keys()]) {
      if (fileSystems.some((fileSystem) => keyOf(fileSystem) === key)) continue;
      this.failures.delete(key);
      await this.detach(key, true).catch((error) => this.log.error(messageOf(error)));
    }
    if (!isCurrent) return;
    await this.correctGuesses(fileSystems);
    await this.records.follow(fileSystems);
  }

  /** File systems may have been made or changed while this node was down. */
  private async correctGuesses(fileSystems: readonly FileSystemConfig[]): Promise<void> {
    const { guesses } = this;
    this.guesses = undefined;
    if (!guesses) return;
    for (const fileSystem of inMountOrder(fileSystems)) {
      const key = keyOf(fileSystem);
      const plan = this.records.automaticPlan(fileSystem);
      if (this.chosen.has(key) || isDeepStrictEqual(plan, guesses.get(key))) continue;
      this.failures.delete(key);
      await this.attempt(fileSystem, async () => {
        await this.detach(key, false);
        await (plan ? this.attach(fileSystem, plan, false) : this.records.unmounted([key]));
      });
    }
  }

  private async attempt(fileSystem: FileSystemConfig, work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      this.failures.set(keyOf(fileSystem), { fileSystemId: fileSystem.id, cause: messageOf(error) });
      this.log.error(`cannot mount ${fileSystem.name} as configured: ${messageOf(error)}`);
    }
  }

  private later(work: () => Promise<void>): void {
    const logged = (): Promise<void> => work().catch((error) => this.log.error(messageOf(error)));
    // The turn is refused only by a daemon that is exiting, which has unmounted everything.
    this.service.inTurn(logged).catch(() => {});
  }
}

/** By rising mount priority, and those without one last. */
export function inMountOrder(fileSystems: readonly FileSystemConfig[]): FileSystemConfig[] {
  const rank = ({ mountPriority }: FileSystemConfig): number => mountPriority || Number.MAX_SAFE_INTEGER;
  return fileSystems.toSorted((a, b) => rank(a) - rank(b));
}

/** Resolves with whether there were any. */
export async function clearDeadMounts(home: string): Promise<boolean> {
  const { mounts } = (await LocalState.read(home)).values;
  const mounted = mounts.map(({ mountPoint }) => resolve(home, mountPoint)).filter(isMounted);
  for (const path of mounted) await clearDeadMount(path);
  return mounted.length > 0;
}
