/** The pass over block records. It counts each file's allocation and each extent's references. */
import type { Key } from '../../../cluster/storage/store.js';
import type { Ino } from '../../../fuse/file-system.js';
import { isRegular } from '../../metadata/inode.js';
import { allBlockKeys, indexOfBlockKey, inoOfKey, reservationKey } from '../../metadata/keys.js';
import { reservedBytesOf } from '../../metadata/mutation.js';
import { allocatedBytesOf, dataEndOf, extentsOf } from '../../metadata/pieces.js';
import { BlockRecord, type InodeRecord, type PieceRecord } from '../../metadata/records.generated.js';
import { decodeIfSound } from '../../metadata/records.js';
import { remeasureFile } from './fixes.js';
import type { Round } from './round.js';

interface File {
  readonly ino: Ino;
  readonly row: number;
  /** Absent unless it is a sound regular file, outside any restore or deletion. */
  readonly record: InodeRecord | undefined;
  dataEnd: number;
}

export async function checkBlocks(round: Round): Promise<void> {
  const { blockBytes } = round.job.context.fileSystem();
  let file: File | undefined;
  await round.forEach(allBlockKeys, (key, value) => {
    if (file?.ino !== inoOfKey(key)) {
      if (file) checkSize(round, file);
      file = startFile(round, inoOfKey(key));
    }
    checkBlock(round, file, blockBytes, key, value);
  });
  if (file) checkSize(round, file);
}

function startFile(round: Round, ino: Ino): File {
  const row = round.inodes.rowOf(ino);
  const type = round.inodes.typeOf(row);
  if (round.isInFlux(round.filesetOf(ino))) return { ino, row, record: undefined, dataEnd: 0 };
  if (row === 0 || (type !== 0 && !isRegular(type))) {
    const text = `it has blocks, but ${row === 0 ? 'does not exist' : 'is not a regular file'}`;
    round.findings.add({ subject: `blocks ${ino}`, ino, text });
  }
  return { ino, row, record: isRegular(type) ? round.inode(ino) : undefined, dataEnd: 0 };
}

function checkBlock(round: Round, file: File, blockBytes: number, key: Key, value: Uint8Array): void {
  const { inodes } = round;
  const index = indexOfBlockKey(key);
  const block = decodeIfSound(value, BlockRecord);
  const { pieces, reservedIn } = block ?? {};
  if (pieces && reservedIn) {
    const usageKey = reservationKey(reservedIn);
    const bytes = (round.usages.get(usageKey)?.bytes ?? 0) + reservedBytesOf(pieces);
    round.usages.set(usageKey, { bytes, inodes: 0 });
  }
  const fault = countReferences(round, block);
  if (fault) {
    // It may have been meant to name an extent that now looks unused.
    round.damaged.add('block');
    round.findings.add({ subject: key, ino: file.ino, text: `its block ${index} ${fault}` });
  }
  if (!file.record) return;
  inodes.contents.add(file.row, pieces && !fault ? allocatedBytesOf(pieces) : Number.NaN);
  const end = pieces && index < (file.record.deadFrom ?? Infinity) ? dataEndOf(pieces) : 0;
  if (end > 0) file.dataEnd = index * blockBytes + end;
}

/** For a live or a preserved block. Returns what is wrong with it, if anything. */
export function countReferences(round: Round, block: BlockRecord | undefined): string | undefined {
  if (!block) return 'does not decode';
  const { extents, job } = round;
  for (const id of extentsOf(block.pieces)) extents.references.add(extents.rowOf(id), 1);
  return faultOf(round, block.pieces, job.context.fileSystem().blockBytes);
}

function faultOf({ extents }: Round, pieces: readonly PieceRecord[], blockBytes: number): string | undefined {
  let end = 0;
  for (const { offset, length, extent, extentOffset } of pieces) {
    if (length === 0) return 'has an empty piece';
    if (offset < end) return 'has pieces that overlap or are out of order';
    end = offset + length;
    if (end > blockBytes) return 'has a piece that ends beyond the block';
    if (extent === 0) continue;
    const row = extents.rowOf(extent);
    if (row === 0) return `names extent ${extent}, which does not exist`;
    if (extentOffset + length > (extents.length.get(row) || Infinity)) {
      return `has a piece that ends beyond extent ${extent}`;
    }
  }
  return undefined;
}

function checkSize(round: Round, { ino, row, record, dataEnd }: File): void {
  if (!record || dataEnd <= record.size || Number.isNaN(round.inodes.contents.get(row))) return;
  const text = `its size is ${record.size}, but it has data up to ${dataEnd}`;
  round.findings.add({ subject: `size ${ino}`, ino, text, fix: remeasureFile(ino) });
}
