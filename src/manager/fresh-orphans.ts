import { type Clock, sleep } from '../../cluster/runtime/runtime.js';
import type { StoreReader } from '../../cluster/storage/store.js';
import type { Ino } from '../../fuse/file-system.js';
import { inodeKey, orphanKey } from '../metadata/keys.js';
import { InodeRecord } from '../metadata/records.generated.js';
import { decodeIfSound } from '../metadata/records.js';

/** The longest that `KernelCache.mayOpen` holds after a lookup, and a margin. */
const LINGER_MS = 2100;
const POLL_MS = 100;

/**
 * Inodes that have just lost their last name. A node that looked one up a moment ago keeps it alive, in case an `open`
 * follows. To its owner it is deleted, so ENOSPC, EDQUOT and a listing of quotas wait to see whether it goes.
 */
export class FreshOrphans {
  /** Until when each may linger, oldest first. */
  private readonly orphans = new Map<Ino, number>();

  /** `settle` has every session give back what it no longer needs, and waits for the deletions. */
  constructor(
    private readonly state: StoreReader,
    private readonly clock: Clock,
    private readonly settle: () => Promise<void>,
  ) {}

  /** Before the commit that stores these inodes without links. */
  note(inos: readonly Ino[]): void {
    const now = this.clock.now();
    for (const [old, untilMs] of this.orphans) {
      if (untilMs > now) break;
      this.orphans.delete(old);
    }
    for (const ino of inos) if (!this.state.get(orphanKey(ino))) this.orphans.set(ino, now + LINGER_MS);
  }

  /** Resolves once those that there are now, and that matter, are gone or have proved to be open. */
  async outlast(matters: (record: InodeRecord) => boolean): Promise<void> {
    const lingers = ([ino, untilMs]: [Ino, number]): boolean => {
      const record = untilMs > this.clock.now() && decodeIfSound(this.state.get(inodeKey(ino)), InodeRecord);
      return !!record && matters(record);
    };
    for (let left = [...this.orphans].filter(lingers); left.length > 0; left = left.filter(lingers)) {
      await sleep(this.clock, POLL_MS);
      await this.settle();
    }
  }
}
