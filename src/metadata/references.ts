import type { StateWriter } from '../../cluster/raft/replica.js';
import type { Accounts } from './accounts.js';
import { extentKey } from './keys.js';
import { extentsOf } from './pieces.js';
import { ExtentRecord, type PieceRecord } from './records.generated.js';
import { decodeIfSound } from './records.js';

/** The net change of one command to the reference counts. An extent lives as long as a block names it, live or preserved. */
export class References {
  private readonly added = new Map<number, number>();
  private readonly newExtents = new Map<number, ExtentRecord>();

  constructor(
    private readonly state: StateWriter,
    private readonly accounts: Accounts,
  ) {}

  /** It is stored only if a block comes to name it. */
  introduce(id: number, extent: ExtentRecord): void {
    this.newExtents.set(id, extent);
  }

  count(pieces: readonly PieceRecord[], sign: 1 | -1): void {
    for (const id of extentsOf(pieces)) this.added.set(id, (this.added.get(id) ?? 0) + sign);
  }

  settle(): void {
    for (const [id, added] of this.added) {
      if (added === 0) continue;
      const fresh = this.newExtents.get(id);
      const extent = fresh ?? decodeIfSound(this.state.get(extentKey(id)), ExtentRecord);
      // Stopping every member over a damaged record would lose more than that record; mmfsck reports it.
      if (!extent) continue;
      if (fresh) this.accounts.countExtent(extent, 1);
      extent.references += added;
      if (extent.references > 0) this.state.put(extentKey(id), ExtentRecord.encode(extent));
      else {
        this.accounts.countExtent(extent, -1);
        this.state.delete(extentKey(id));
      }
    }
  }
}
