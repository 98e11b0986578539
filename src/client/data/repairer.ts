import { hasCode } from '../../../cluster/rpc/method.js';
import { messageOf } from '../../../cluster/runtime/runtime.js';
import type { SessionClient } from '../../../cluster/session/session-client.js';
import { samePlacement } from '../../../cluster/space/pools.js';
import type { ReplicaWriter } from '../../../cluster/space/replica-writer.js';
import type { DiskRuns } from '../../../cluster/space/space.generated.js';
import { roundToUnits } from '../../../cluster/space/space.js';
import type { SpaceClient } from '../../../cluster/space/space-client.js';
import { extentMethod } from '../../manager/protocol.js';
import type { FileSystemContext } from '../../node/context.js';
import type { Journal } from '../journal/journal.js';
import { bestFirst, readCopies } from './copies.js';
import { CopyPlan, type Goal, placementOfExtent } from './copy-plan.js';

const MAX_QUEUED_EXTENTS = 10_000;
/** Once space has been refused, repairs do not ask again for this long: asking makes every node commit. */
const FULL_PAUSE_MS = 5000;

/**
 * `sound`: there was nothing to do, or the extent is gone. `stuck`: the goal was not reached, for want of a disk with
 * room. `lost`: no good copy is in reach.
 */
export type Repair = 'sound' | 'repaired' | 'stuck' | 'lost';

/**
 * Replaces an extent's bad, missing and misplaced copies. A new copy always goes to newly leased space and counts only
 * if the extent is unchanged when the move commits, so a repair needs no token and can race with anything.
 */
export class Repairer {
  private readonly queue = new Set<number>();
  /** By pool. */
  private readonly fullUntil = new Map<number, number>();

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

  /** Reads and checks every copy. The repair is in the journal, not yet committed, on return. */
  async repair(id: number, goal: Goal = {}): Promise<Repair> {
    const { nsds, runtime, cluster, fileSystem } = this.context;
    const { extent } = await this.link.call(extentMethod, { id });
    if (!extent || extent.inline.length > 0) return 'sound';
    const copies = bestFirst(nsds, extent.copies).filter(({ disk }) => !goal.lost?.has(disk));
    const { data, bad, silent } = await readCopies(nsds, {
      id,
      extent,
      copies,
      offset: 0,
      length: extent.length,
      all: true,
    });
    if (!data) return 'lost';
    const good = copies.filter((copy) => !bad.includes(copy) && !silent.includes(copy));
    const plan = new CopyPlan(cluster.config(), fileSystem(), extent, goal, good, silent);
    const added = await this.addCopies(data, plan, goal, bad.length > 0);
    const { to, reached } = plan.outcome(added);
    const { placement } = plan;
    const same = added.length === 0 && to.length === extent.copies.length;
    // A damaged copy still has good pages, so it stays until it is replaced.
    if (bad.length > 0 && added.length === 0 && (plan.missing > 0 || good.length === 0)) return 'stuck';
    if (same && samePlacement(placement, placementOfExtent(extent))) return reached ? 'sound' : 'stuck';
    this.journal.move({ extent: id, from: extent.copies, to, placement }, added);
    for (const { disk } of bad) {
      const name = cluster.config().nsds.find((nsd) => nsd.id === disk)?.name ?? disk;
      runtime.log.warn(`extent ${id} had a bad checksum on disk ${name}; it was rewritten from a good copy`);
    }
    return reached ? 'repaired' : 'stuck';
  }

  private async addCopies(data: Uint8Array, plan: CopyPlan, goal: Goal, mending: boolean): Promise<DiskRuns[]> {
    const { placement, kept, missing } = plan;
    const replacing = mending || goal.vacate !== undefined;
    if (missing === 0 || !(await this.pay(placement.pool, missing * roundToUnits(data.length), replacing))) return [];
    const target = { placement, prefer: goal.prefer, avoid: new Set([...(goal.vacate ?? []), ...(goal.lost ?? [])]) };
    return (await this.replicas.complete(data, kept, target)).slice(kept.length);
  }

  /** A repair spends credit like a write, or it would take the room that was promised to one. */
  private async pay(pool: number, bytes: number, replacing: boolean): Promise<boolean> {
    const { clock } = this.context.runtime;
    const account = this.space.account({ pool, copies: 1 });
    try {
      while (!account.has(bytes)) {
        if (clock.now() < (this.fullUntil.get(pool) ?? 0)) return false;
        await this.space.obtainCredit(account, bytes, replacing);
      }
    } catch (error) {
      if (!hasCode(error, 'no-space')) throw error;
      this.fullUntil.set(pool, clock.now() + FULL_PAUSE_MS);
      return false;
    }
    this.journal.spend(account, bytes);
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
