import type { StateWriter } from '../../cluster/raft/replica.js';
import { NO_BYTES } from '../../cluster/rpc/codec.js';
import { DiskRuns } from '../../cluster/space/space.generated.js';
import type { Ino } from '../../fuse/file-system.js';
import type { Accounts } from './accounts.js';
import { indexClone } from './clone-index.js';
import type { Access, Batch, Growth, Move, Remains } from './commands.generated.js';
import { blockKey, entryKey, extentKey, inodeKey, orphanKey, reservationKey } from './keys.js';
import { BlockRecord, EntryRecord, ExtentRecord, InodeRecord, type PieceRecord } from './records.generated.js';
import { decodeIfSound } from './records.js';
import type { References } from './references.js';
import { compareTimes, nanosecondAfter } from './time.js';

const HOLE: BlockRecord = { pieces: [] };

export function reservedBytesOf(pieces: readonly PieceRecord[]): number {
  return pieces.reduce((sum, { extent, length }) => (extent === 0 ? sum + length : sum), 0);
}

export function sameCopies(a: readonly DiskRuns[], b: readonly DiskRuns[]): boolean {
  return a.length === b.length && a.every((copy, i) => DiskRuns.encode(copy).equals(DiskRuns.encode(b[i] as DiskRuns)));
}

/**
 * The changes of one command to inodes, entries, blocks and extents, with their reference counts. A damaged record must
 * not stop the members, so it counts as absent. That frees nothing, and mmfsck corrects the totals.
 */
export class Mutation {
  constructor(
    private readonly state: StateWriter,
    private readonly accounts: Accounts,
    private readonly references: References,
  ) {}

  applyBatch(batch: Batch, born: ReadonlySet<Ino>): void {
    for (const { id, extent } of batch.extents) this.references.introduce(id, extent);
    for (const { ino, record } of batch.inodes) {
      this.putInode(ino, born.has(ino) ? undefined : this.inode(ino), InodeRecord.decode(record), record);
    }
    for (const { directory, hash, name, entry } of batch.entries) {
      if (entry.ino === 0) this.state.delete(entryKey(directory, hash, name));
      else this.state.put(entryKey(directory, hash, name), EntryRecord.encode(entry));
    }
    for (const { ino, index, block } of batch.blocks) {
      this.putBlock(ino, index, born.has(ino) ? HOLE : this.block(ino, index), block);
    }
    for (const growth of batch.growths) this.grow(growth);
    for (const access of batch.accesses) this.access(access);
    this.references.settle();
    for (const move of batch.moves) this.move(move);
  }

  /** A restore may give an inode in the `spared` filesets its name back. */
  reap(all: readonly Remains[], spared: ReadonlySet<number>): void {
    for (const { ino, blocks, last } of all) {
      const record = this.inode(ino);
      if (record?.nlink !== 0 || spared.has(record.fileset)) continue;
      for (const index of blocks) this.putBlock(ino, index, this.block(ino, index), HOLE);
      if (!last) continue;
      this.accounts.countInode(record, -1);
      this.state.delete(inodeKey(ino));
      this.state.delete(orphanKey(ino));
    }
    this.references.settle();
  }

  putInode(ino: Ino, old: InodeRecord | undefined, record: InodeRecord, bytes?: Uint8Array): void {
    if (old) this.accounts.countInode(old, -1);
    this.accounts.countInode(record, 1);
    this.state.put(inodeKey(ino), bytes ? Buffer.from(bytes) : InodeRecord.encode(record));
    indexClone(this.state, ino, old, record);
    if (record.nlink === 0) this.state.put(orphanKey(ino), NO_BYTES);
    else if (old?.nlink === 0) this.state.delete(orphanKey(ino));
  }

  private inode(ino: Ino): InodeRecord | undefined {
    return decodeIfSound(this.state.get(inodeKey(ino)), InodeRecord);
  }

  private block(ino: Ino, index: number): BlockRecord {
    return decodeIfSound(this.state.get(blockKey(ino, index)), BlockRecord) ?? HOLE;
  }

  private putBlock(ino: Ino, index: number, old: BlockRecord, block: BlockRecord): void {
    this.references.count(old.pieces, -1);
    this.references.count(block.pieces, 1);
    this.countReservation(old, -1);
    this.countReservation(block, 1);
    if (block.pieces.length > 0) this.state.put(blockKey(ino, index), BlockRecord.encode(block));
    else if (old.pieces.length > 0) this.state.delete(blockKey(ino, index));
  }

  private countReservation({ pieces, reservedIn }: BlockRecord, sign: 1 | -1): void {
    if (reservedIn) this.accounts.usageOf(reservationKey(reservedIn)).bytes += sign * reservedBytesOf(pieces);
  }

  private grow({ ino, size, addedBytes, time }: Growth): void {
    const old = this.inode(ino);
    if (!old) return;
    const record = { ...old, size: Math.max(old.size, size), allocatedBytes: old.allocatedBytes + addedBytes };
    if (time) {
      // Whatever the writers' clocks say, a change must show in the times.
      record.ctime = compareTimes(time, old.ctime) > 0 ? time : nanosecondAfter(old.ctime);
      record.mtime = record.ctime;
    }
    this.putInode(ino, old, record);
  }

  private access({ ino, ctime, atime }: Access): void {
    const old = this.inode(ino);
    if (old && compareTimes(old.ctime, ctime) === 0 && compareTimes(atime, old.atime) > 0) {
      this.state.put(inodeKey(ino), InodeRecord.encode({ ...old, atime }));
    }
  }

  private move({ extent: id, from, to, placement }: Move): void {
    const old = decodeIfSound(this.state.get(extentKey(id)), ExtentRecord);
    if (!old || !sameCopies(old.copies, from)) return;
    const extent = { ...old, copies: to, pool: placement.pool, wantedCopies: placement.copies };
    this.accounts.countExtent(old, -1);
    this.accounts.countExtent(extent, 1);
    this.state.put(extentKey(id), ExtentRecord.encode(extent));
  }
}
