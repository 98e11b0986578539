import { messageOf, sleep } from '../../../cluster/runtime/runtime.js';
import { ATTEMPT_MS } from '../../../cluster/session/session-methods.js';
import type { CatalogKeeper } from './keeper.js';
import { purgeFileset } from './purge-fileset.js';
import { carryOutRestore } from './restore.js';
import { purgeSnapshot } from './snapshots.js';

const RETRY_MS = 1000;

/** Does the long work that the catalog asks for, whichever manager began it: one restore or deletion at a time. */
export class Chores {
  private running = false;
  private stopped = false;

  constructor(private readonly keeper: CatalogKeeper) {}

  start(): void {
    if (!this.running) void this.run();
  }

  async until(done: () => boolean): Promise<void> {
    this.start();
    while (!this.stopped && !(await this.keeper.changed.until(() => this.stopped || done(), ATTEMPT_MS)));
  }

  stop(): void {
    this.stopped = true;
    this.keeper.changed.notify();
  }

  private async run(): Promise<void> {
    const { runtime, fileSystem } = this.keeper.steward.context;
    this.running = true;
    while (!this.stopped) {
      try {
        const chore = this.next();
        if (!chore) break;
        await chore;
      } catch (error) {
        if (this.stopped) break;
        runtime.log.warn(`a restore or a deletion in ${fileSystem().name} will be tried again: ${messageOf(error)}`);
        await sleep(runtime.clock, RETRY_MS);
      }
    }
    this.running = false;
  }

  private next(): Promise<void> | undefined {
    const { keeper } = this;
    const { restore, snapshots, filesets } = keeper.steward.catalog().record;
    if (restore) return carryOutRestore(keeper, restore);
    const snapshot = snapshots.find(({ deleting }) => deleting);
    if (snapshot) return purgeSnapshot(keeper, snapshot);
    const fileset = filesets.find(({ state }) => state === 'deleting');
    return fileset && purgeFileset(keeper, fileset);
  }
}
