import type { CreditAccount } from '../../../cluster/space/credit-account.js';
import type { DiskRuns } from '../../../cluster/space/space.generated.js';
import type { Ino, Name } from '../../../fuse/file-system.js';
import { type Access, Batch, type EntryChange, type Growth, type Move } from '../../metadata/commands.generated.js';
import { nameHash } from '../../metadata/name-hash.js';
import { type EntryRecord, type ExtentRecord, InodeRecord } from '../../metadata/records.generated.js';
import type { CachedInode } from '../cache/cached-inode.js';
import type { Block, Extent, Piece } from '../data/block.js';

/** The net effect of consecutive operations: a record that changes many times is written once. */
export class Transaction {
  readonly inodes = new Set<CachedInode>();
  readonly born: Ino[] = [];
  readonly entries = new Map<Ino, Map<Name, EntryRecord>>();
  readonly blocks = new Set<Block>();
  readonly growths = new Map<Ino, Growth>();
  readonly accesses: Access[] = [];
  readonly moves: Move[] = [];
  /** Those closed during this transaction, each with the promise that it is stored. */
  readonly extents = new Map<Extent, Promise<void>>();
  /** Runs to release after the commit, beside those of the extents. */
  readonly runs: DiskRuns[] = [];
  readonly spent = new Map<CreditAccount, number>();
  /** Roughly the size of its batch; 0 while it is empty. */
  weight = 0;

  constructor(readonly sequence: number) {}

  /**
   * Fixes the transaction's contents as they are now; later changes to the same inodes and blocks belong to the next
   * one. Returns the function that encodes the batch, to be called once the extents are stored.
   */
  seal(nameSeed: number): () => Uint8Array {
    const inodes = [...this.inodes].map(({ ino, record }) => ({ ino, record: InodeRecord.encode(record) }));
    const sealed = [...this.blocks].map(({ ino, index, pieces, reservedIn }) => ({ ino, index, pieces, reservedIn }));
    return () => {
      const entries: EntryChange[] = [];
      for (const [directory, changes] of this.entries) {
        for (const [name, entry] of changes) entries.push({ directory, hash: nameHash(nameSeed, name), name, entry });
      }
      const named = new Set<Extent>();
      const recordOf = ({ offset, length, extent, extentOffset }: Piece) => {
        if (extent && this.extents.has(extent)) named.add(extent);
        return { offset, length, extent: extent?.id ?? 0, extentOffset };
      };
      const blocks = sealed.map(({ ino, index, pieces, reservedIn }) => {
        const reserves = reservedIn && pieces.some(({ extent }) => !extent);
        return { ino, index, block: { pieces: pieces.map(recordOf), reservedIn: reserves ? reservedIn : undefined } };
      });
      const extents = [...named].map(({ id, record }) => ({ id, extent: record as ExtentRecord }));
      const { accesses, moves } = this;
      return Batch.encode({ inodes, entries, blocks, extents, growths: [...this.growths.values()], accesses, moves });
    };
  }
}
