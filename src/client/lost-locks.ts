import { FsError } from '../../fuse/errno.js';
import type { Handle } from '../../fuse/file-system.js';

export type Change = 'contents' | 'names';

/**
 * A lock often guards other files than its own, such as a database's journal, and its holder learns of its loss only
 * from that descriptor. So while that is open, the process's next change of contents and its next change of names
 * fail: the first stops its work, and the second its tidying up after the lock's new holder.
 */
export class LostLocks {
  private readonly losers = new Map<Handle, { readonly pid: number; readonly warned: Set<Change> }>();

  get isEmpty(): boolean {
    return this.losers.size === 0;
  }

  /** The process that took the lock, by handle. One in a process namespace that cannot be seen from here is 0. */
  add(holders: ReadonlyMap<Handle, number>): void {
    for (const [handle, pid] of holders) if (pid !== 0) this.losers.set(handle, { pid, warned: new Set() });
  }

  close(handle: Handle): void {
    this.losers.delete(handle);
  }

  check(pid: number, change: Change): void {
    let refused = false;
    for (const [handle, loser] of this.losers) {
      if (loser.pid !== pid || loser.warned.has(change)) continue;
      refused = true;
      if (loser.warned.add(change).size === 2) this.losers.delete(handle);
    }
    if (refused) throw new FsError('EIO', 'a lock of this process was lost with the lease');
  }
}
