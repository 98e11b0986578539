import { settingsOf } from '../../cluster/membership/settings.js';
import { isUp } from '../../cluster/nsd/serving.js';
import { messageOf, type Timer } from '../../cluster/runtime/runtime.js';
import { dataDisks } from '../../cluster/space/pools.js';
import { lacksPossibleCopy } from '../client/data/copy-plan.js';
import type { Repair } from '../client/data/repairer.js';
import type { Session } from '../client/session.js';
import type { Volume } from '../client/volume.js';
import type { Manager } from '../manager/manager.js';
import { diskKey, extentKeys, idOfKey } from '../metadata/keys.js';
import { DiskRecord, ExtentRecord } from '../metadata/records.generated.js';
import { decodeIfSound, scanAll } from '../metadata/records.js';

const CHECK_MS = 1000;
/** After a pass that left work, the next waits twice as long each time, up to this. */
const MAX_PAUSE_MS = 60_000;
const PARALLEL_REPAIRS = 4;

/** On the manager: gives new copies to the extents that lack some, or have some on a disk that has been away too long. */
export class Rebuilder {
  private readonly awaySince = new Map<number, number>();
  private timer: Timer;
  private running = false;
  private pauseMs = CHECK_MS;
  private notBefore = 0;

  constructor(
    private readonly volume: Volume,
    private readonly manager: () => Manager | undefined,
  ) {
    this.timer = volume.context.runtime.clock.after(CHECK_MS, () => this.check());
  }

  stop(): void {
    this.timer.cancel();
  }

  private check(): void {
    const { runtime, cluster, fileSystem } = this.volume.context;
    this.timer = runtime.clock.after(CHECK_MS, () => this.check());
    const config = cluster.config();
    const now = runtime.clock.now();
    const groupsUp = new Set<string>();
    for (const disk of dataDisks(config, fileSystem().id)) {
      if (isUp(config, disk)) groupsUp.add(disk.failureGroup);
      if (!isUp(config, disk)) this.awaySince.set(disk.id, this.awaySince.get(disk.id) ?? now);
      else if (this.awaySince.delete(disk.id)) this.notBefore = 0;
    }
    const manager = this.manager();
    const session = this.volume.current;
    if (!manager || !session || this.running || now < this.notBefore || groupsUp.size < 2) return;
    const holdsData = (disk: number): boolean =>
      !!decodeIfSound(manager.replica.state.get(diskKey(disk)), DiskRecord)?.usedUnits;
    const lost = [...this.lostDisks()].filter(holdsData);
    if (lost.length > 0 || manager.superblock().shortExtents > 0) void this.pass(manager, session);
  }

  private lostDisks(): Set<number> {
    const { runtime, cluster } = this.volume.context;
    const cutOff = runtime.clock.now() - settingsOf(cluster.config()).rebuildDelayMs;
    return new Set([...this.awaySince].filter(([, since]) => since <= cutOff).map(([disk]) => disk));
  }

  private async pass(manager: Manager, session: Session): Promise<void> {
    const { runtime, cluster, fileSystem } = this.volume.context;
    const counts: Record<Repair, number> = { sound: 0, repaired: 0, stuck: 0, lost: 0 };
    const extents = scanAll(manager.replica.state, extentKeys);
    const work = async (): Promise<void> => {
      for await (const [key, value] of extents) {
        if (this.manager() !== manager) return;
        const extent = decodeIfSound(value, ExtentRecord);
        if (!extent) continue; // It must not keep the others from their copies; mmfsck reports it.
        const lost = this.lostDisks();
        if (
          !lacksPossibleCopy(cluster.config(), fileSystem(), extent) &&
          !extent.copies.some(({ disk }) => lost.has(disk))
        )
          continue;
        counts[await session.repairer.repair(idOfKey(key), { lost })]++;
      }
    };
    this.running = true;
    try {
      await Promise.all(Array.from({ length: PARALLEL_REPAIRS }, work));
      await session.journal.commit();
      const left = `${counts.stuck} found no disk with room, ${counts.lost} have no readable copy`;
      runtime.log.info(`rebuilt copies of ${counts.repaired} extents of ${fileSystem().name}; ${left}`);
    } catch (error) {
      runtime.log.warn(`the rebuild of ${fileSystem().name} was interrupted: ${messageOf(error)}`);
    }
    this.pauseMs =
      counts.stuck + counts.lost > 0 || counts.repaired === 0 ? Math.min(MAX_PAUSE_MS, 2 * this.pauseMs) : CHECK_MS;
    this.notBefore = runtime.clock.now() + this.pauseMs;
    this.running = false;
  }
}
