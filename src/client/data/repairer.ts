import { hasCode } from '../../../cluster/rpc/method.js';
import { messageOf } from '../../../cluster/runtime/runtime.js';
import type { SessionClient } from '../../../cluster/session/session-client.js';
import type { ReplicaWriter } from '../../../cluster/space/replica-writer.js';
import { roundToUnits } from '../../../cluster/space/space.js';
import type { SpaceClient } from '../../../cluster/space/space-client.js';
import { extentMethod } from '../../manager/protocol.js';
import type { FileSystemContext } from '../../node/context.js';
import type { Journal } from '../journal/journal.js';
import { bestFirst, readCopies } from './copies.js';

const MAX_QUEUED_EXTENTS = 10_000;
/** Once space has been refused, repairs do not ask again for this long: asking makes every node commit. */
const FULL_PAUSE_MS = 5000;

/** `sound`: nothing was wrong, or the extent is gone. `stuck`: no other disk took a copy. `lost`: no good copy. */
export type Repair = 'sound' | 'repaired' | 'stuck' | 'lost';

/**
 * Replaces an extent's bad and missing copies. A new copy always goes to newly leased space and counts only if the
 * extent is unchanged when the move commits, so a repair needs no token and can race with anything.
 */
export class Repairer {
  private readonly queue = new Set<number>();
  private fullUntil = 0;

  constructor(
    private readonly context: FileSystemContext,
    private readonly link: SessionClient,
    private readonly space: SpaceClient,
    private readonly replicas: ReplicaWriter,
    private readonly journal: Journal,
  ) {}

  /** A read found a bad copy. */
  schedule(id: number): void {
    if (this.queue.size === MAX_QUEUED_EXTENTS || this.queue.has(id)) return;
    if (this.queue.add(id).size === 1) void this.work();
  }

  /** Copies on the `lostDisks` count as missing. The repair is in the journal, not yet committed, on return. */
  async repair(id: number, lostDisks: ReadonlySet<number> = new Set()): Promise<Repair> {
    const { nsds, runtime, cluster } = this.context;
    const { extent } = await this.link.call(extentMethod, { id });
    if (!extent || extent.inline.length > 0) return 'sound';
    const copies = bestFirst(nsds, extent.copies).filter(({ disk }) => !lostDisks.has(disk));
    const { data, bad } = await readCopies(nsds, { id, extent, copies, offset: 0, length: extent.length, all: true });
    if (!data) return 'lost';
    const kept = copies.filter((copy) => !bad.includes(copy));
    if (kept.length >= Math.max(extent.copies.length, extent.wantedCopies)) return 'sound';
    if (!(await this.pay(roundToUnits(extent.length), bad.length > 0))) return 'stuck';
    const to = await this.replicas.complete(data, kept);
    if (to.length === kept.length) return 'stuck';
    this.journal.move({ extent: id, from: extent.copies, to }, to.slice(kept.length));
    for (const { disk } of bad) {
      const name = cluster.config().nsds.find((nsd) => nsd.id === disk)?.name ?? disk;
      runtime.log.warn(`extent ${id} had a bad checksum on disk ${name}; it was rewritten from a good copy`);
    }
    return 'repaired';
  }

  /** A repair spends credit like a write, or it would take the room that was promised to one. */
  private async pay(bytes: number, replacing: boolean): Promise<boolean> {
    const { clock } = this.context.runtime;
    try {
      while (!this.space.hasCredit(bytes)) {
        if (clock.now() < this.fullUntil) return false;
        await this.space.obtainCredit(bytes, replacing);
      }
    } catch (error) {
      if (!hasCode(error, 'no-space')) throw error;
      this.fullUntil = clock.now() + FULL_PAUSE_MS;
      return false;
    }
    this.journal.spend(bytes);
    return true;
  }

  private async work(): Promise<void> {
    for (const id of this.queue) {
      try {
        // The manager knows the extent only once it is committed.
        await this.journal.commit();
        await this.repair(id);
        await this.journal.commit();
      } catch (error) {
        this.context.runtime.log.warn(`could not repair extent ${id}: ${messageOf(error)}`);
      }
      this.queue.delete(id);
    }
  }
}
