/**
 * Changes the catalog, one change at a time.
 *
 * Every operation of a session runs under a token on the catalog, and a session commits its journal before it gives that
 * back. So while the manager withholds it, the file system stands still with every returned write in the state. That is
 * the moment of a snapshot, and it is why no node works by an old catalog.
 */
import { sleep } from '../../../cluster/runtime/runtime.js';
import { Signal } from '../../../cluster/runtime/signal.js';
import type { CatalogRecord } from '../../metadata/catalog.generated.js';
import { type Catalog, holds } from '../../metadata/catalog.js';
import { DIRECTORY_SLOT, slotOf } from '../../metadata/frozen.js';
import { CATALOG_TOKEN } from '../protocol.js';
import { Draft } from './draft.js';
import { Flushes } from './flushes.js';
import { Refusal } from './protocol.js';
import type { Steward } from './steward.js';

/** Between two standstills, so that a burst of changes cannot starve applications. */
const BREATH_MS = 40;

export interface Change {
  /** As it is. */
  readonly catalog: Catalog;
  /** As it is to be. */
  readonly next: CatalogRecord;
  readonly draft: Draft;
  /** Brings the file system to a standstill, until the change is over. Otherwise that happens just before the commit. */
  halt(): Promise<void>;
}

export class CatalogKeeper {
  readonly changed: Signal;
  private readonly flushes: Flushes;
  private queue: Promise<unknown> = Promise.resolve();
  private resumedAt = Number.NEGATIVE_INFINITY;

  constructor(readonly steward: Steward) {
    this.changed = new Signal(steward.context.runtime.clock);
    this.flushes = new Flushes(steward);
  }

  /** Nothing changes if `edit` throws. A `quiet` change is one that sessions need not know of. */
  change(edit: (change: Change) => void | Promise<void>, { quiet = false } = {}): Promise<void> {
    const { steward } = this;
    return steward.gate.pass(() =>
      this.inTurn(async (halt) => {
        const catalog = steward.catalog();
        const next = structuredClone(catalog.record);
        const draft = new Draft(steward);
        try {
          await edit({ catalog, next, draft, halt });
          if (!quiet) {
            await halt();
            next.changed = draft.now();
          }
          next.filesets = next.filesets.filter(
            (fileset) => fileset.state !== 'deleted' || next.snapshots.some((snapshot) => holds(snapshot, fileset)),
          );
          await draft.commit(next);
          this.changed.notify();
        } finally {
          draft.close();
        }
      }),
    );
  }

  /** Resolves once every write that has returned on any node is in the state. Monitors ask often, so nobody is held up. */
  gatherWrites(): Promise<void> {
    return this.flushes.flushAll();
  }

  private inTurn<T>(work: (halt: () => Promise<void>) => Promise<T>): Promise<T> {
    const { tokens, context } = this.steward;
    const { clock } = context.runtime;
    const isSnapshotDirectory = (id: number): boolean => slotOf(id) === DIRECTORY_SLOT;
    let resume: (() => void) | undefined;
    const halt = async (): Promise<void> => {
      if (resume) return;
      const restMs = this.resumedAt + BREATH_MS - clock.now();
      if (restMs > 0) await sleep(clock, restMs);
      await this.flushes.requireNoneStuck();
      resume = tokens.bar((id) => id === CATALOG_TOKEN || isSnapshotDirectory(id));
      if (!(await tokens.takeBackWithin(CATALOG_TOKEN, this.flushes.patienceMs))) {
        resume();
        await this.flushes.flushAll(0);
        throw new Refusal('the calls that were under way did not end in time: try again');
      }
      await tokens.takeBack(tokens.inUse().filter(isSnapshotDirectory));
    };
    const turn = this.queue
      .then(() => work(halt))
      .finally(() => {
        if (resume) this.resumedAt = clock.now();
        resume?.();
      });
    this.queue = turn.catch(() => {});
    return turn;
  }
}
