/** The repairs of mmfsck that the state machine makes. */
import type { StateWriter } from '../../cluster/raft/replica.js';
import type { Accounts } from './accounts.js';
import { HistoryRecord } from './catalog.generated.js';
import { correctCloneIndex } from './clone-index.js';
import type {
  Correction,
  CounterCorrection,
  EntryCorrection,
  HistoryCorrection,
  OrphanCorrection,
  ReferenceCorrection,
} from './commands.generated.js';
import { extentKey, historyKey, inodeKey, orphanKey, preservedKey } from './keys.js';
import { ExtentRecord, InodeRecord } from './records.generated.js';
import { decodeIfSound } from './records.js';
import { historyOf } from './versions.js';

/** Returns false, with nothing changed, if the correction no longer fits the state. */
export function applyCorrection(state: StateWriter, accounts: Accounts, correction: Correction): boolean {
  const { references, counter, orphan, entry, history, bitmap, disk, usage, totals } = correction;
  const { superblock } = accounts;
  if (references) return correctReferences(state, accounts, references);
  if (counter) return raiseCounter(accounts, counter);
  if (orphan) return correctOrphan(state, orphan);
  if (entry) return correctEntry(state, entry);
  if (history) return correctHistory(state, history);
  if (correction.clone) return correctCloneIndex(state, correction.clone);
  if (correction.anomalies !== superblock.anomalies) return false;
  if (bitmap) {
    accounts.mark(bitmap.used, true);
    accounts.mark(bitmap.free, false);
  } else if (disk) accounts.addUnits(disk.disk, disk.addedUnits);
  else if (usage) {
    const record = accounts.usageOf(usage.key);
    record.bytes += usage.addedBytes;
    record.inodes += usage.addedInodes;
  } else if (totals) {
    superblock.inodes += totals.inodes;
    superblock.inlineBytes += totals.inlineBytes;
    superblock.shortExtents += totals.shortExtents;
  } else throw new Error('the metadata log holds a correction of a newer Shoal: upgrade this node');
  return true;
}

function correctReferences(
  state: StateWriter,
  accounts: Accounts,
  { extent: id, added }: ReferenceCorrection,
): boolean {
  const extent = decodeIfSound(state.get(extentKey(id)), ExtentRecord);
  if (!extent) return false;
  extent.references += added;
  if (extent.references > 0) state.put(extentKey(id), ExtentRecord.encode(extent));
  else {
    accounts.countExtent(extent, -1);
    state.delete(extentKey(id));
  }
  return true;
}

function raiseCounter({ superblock }: Accounts, { kind, atLeast }: CounterCorrection): boolean {
  if (kind === 'extent') superblock.nextExtent = Math.max(superblock.nextExtent, atLeast);
  else superblock.nextIno = Math.max(superblock.nextIno, atLeast);
  return true;
}

function correctOrphan(state: StateWriter, { ino, nlink }: OrphanCorrection): boolean {
  const record = decodeIfSound(state.get(inodeKey(ino)), InodeRecord);
  if (record?.nlink === 0) {
    if (nlink === 0) return false;
    state.put(inodeKey(ino), InodeRecord.encode({ ...record, nlink }));
  }
  state.delete(orphanKey(ino));
  return true;
}

function correctHistory(state: StateWriter, { key, snapshot }: HistoryCorrection): boolean {
  const ids = new Set(historyOf(state, key));
  if (state.get(preservedKey(snapshot, key))) ids.add(snapshot);
  else ids.delete(snapshot);
  if (ids.size === 0) state.delete(historyKey(key));
  else state.put(historyKey(key), HistoryRecord.encode({ snapshots: [...ids].sort((a, b) => a - b) }));
  return true;
}

function correctEntry(state: StateWriter, { key, value, to }: EntryCorrection): boolean {
  const stored = state.get(key);
  if (!stored || Buffer.compare(stored, value) !== 0) return false;
  if (to !== undefined) {
    if (Buffer.compare(state.get(to) ?? stored, stored) !== 0) return false;
    state.put(to, stored);
  }
  state.delete(key);
  return true;
}
