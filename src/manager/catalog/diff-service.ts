import { RpcError } from '../../../cluster/rpc/method.js';
import type { Timer } from '../../../cluster/runtime/runtime.js';
import type { DiffPage, DiffRequest, PathChange } from './catalog-protocol.generated.js';
import { Diff } from './diff.js';
import type { CatalogKeeper } from './keeper.js';
import { independentNamed, snapshotNamed } from './names.js';
import { diffMethod, Refusal, withinPatience } from './protocol.js';

const MAX_READERS = 16;
const PAGE_BYTES = 256 << 10;
const CHANGE_BYTES = 64;
/** A comparison keeps an old state of the store alive, so one that nobody reads is given up. */
const IDLE_MS = 600_000;

/** One comparison. It works only as far ahead as one page. */
interface Reader {
  readonly changes: AsyncGenerator<PathChange>;
  readonly ready: PathChange[];
  filling?: Promise<void>;
  ended: boolean;
  /** The page that was asked for last, which may be asked for again. */
  page: number;
  reply?: Promise<DiffPage>;
  expiry?: Timer;
}

/** Hands out comparisons page by page. They live in the manager's memory, and end with it. */
export class DiffService {
  private readonly readers = new Map<number, Reader>();
  private stopped = false;

  constructor(private readonly keeper: CatalogKeeper) {
    keeper.steward.link.serve(diffMethod, async (request) => {
      try {
        const page = await this.serve(request);
        if (this.stopped) throw new RpcError('not-leader', 'this node is no longer the manager');
        return page;
      } catch (error) {
        this.close(request.id);
        if (error instanceof Refusal) return { changes: [], last: true, refusal: error.message };
        throw error;
      }
    });
  }

  stop(): void {
    this.stopped = true;
    for (const id of this.readers.keys()) this.close(id);
  }

  private serve(request: DiffRequest): Promise<DiffPage> {
    const reader = this.readers.get(request.id) ?? this.open(request);
    reader.expiry?.cancel();
    reader.expiry = this.keeper.steward.context.runtime.clock.after(IDLE_MS, () => this.close(request.id));
    if (!reader.reply || request.page > reader.page) {
      reader.page = request.page;
      reader.reply = this.nextPage(reader);
    }
    return reader.reply;
  }

  private open(request: DiffRequest): Reader {
    if (request.page > 0) throw new Refusal('the comparison was cut short, as by a change of manager: run it again');
    const { readers } = this;
    // One that has ended makes room, or else the oldest, whose reader may well have gone.
    const spare = [...readers].find(([, { ended, ready }]) => ended && ready.length === 0) ?? [...readers][0];
    if (spare && readers.size >= MAX_READERS) this.close(spare[0]);
    const reader: Reader = { changes: this.compare(request), ready: [], ended: false, page: 0 };
    readers.set(request.id, reader);
    return reader;
  }

  private close(id: number): void {
    const reader = this.readers.get(id);
    this.readers.delete(id);
    reader?.expiry?.cancel();
    reader?.changes.return(undefined).catch(() => {}); // The store may be closed already.
  }

  private async nextPage(reader: Reader): Promise<DiffPage> {
    reader.filling ??= this.fill(reader).then(() => {
      reader.filling = undefined;
    });
    await withinPatience(this.keeper.steward.context.runtime.clock, reader.filling);
    if (![...this.readers.values()].includes(reader)) {
      if (this.stopped) throw new RpcError('not-leader', 'this node is no longer the manager');
      throw new Refusal(`the comparison was cut short, as more than ${MAX_READERS} were running`);
    }
    return { changes: reader.ready.splice(0), last: reader.ended };
  }

  private async fill(reader: Reader): Promise<void> {
    for (let bytes = 0; bytes < PAGE_BYTES && !reader.ended; ) {
      const { done, value } = await reader.changes.next();
      reader.ended = done === true;
      if (done) return;
      reader.ready.push(value);
      bytes += CHANGE_BYTES + value.path.length + (value.oldPath?.length ?? 0);
    }
  }

  private async *compare({ from, to, fileset }: DiffRequest): AsyncGenerator<PathChange> {
    const { steward } = this.keeper;
    if (to === undefined) await this.keeper.gatherWrites();
    const catalog = steward.catalog();
    if (to === undefined && catalog.record.restore) {
      throw new Refusal('a snapshot is being restored: wait until mmrestorefs has ended');
    }
    const comparison = {
      from: snapshotNamed(catalog, { name: from, fileset }, true),
      to: to === undefined ? undefined : snapshotNamed(catalog, { name: to, fileset }, true),
      space: fileset === undefined ? undefined : independentNamed(catalog, fileset),
    };
    const state = steward.replica.snapshot();
    try {
      yield* new Diff(state, catalog, comparison).changes();
    } finally {
      await state.close();
    }
  }
}
