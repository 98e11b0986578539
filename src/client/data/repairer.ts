import { hasCode } from '../../../cluster/rpc/method.js';
import { messageOf } from '../../../cluster/runtime/runtime.js';
import type { SessionClient } from '../../../cluster/session/session-client.js';
import { samePlacement } from '../../../cluster/space/pools.js';
import type { ReplicaWriter } from '../../../cluster/space/replica-writer.js';
import type { DiskRuns } from '../../../cluster/space/space.generated.js';
import { roundToUnits } from '../../../cluster/space/space.js';
import type { SpaceClient } from '../../../cluster/space/space-client.js';
import { extentMethod } from '../../manager/protocol.js';
import { sameCopies } from '../../metadata/mutation.js';
import type { ExtentRecord } from '../../metadata/records.generated.js';
import type { FileSystemContext } from '../../node/context.js';
import type { Journal } from '../journal/journal.js';
import type { Qos } from '../qos/qos.js';
import type { WriteGate } from '../write-gate.js';
import { bestFirst, type Reading, readCopies } from './copies.js';
import { CopyPlan, copiesInReach, type Goal, placementOfExtent } from './copy-plan.js';

const MAX_QUEUED_EXTENTS = 10_000;
/** For an extent that keeps moving while it is read. */
const MAX_LOOKS = 3;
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
    private readonly session: { readonly journal: Journal; readonly gate: WriteGate; readonly qos: Qos },
  ) {}

  /** A read found a bad copy. */
  schedule(id: number): void {
    if (this.queue.size === MAX_QUEUED_EXTENTS || this.queue.has(id)) return;
    if (this.queue.add(id).size === 1) void this.work();
  }

  /** Reads and checks every copy in reach. The repair is in the journal, not yet committed, on return. */
  async repair(id: number, goal: Goal = {}): Promise<Repair> {
    let extent = await this.fetch(id);
    for (let looks = 1; extent && extent.inline.length === 0; looks++) {
      const reading = await this.read(id, extent, goal);
      // What looks like damage may be the old place of an extent that has just moved or gone.
      const now: ExtentRecord | undefined = reading.data && reading.bad.length === 0 ? extent : await this.fetch(id);
      if (now && sameCopies(now.copies, extent.copies)) return this.mend(id, extent, goal, reading);
      if (now && looks === MAX_LOOKS) return 'stuck';
      extent = now;
    }
    return 'sound';
  }

  private async fetch(id: number): Promise<ExtentRecord | undefined> {
    return (await this.link.call(extentMethod, { id })).extent;
  }

  /** The copies that it leaves alone count as silent. */
  private async read(id: number, extent: ExtentRecord, goal: Goal): Promise<Reading> {
    const { nsds, cluster } = this.context;
    const { qos } = this.session;
    const { pool, length } = extent;
    const { qosClass = 'maintenance' } = goal;
    const copies = bestFirst(nsds, copiesInReach(cluster.config(), extent, goal));
    await qos.admit(pool, qosClass, copies.length);
    const reading = readCopies(nsds, { id, extent, copies, offset: 0, length, all: true });
    const { data, bad, silent } = await qos.measure(pool, qosClass, copies.length, length, reading);
    return { data, bad, silent: [...silent, ...extent.copies.filter((copy) => !copies.includes(copy))] };
  }

  private async mend(id: number, extent: ExtentRecord, goal: Goal, { data, bad, silent }: Reading): Promise<Repair> {
    const { runtime, cluster, fileSystem } = this.context;
    const { journal, gate, qos } = this.session;
    if (!data) {
      if (goal.acceptLoss) await gate.pass(async () => this.giveUp(id, extent, goal, bad));
      return 'lost';
    }
    const good = extent.copies.filter((copy) => !bad.includes(copy) && !silent.includes(copy));
    const plan = new CopyPlan(cluster.config(), fileSystem(), extent, goal, good, silent);
    const { placement } = plan;
    await qos.admit(placement.pool, goal.qosClass ?? 'maintenance', plan.placeable);
    return gate.pass(async () => {
      const added = await this.addCopies(data, plan, goal, bad.length > 0);
      const { to, reached } = plan.outcome(added);
      const same = added.length === 0 && to.length === extent.copies.length;
      // A damaged copy still has good pages, so it stays until it is replaced.
      if (bad.length > 0 && added.length === 0 && (plan.missing > 0 || good.length === 0)) return 'stuck';
      if (same && samePlacement(placement, placementOfExtent(extent))) return reached ? 'sound' : 'stuck';
      journal.move({ extent: id, from: extent.copies, to, placement }, added);
      for (const { disk } of bad) {
        const name = cluster.config().nsds.find((nsd) => nsd.id === disk)?.name ?? disk;
        runtime.log.warn(`extent ${id} had a bad checksum on disk ${name}; it was rewritten from a good copy`);
      }
      return reached ? 'repaired' : 'stuck';
    });
  }

  private giveUp(id: number, extent: ExtentRecord, { lost, vacate }: Goal, bad: readonly DiskRuns[]): void {
    const to = extent.copies.filter((copy) => !lost?.has(copy.disk) && !(vacate?.has(copy.disk) && bad.includes(copy)));
    if (to.length === extent.copies.length) return;
    this.session.journal.move({ extent: id, from: extent.copies, to, placement: placementOfExtent(extent) }, []);
    if (to.length === 0) this.context.runtime.log.warn(`the last copy of extent ${id} was given up with its disk`);
  }

  private async addCopies(data: Uint8Array, plan: CopyPlan, goal: Goal, mending: boolean): Promise<DiskRuns[]> {
    const { kept, placeable } = plan;
    const { pool } = plan.placement;
    const replacing = mending || goal.vacate !== undefined;
    if (placeable === 0 || !(await this.pay(pool, placeable * roundToUnits(data.length), replacing))) return [];
    const avoid = new Set([...(goal.vacate ?? []), ...(goal.lost ?? [])]);
    const target = { placement: { pool, copies: kept.length + placeable }, prefer: goal.prefer, avoid };
    const writing = this.replicas.complete(data, kept, target);
    const copies = await this.session.qos.measure(
      pool,
      goal.qosClass ?? 'maintenance',
      placeable,
      data.length,
      writing,
    );
    return copies.slice(kept.length);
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
    this.session.journal.spend(account, bytes);
    return true;
  }

  private async work(): Promise<void> {
    for (const id of this.queue) {
      try {
        // The manager knows the extent only once it is committed.
        await this.session.journal.commit();
        await this.repair(id);
        await this.session.journal.commit();
      } catch (error) {
        this.context.runtime.log.warn(`could not repair extent ${id}: ${messageOf(error)}`);
      }
      this.queue.delete(id);
    }
  }
}
