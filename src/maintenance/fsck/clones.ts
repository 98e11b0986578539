/** Holds the index of clones against the inodes. A parent that is gone is no fault: a restore may have taken it. */
import type { Ino } from '../../../fuse/file-system.js';
import { liveParentOf } from '../../metadata/clone-index.js';
import { allCloneKeys, cloneKey, cloneOfKey, inoOfKey } from '../../metadata/keys.js';
import type { InodeRecord } from '../../metadata/records.generated.js';
import type { Round } from './round.js';

export function checkIndexed(round: Round, ino: Ino, record: InodeRecord): void {
  const parent = liveParentOf(record);
  if (parent === 0 || round.snapshot.get(cloneKey(parent, ino))) return;
  report(round, parent, ino, `it is a clone of inode ${parent}, but is not recorded as one`);
}

export async function checkCloneIndex(round: Round): Promise<void> {
  await round.forEach(allCloneKeys, (key) => {
    const [parent, ino] = [inoOfKey(key), cloneOfKey(key)];
    if (liveParentOf(round.inode(ino)) === parent) return;
    report(round, parent, ino, `it is recorded as a clone of inode ${parent}, but is none`);
  });
}

function report(round: Round, parent: Ino, ino: Ino, text: string): void {
  const fix = round.correction('records', { clone: { parent, ino } });
  round.findings.add({ subject: cloneKey(parent, ino), ino, text, fix });
}
