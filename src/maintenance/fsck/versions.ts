/** The passes over what snapshots keep: preserved versions, which hold references too, and the histories that list them. */
import type { Key } from '../../../cluster/storage/store.js';
import { HistoryRecord, PreservedRecord, type SnapshotRecord } from '../../metadata/catalog.generated.js';
import { isDirectory, isKnownType } from '../../metadata/inode.js';
import {
  allHistoryKeys,
  allPreservedKeys,
  indexOfBlockKey,
  inoOfKey,
  keyOfHistoryKey,
  keyOfPreservedKey,
  kindOfKey,
  nameOfEntryKey,
  preservedKey,
  snapshotOfPreservedKey,
} from '../../metadata/keys.js';
import { BlockRecord, EntryRecord, InodeRecord } from '../../metadata/records.generated.js';
import { decodeIfSound } from '../../metadata/records.js';
import { historyOf, inodeIn } from '../../metadata/versions.js';
import { countReferences } from './blocks.js';
import { titleOf } from './catalog.js';
import { type Fix, quote } from './findings.js';
import type { Round } from './round.js';

export async function checkVersions(round: Round): Promise<void> {
  const snapshots = new Map(round.catalog.record.snapshots.map((snapshot) => [snapshot.id, snapshot]));
  await round.forEach(allPreservedKeys, (stored, value) => {
    const id = snapshotOfPreservedKey(stored);
    round.counts.versions++;
    checkVersion(round, id, snapshots.get(id), keyOfPreservedKey(stored), value);
  });
  await round.forEach(allHistoryKeys, (stored, value) => checkHistory(round, keyOfHistoryKey(stored), value));
}

function partOf(key: Key): string {
  const kind = kindOfKey(key);
  if (kind === 'inode') return 'its record';
  return kind === 'block' ? `its block ${indexOfBlockKey(key)}` : `its entry ${quote(nameOfEntryKey(key))}`;
}

const relist = (round: Round, key: Key, snapshot: number): Fix =>
  round.correction('records', { history: { key, snapshot } });

function checkVersion(
  round: Round,
  id: number,
  snapshot: SnapshotRecord | undefined,
  key: Key,
  value: Uint8Array,
): void {
  const report = (aspect: string, text: string, fix?: Fix): void =>
    round.findings.add({
      subject: `${aspect} ${preservedKey(id, key)}`,
      ino: inoOfKey(key),
      text: `the version of ${partOf(key)} in ${snapshot ? titleOf('snapshot', snapshot) : `snapshot ${id}`} ${text}`,
      fix,
    });
  const version = decodeIfSound(value, PreservedRecord);
  const fault = version ? version.record && faultOf(round, snapshot, key, version.record) : 'does not decode';
  if (fault) {
    if (kindOfKey(key) === 'block') round.damaged.add('block');
    report('contents', fault);
  }
  if (!historyOf(round.snapshot, key).includes(id)) {
    report('history', 'is missing from its history', relist(round, key, id));
  } else if (!snapshot && !round.damaged.has('catalog')) {
    report('snapshot', 'has outlived the snapshot', fault ? undefined : release(id, key));
  }
}

function faultOf(round: Round, snapshot: SnapshotRecord | undefined, key: Key, record: Uint8Array): string | undefined {
  const kind = kindOfKey(key);
  if (kind === 'block') return countReferences(round, decodeIfSound(record, BlockRecord));
  if (kind === 'inode')
    return isKnownType(decodeIfSound(record, InodeRecord)?.mode ?? 0) ? undefined : 'does not decode';
  const entry = decodeIfSound(record, EntryRecord);
  if (!entry?.ino) return 'does not decode';
  // A fileset's snapshot has the junctions of the independent filesets below it, but not their roots.
  if (!snapshot || snapshot.deleting || (snapshot.space !== undefined && isDirectory(entry.type))) return undefined;
  return inodeIn(round.snapshot, snapshot, entry.ino) ? undefined : `points to inode ${entry.ino}, which is not there`;
}

/** An older snapshot that sees the version inherits it. */
function release(snapshot: number, key: Key): Fix {
  return {
    stage: 'names',
    async apply({ manager }) {
      await manager.propose({ releaseVersions: { snapshot, keys: [key] } });
      return true;
    },
  };
}

function checkHistory(round: Round, key: Key, value: Uint8Array): void {
  const ino = inoOfKey(key);
  const report = (id: number, text: string, fix?: Fix): void =>
    round.findings.add({ subject: `listed ${preservedKey(id, key)}`, ino, text, fix });
  const ids = decodeIfSound(value, HistoryRecord)?.snapshots ?? [];
  if (ids.length === 0 || ids.some((id, index) => id <= (ids[index - 1] ?? 0))) {
    report(0, `the history of ${partOf(key)} does not decode or is out of order`, relist(round, key, 0));
    return;
  }
  for (const [index, id] of ids.entries()) {
    if (round.snapshot.get(preservedKey(id, key))) continue;
    const reader = round.catalog.record.snapshots.findLast(
      (each) => !each.deleting && each.id > (ids[index - 1] ?? 0) && each.id <= id && ino < each.nextIno,
    );
    if (!reader) {
      const fix = round.damaged.has('catalog') ? undefined : relist(round, key, id);
      report(id, `the history of ${partOf(key)} lists a version that does not exist`, fix);
      continue;
    }
    // Struck from the history, it would leave the snapshot to read a later version.
    if (kindOfKey(key) === 'block') round.damaged.add('block');
    report(id, `${titleOf('snapshot', reader)} has lost its version of ${partOf(key)}`);
  }
}
