import type { Handlers, MountEntry, None, OnFileSystem } from '../admin-calls.js';
import type { NodeMounts } from '../mount-census.js';
import type { Service } from '../service.js';
import { inTime } from '../waiting.js';

const COMMIT_MS = 10_000;

export interface MountCalls {
  /** Makes the mount point if need be. The node mounts there again whenever it starts. */
  mount(request: MountEntry): void;
  /** Commits afterwards. With `untilRestart` the node still mounts it at its next start. */
  unmount(request: OnFileSystem & { untilRestart?: boolean }): void;
  localMounts(request: None): NodeMounts;
}

export function mountHandlers(service: Service): Handlers<MountCalls> {
  const { state } = service.options;
  const mountsBesides = (name: string): MountEntry[] =>
    state.values.mounts.filter(({ fileSystem }) => fileSystem !== name);
  return {
    localMounts: () => ({ mounts: service.mounts.list(), failures: [] }),
    mount: ({ fileSystem, mountPoint }) =>
      service.inTurn(async () => {
        await service.mounts.mount(service.host(fileSystem), { fileSystem, mountPoint });
        await state.update({ mounts: [...mountsBesides(fileSystem), { fileSystem, mountPoint }] });
      }),
    async unmount({ fileSystem, untilRestart = false }) {
      const { volume } = service.host(fileSystem);
      await service.inTurn(async () => {
        await service.mounts.unmount(fileSystem);
        if (!untilRestart) await state.update({ mounts: mountsBesides(fileSystem) });
      });
      await inTime(COMMIT_MS, `${fileSystem} is unmounted, but its last changes are not committed`, volume.commit());
    },
  };
}
