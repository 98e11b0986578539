/**
 * How a snapshot finds its records.
 *
 * When an inode, an entry or a block first changes after a snapshot, its old version is preserved under the id of the
 * newest snapshot that needs it, and that id is added to the record's history. A snapshot sees the version with the
 * lowest id that is not below its own, or else the live record. So taking one copies nothing, and the versions under
 * the ids from one snapshot up to another are what changed between the two.
 */
import type { Key } from '../../cluster/storage/store.js';
import type { Ino } from '../../fuse/file-system.js';
import { HistoryRecord, PreservedRecord, type SnapshotRecord } from './catalog.generated.js';
import type { Catalog } from './catalog.js';
import { historyKey, inodeKey, inoOfKey, kindOfKey, preservedKey } from './keys.js';
import { InodeRecord } from './records.generated.js';
import { decodeIfSound, type RecordSource } from './records.js';

export function historyOf(state: RecordSource, key: Key): number[] {
  return decodeIfSound(state.get(historyKey(key)), HistoryRecord)?.snapshots ?? [];
}

/** For the key of an inode, an entry or a block. */
export function versionIn(state: RecordSource, snapshot: SnapshotRecord, key: Key): Uint8Array | undefined {
  if (inoOfKey(key) >= snapshot.nextIno) return undefined;
  const id = historyOf(state, key).find((each) => each >= snapshot.id);
  return id === undefined ? state.get(key) : decodeIfSound(state.get(preservedKey(id, key)), PreservedRecord)?.record;
}

/** An inode that had no name at the time is not part of a snapshot. */
export function inodeIn(state: RecordSource, snapshot: SnapshotRecord, ino: Ino): InodeRecord | undefined {
  const record = decodeIfSound(versionIn(state, snapshot, inodeKey(ino)), InodeRecord);
  return record?.nlink ? record : undefined;
}

/** The id of the newest snapshot before `before` that reads this key; 0 if none does. */
export function newestReader(
  state: RecordSource,
  catalog: Catalog,
  key: Key,
  fileset: number,
  before = Number.POSITIVE_INFINITY,
): number {
  const ino = inoOfKey(key);
  for (const snapshot of catalog.snapshotsOf(fileset)) {
    if (ino >= snapshot.nextIno) break;
    if (snapshot.id < before && (kindOfKey(key) === 'inode' || inodeIn(state, snapshot, ino))) return snapshot.id;
  }
  return 0;
}

/** The snapshot that still needs the version under `id` when that one goes; 0 if none does. */
export function heirOf(state: RecordSource, catalog: Catalog, key: Key, fileset: number, id: number): number {
  const heir = newestReader(state, catalog, key, fileset, id);
  return historyOf(state, key).some((other) => other >= heir && other < id) ? 0 : heir;
}
