/** The pass over directory entries. It counts each inode's names and each directory's entries. */
import type { Key } from '../../../cluster/storage/store.js';
import type { Name } from '../../../fuse/file-system.js';
import { isDirectory } from '../../metadata/inode.js';
import { allEntryKeys, entryKey, hashOfEntryKey, inoOfKey, nameOfEntryKey } from '../../metadata/keys.js';
import { nameHash } from '../../metadata/name-hash.js';
import { EntryRecord } from '../../metadata/records.generated.js';
import { decodeIfSound } from '../../metadata/records.js';
import { titleOf } from './catalog.js';
import { type Fix, quote } from './findings.js';
import { moveEntry, removeEntry, retypeEntry } from './fixes.js';
import type { Round } from './round.js';

interface Fault {
  readonly text: string;
  readonly fix?: Fix;
}

export function checkEntries(round: Round): Promise<void> {
  const { nameSeed } = round.job.context.fileSystem();
  return round.forEach(allEntryKeys, (key, value) => {
    round.counts.entries++;
    const fault = checkEntry(round, nameSeed, key, value);
    if (!fault || round.isInFlux(round.filesetOf(inoOfKey(key)))) return;
    const text = `its entry ${quote(nameOfEntryKey(key))} ${fault.text}`;
    round.findings.add({ subject: key, ino: inoOfKey(key), text, fix: fault.fix });
  });
}

function checkEntry(round: Round, nameSeed: number, key: Key, value: Uint8Array): Fault | undefined {
  const { inodes } = round;
  const directory = inoOfKey(key);
  const name = nameOfEntryKey(key);
  const directoryRow = inodes.rowOf(directory);
  if (directoryRow === 0) {
    // Only the name is lost: the inode that it stood for goes to lost+found.
    const fix = round.correction('names', { entry: { key, value: Buffer.from(value) } });
    return { text: 'has outlived the directory', fix };
  }
  const entry = decodeIfSound(value, EntryRecord);
  if (!entry || entry.ino === 0) return { text: 'does not decode', fix: moveEntry(key, value, undefined) };

  const row = inodes.rowOf(entry.ino);
  const type = inodes.typeOf(row) || entry.type;
  const crossing = checkCrossing(round, directoryRow, name, row);
  // An entry that should not be there names nothing.
  if (row !== 0 && !crossing) {
    inodes.names.add(row, 1);
    // Of a directory's several names, the one that it knows of is the true one.
    if (inodes.parent.get(row) === 0 || (isDirectory(type) && round.inode(entry.ino)?.parent === directory)) {
      inodes.parent.set(row, directoryRow);
    }
  }
  const directoryType = inodes.typeOf(directoryRow);
  if (directoryType === 0) return undefined;
  if (!isDirectory(directoryType)) return { text: 'is not in a directory' };
  inodes.contents.add(directoryRow, 1);
  if (isDirectory(type)) inodes.subdirectories.add(directoryRow, 1);

  const hash = nameHash(nameSeed, name);
  if (hashOfEntryKey(key) !== hash) {
    return { text: 'is under the wrong hash', fix: moveEntry(key, value, entryKey(directory, hash, name)) };
  }
  if (row === 0) {
    const fix = removeEntry(directory, name, entry.ino);
    return { text: `points to inode ${entry.ino}, which does not exist`, fix };
  }
  if (type === entry.type) return crossing;
  const text = `has type ${entry.type.toString(8)}, but inode ${entry.ino} has type ${type.toString(8)}`;
  return { text, fix: retypeEntry(directory, name, entry.ino) };
}

/** An entry leads to another fileset exactly if the catalog has that one linked there. */
function checkCrossing(round: Round, directoryRow: number, name: Name, row: number): Fault | undefined {
  const { inodes, catalog } = round;
  const [here, there] = [directoryRow, row].map((each) => catalog.fileset(inodes.fileset.get(each)));
  if (inodes.typeOf(row) === 0 || inodes.typeOf(directoryRow) === 0) return undefined;
  if (here?.state !== 'live' || there?.state !== 'live') return undefined;
  const ino = inodes.id.get(row);
  const isJunction = there.root === ino;
  if (isJunction ? there.parent === here.id : there === here) return undefined;
  const title = titleOf('fileset', there);
  const text = isJunction
    ? `is a junction of ${title}, which is not linked there`
    : `points to inode ${ino} of ${title}, but is no junction`;
  const isSafe = !round.damaged.has('catalog') && !round.isInFlux(there.id);
  return isSafe ? { text, fix: removeEntry(inodes.id.get(directoryRow), name, ino) } : { text };
}
