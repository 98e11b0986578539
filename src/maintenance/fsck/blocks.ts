/** The pass over block records. It counts each file's allocation and each extent's references. */
import type { Key } from '../../../cluster/storage/store.js';
import type { Ino } from '../../../fuse/file-system.js';
import { PreservedRecord } from '../../metadata/catalog.generated.js';
import { isRegular } from '../../metadata/inode.js';
import {
  allBlockKeys,
  allPreservedKeys,
  indexOfBlockKey,
  inoOfKey,
  keyOfPreservedKey,
  kindOfKey,
  reservationKey,
} from '../../metadata/keys.js';
import { reservedBytesOf } from '../../metadata/mutation.js';
import { allocatedBytesOf, dataEndOf, extentsOf } from '../../metadata/pieces.js';
import { BlockRecord, type InodeRecord, type PieceRecord } from '../../metadata/records.generated.js';
import { decodeIfSound } from '../../metadata/records.js';
import { remeasureFile } from './fixes.js';
import type { Round } from './round.js';

interface File {
  readonly ino: Ino;
  readonly row: number;
  /** Absent unless it is a sound regular file. */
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
  await round.forEach(allPreservedKeys, (key, value) => {
    if (kindOfKey(keyOfPreservedKey(key)) !== 'block') return;
    const block = decodeIfSound(decodeIfSound(value, PreservedRecord)?.record, BlockRecord);
    for (const id of extentsOf(block?.pieces ?? [])) round.extents.references.add(round.extents.rowOf(id), 1);
  });
}

function startFile(round: Round, ino: Ino): File {
  const row = round.inodes.rowOf(ino);
  const type = round.inodes.typeOf(row);
  if (row === 0 || (type !== 0 && !isRegular(type))) {
    const text = `it has blocks, but ${row === 0 ? 'does not exist' : 'is not a regular file'}`;
    round.findings.add({ subject: `blocks ${ino}`, ino, text });
  }
  return { ino, row, record: isRegular(type) ? round.inode(ino) : undefined, dataEnd: 0 };
}

function checkBlock(round: Round, file: File, blockBytes: number, key: Key, value: Uint8Array): void {
  const { extents, inodes } = round;
  const index = indexOfBlockKey(key);
  const { pieces, reservedIn } = decodeIfSound(value, BlockRecord) ?? {};
  for (const id of extentsOf(pieces ?? [])) extents.references.add(extents.rowOf(id), 1);
  if (pieces && reservedIn) {
    const usageKey = reservationKey(reservedIn);
    const bytes = (round.usages.get(usageKey)?.bytes ?? 0) + reservedBytesOf(pieces);
    round.usages.set(usageKey, { bytes, inodes: 0 });
  }
  const fault = pieces ? faultOf(round, pieces, blockBytes) : 'does not decode';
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
