/** Holds each inode against what the passes over entries and blocks have counted, and the tree against its root. */
import { sleep } from '../../../cluster/runtime/runtime.js';
import type { Ino } from '../../../fuse/file-system.js';
import { isDirectory, isRegular, SYMLINK } from '../../metadata/inode.js';
import { inodeKeys, inoOfKey, orphanKey, orphanKeys, ROOT_INO } from '../../metadata/keys.js';
import { InodeRecord } from '../../metadata/records.generated.js';
import { checkCloneIndex, checkIndexed } from './clones.js';
import type { Fix } from './findings.js';
import { recountDirectory, remeasureFile, replaceField, restoreOrphanRecord, revive } from './fixes.js';
import { adopt, breakCycle } from './lost-and-found.js';
import { nameIn } from './paths.js';
import type { Round } from './round.js';
import { Column } from './tables.js';

const STEP_ROWS = 65_536;

type Report = (aspect: string, text: string, fix?: Fix) => void;

export async function checkInodes(round: Round): Promise<void> {
  const { inodes, findings } = round;
  let row = 0;
  await round.forEach(inodeKeys, (key, value) => {
    if (inodes.typeOf(++row) === 0) return;
    const ino = inoOfKey(key);
    const report: Report = (aspect, text, fix) => findings.add({ subject: `${aspect} ${ino}`, ino, text, fix });
    const record = InodeRecord.decode(value);
    if (record.nlink === 0) return checkOrphan(round, row, ino, report);
    checkIndexed(round, ino, record);
    if (isDirectory(record.mode)) checkDirectory(round, row, ino, record, report);
    else checkFile(round, row, ino, record, report);
    if (
      inodes.names.get(row) === 0 &&
      ino !== ROOT_INO &&
      round.job.manager.catalog().fileset(record.fileset)?.root !== ino
    )
      report('lost', 'no directory has it', adopt(ino, record));
  });
  await round.forEach(orphanKeys, (key) => {
    const ino = inoOfKey(key);
    const exists = inodes.rowOf(ino) !== 0;
    if (exists && !round.inode(ino)?.nlink) return;
    const text = `it is recorded as an orphan, but ${exists ? 'has links' : 'does not exist'}`;
    findings.add({ subject: key, ino, text, fix: round.correction('records', { orphan: { ino, nlink: 0 } }) });
  });
  await checkCloneIndex(round);
  await checkForCycles(round);
}

/** An orphan's blocks go before its record does, and its parent may be gone, so neither is checked. */
function checkOrphan({ inodes, snapshot }: Round, row: number, ino: Ino, report: Report): void {
  const directory = isDirectory(inodes.typeOf(row));
  const names = inodes.names.get(row);
  if (names > 0 || ino === ROOT_INO || (directory && inodes.contents.get(row) > 0)) {
    const nlink = directory ? 2 + inodes.subdirectories.get(row) : names;
    report('nlink', `its link count is 0, but should be ${nlink}`, revive(ino, nlink));
  } else if (!snapshot.get(orphanKey(ino))) {
    report('orphan', 'it has no links, but is not recorded as an orphan', restoreOrphanRecord(ino));
  }
}

function checkDirectory({ inodes }: Round, row: number, ino: Ino, record: InodeRecord, report: Report): void {
  const nlink = 2 + inodes.subdirectories.get(row);
  const size = inodes.contents.get(row);
  const names = inodes.names.get(row);
  if (record.nlink !== nlink) {
    report('nlink', `its link count is ${record.nlink}, but should be ${nlink}`, recountDirectory(ino));
  }
  if (record.size !== size) report('size', `it counts ${record.size} entries, but has ${size}`, recountDirectory(ino));
  if (names > (ino === ROOT_INO ? 0 : 1)) report('names', 'it is a directory with more than one name');
  const parent = ino === ROOT_INO ? ino : inodes.id.get(inodes.parent.get(row));
  if (parent !== 0 && record.parent !== parent) {
    const text = `its parent is recorded as inode ${record.parent}, but is inode ${parent}`;
    report('parent', text, replaceField(ino, 'parent', record.parent, parent));
  }
}

function checkFile({ inodes }: Round, row: number, ino: Ino, record: InodeRecord, report: Report): void {
  const { nlink, size, target, allocatedBytes } = record;
  const names = inodes.names.get(row);
  const allocated = inodes.contents.get(row);
  if (names > 0 && nlink !== names) {
    report('nlink', `its link count is ${nlink}, but should be ${names}`, replaceField(ino, 'nlink', nlink, names));
  }
  if (allocatedBytes !== allocated && !Number.isNaN(allocated)) {
    const fix = isRegular(record.mode) ? remeasureFile(ino) : replaceField(ino, 'allocatedBytes', allocatedBytes, 0);
    report('allocation', `it counts ${allocatedBytes} allocated bytes, but has ${allocated}`, fix);
  }
  if (inodes.typeOf(row) === SYMLINK && size !== target.length) {
    const text = `its size is ${size}, but its target has ${target.length} bytes`;
    report('size', text, replaceField(ino, 'size', size, target.length));
  }
}

/** Going up from any directory ends at the root, at an inode without a name, which has been reported, or in a cycle. */
async function checkForCycles(round: Round): Promise<void> {
  const { inodes } = round;
  const root = inodes.rowOf(ROOT_INO);
  const firstReachedFrom = new Column(Uint32Array);
  for (let start = 1; start <= inodes.rows; start++) {
    if (start % STEP_ROWS === 0) await sleep(round.job.context.runtime.clock, 0);
    if (!isDirectory(inodes.typeOf(start))) continue;
    let row = start;
    for (; row !== 0 && row !== root && firstReachedFrom.get(row) === 0; row = inodes.parent.get(row)) {
      firstReachedFrom.set(row, start);
    }
    if (firstReachedFrom.get(row) !== start) continue;
    const ino = inodes.id.get(row);
    const parent = inodes.id.get(inodes.parent.get(row));
    const name = await nameIn(round, parent, ino);
    const text = 'it is its own ancestor, out of reach of the root';
    const fix = name === undefined ? undefined : breakCycle(parent, name, ino);
    round.findings.add({ subject: `cycle ${ino}`, ino, text, fix });
  }
}
