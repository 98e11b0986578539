import { mkdir } from 'node:fs/promises';
import { resolve } from 'node:path';
import type { Logger } from '../../cluster/runtime/runtime.js';
import { clearDeadMount, isMounted, type Mount, mount } from '../../fuse/mount.js';
import type { FileSystemHost } from '../node/file-system-host.js';
import type { MountEntry } from './admin-calls.js';
import { LocalState } from './local-state.js';
import type { MountState } from './mount-census.js';
import type { Service } from './service.js';
import { allFinished } from './waiting.js';

/** A daemon's live mounts, one at most for each file system. Calls must not overlap. */
export class Mounts {
  private readonly live = new Map<string, { readonly path: string; readonly mount: Mount }>();

  private readonly home: string;
  private readonly log: Logger;

  constructor(private readonly service: Service) {
    this.home = service.options.home;
    this.log = service.options.runtime.log;
  }

  /** The node has started. */
  async start(): Promise<void> {
    const { service } = this;
    for (const entry of service.options.state.values.mounts) await this.mount(service.host(entry.fileSystem), entry);
  }

  names(): string[] {
    return [...this.live.keys()];
  }

  list(): MountState[] {
    return [...this.live].map(([name, { path }]) => ({
      fileSystemId: this.service.host(name).context.fileSystem().id,
      mountPoint: path,
      options: 'rw',
    }));
  }

  async mount({ fileSystem }: FileSystemHost, { fileSystem: name, mountPoint }: MountEntry): Promise<void> {
    const path = resolve(this.home, mountPoint);
    const old = this.live.get(name);
    if (old && isMounted(old.path)) {
      if (old.path === path) return;
      throw new Error(`${name} is already mounted on ${old.path}`);
    }
    // A lazy unmount from outside leaves the connection up for as long as a file is open.
    await this.unmount(name);
    await clearDeadMount(path);
    if (!isMounted(path)) await mkdir(path, { recursive: true });
    const entry = { path, mount: await mount({ fileSystem, mountPoint: path, name, log: this.log }) };
    this.live.set(name, entry);
    this.log.info(`mounted ${name} on ${path}`);
    void entry.mount.closed.then(() => {
      if (this.live.get(name) === entry) this.live.delete(name);
      this.log.info(`unmounted ${name} from ${path}`);
    });
  }

  async unmount(name: string): Promise<void> {
    await this.live.get(name)?.mount.unmount();
  }

  async stop(): Promise<void> {
    await allFinished(this.names().map((name) => this.unmount(name)));
  }
}

/** Resolves with whether there were any. */
export async function clearDeadMounts(home: string): Promise<boolean> {
  const { mounts } = (await LocalState.read(home)).values;
  const mounted = mounts.map(({ mountPoint }) => resolve(home, mountPoint)).filter(isMounted);
  for (const path of mounted) await clearDeadMount(path);
  return mounted.length > 0;
}
