import { settingsOf } from '../../cluster/membership/settings.js';
import { isUp } from '../../cluster/nsd/serving.js';
import { RpcError } from '../../cluster/rpc/method.js';
import { messageOf } from '../../cluster/runtime/runtime.js';
import { countGroups, failureGroupOf, takesNewData } from '../../cluster/space/pools.js';
import { needsRepair } from '../client/data/copy-plan.js';
import type { Manager } from '../manager/manager.js';
import { isShort } from '../metadata/accounts.js';
import { diskKey } from '../metadata/keys.js';
import { DiskRecord } from '../metadata/records.generated.js';
import { decodeIfSound } from '../metadata/records.js';
import type { FileSystemContext } from '../node/context.js';
import { disksIn } from './disks/disk-facts.js';
import type { Foreman } from './jobs/dispatch.js';
import { addTallies, extentSweep, NO_TALLY, roundsOf } from './jobs/sweep.js';

const MIN_PAUSE_MS = 1000;
/** After a pass that got nowhere, the next waits twice as long each time, up to the longer of these. */
const MAX_PAUSE_MS = 900_000;
const MAX_PAUSE_PASSES = 10;
/** A disk counts as up whenever another server tries it, so a return that is shorter than this ends no absence. */
const RETURN_MS = 30_000;

/**
 * On the manager: gives new copies to the extents that lack some, or have some on a disk that has been away too long.
 * It is no job, since the records alone say what there is to do.
 */
export class Rebuilder {
  /** By disk: the first and the latest tick at which it was down. */
  private readonly absences = new Map<number, { since: number; until: number }>();
  /** All that decides which copies are possible. When it changes, a pass is due at once. */
  private layout = '';
  /** The count of short extents at which a pass under this layout left nothing that could be done. */
  private settledAt: number | undefined;
  private pauseMs = 0;
  private notBefore = 0;
  private running = false;
  private stopped = false;

  constructor(
    private readonly context: FileSystemContext,
    private readonly manager: () => Manager | undefined,
  ) {}

  stop(): void {
    this.stopped = true;
  }

  tick(): void {
    const { runtime, cluster, fileSystem } = this.context;
    const config = cluster.config();
    const now = runtime.clock.now();
    const disks = disksIn(config, fileSystem());
    const away = disks.filter((disk) => !isUp(config, disk)).map(({ id }) => id);
    for (const id of away) this.absences.set(id, { since: this.absences.get(id)?.since ?? now, until: now });
    for (const [id, { until }] of this.absences) if (now - until > RETURN_MS) this.absences.delete(id);
    const manager = this.manager();
    if (!manager?.recovered || this.running) return;

    const { shortExtents } = manager.superblock();
    const holdsData = (disk: number): boolean =>
      !!decodeIfSound(manager.replica.state.get(diskKey(disk)), DiskRecord)?.usedUnits;
    const lost = [...this.lostDisks()].filter(holdsData);
    const described = disks.map((disk) => [disk.id, failureGroupOf(disk), takesNewData(disk)]);
    const layout = JSON.stringify([manager.term, described, away, lost, shortExtents > 0]);
    if (layout !== this.layout) [this.layout, this.settledAt, this.pauseMs, this.notBefore] = [layout, undefined, 0, 0];
    const working = disks.filter((disk) => takesNewData(disk) && !away.includes(disk.id));
    const isPossible = working.length > 0 && (lost.length > 0 || (shortExtents > 0 && countGroups(disks) > 1));
    if (isPossible && shortExtents !== this.settledAt && now >= this.notBefore) void this.pass(manager, shortExtents);
  }

  private lostDisks(): Set<number> {
    const { runtime, cluster } = this.context;
    const config = cluster.config();
    const cutOff = runtime.clock.now() - settingsOf(config).rebuildDelayMs;
    const isOverdue = (id: number): boolean => (this.absences.get(id)?.since ?? Number.POSITIVE_INFINITY) <= cutOff;
    return new Set(config.nsds.filter((disk) => isOverdue(disk.id) && !isUp(config, disk)).map(({ id }) => id));
  }

  private async pass(manager: Manager, shortExtents: number): Promise<void> {
    const { context } = this;
    const { runtime, cluster, fileSystem } = context;
    const requireWanted = (): void => {
      if (this.stopped || this.manager() !== manager) throw new RpcError('not-leader', 'the manager has changed');
    };
    const foreman: Foreman = { context, manager, nodes: [], qosClass: 'maintenance', requireWanted };
    const sweep = extentSweep(manager, () => {
      const [config, goal] = [cluster.config(), { lost: this.lostDisks() }];
      return (extent) => {
        const lacks = isShort(extent) || extent.copies.some(({ disk }) => goal.lost.has(disk));
        return lacks && needsRepair(config, fileSystem(), extent, goal) ? goal : undefined;
      };
    });
    const startedAt = runtime.clock.now();
    let tally = NO_TALLY;
    let leftWork = true;
    this.running = true;
    try {
      for await (const [, round] of roundsOf(foreman, sweep, '')) tally = addTallies(tally, round);
      leftWork = tally.left > 0;
      const text = `rebuilt copies of ${tally.changed} extents of ${fileSystem().name}; ${tally.left} have to wait`;
      if (tally.changed + tally.left > 0) runtime.log.info(text);
    } catch (error) {
      runtime.log.warn(`the rebuild of ${fileSystem().name} was interrupted: ${messageOf(error)}`);
    }
    this.settledAt = leftWork || tally.changed > 0 ? undefined : shortExtents;
    const longestMs = Math.max(MAX_PAUSE_MS, MAX_PAUSE_PASSES * (runtime.clock.now() - startedAt));
    this.pauseMs = tally.changed > 0 ? 0 : Math.min(longestMs, Math.max(MIN_PAUSE_MS, 2 * this.pauseMs));
    this.notBefore = runtime.clock.now() + this.pauseMs;
    this.running = false;
  }
}
