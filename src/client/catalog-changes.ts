import type { ManagerLink } from '../../cluster/session/links.js';
import type { Ino } from '../../fuse/file-system.js';
import { flushMethod, forgetNamesMethod, severMethod } from '../manager/catalog/protocol.js';
import type { InodeUsers } from './cache/inode-cache.js';

/** What a session does, while the file system stands still, so that its kernel and its descriptors follow a new catalog. */
export function serveCatalogChanges(
  link: ManagerLink,
  users: InodeUsers,
  cachedIn: (filesets: ReadonlySet<number>) => Ino[],
  commit: () => Promise<void>,
): void {
  link.serve(flushMethod, () => commit().then(() => ({})));
  link.serve(severMethod, async ({ filesets, probe }) => {
    const ids = new Set(filesets);
    if (probe) return { files: users.countOpenIn(ids) };
    users.sever(ids);
    await Promise.all(cachedIn(ids).map((ino) => users.kernel()?.invalidate(ino, false)));
    return { files: 0 };
  });
  link.serve(forgetNamesMethod, async () => {
    await users.kernel()?.invalidateAll();
    return {};
  });
}
