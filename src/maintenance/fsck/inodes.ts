/** Holds each inode against what the passes over entries and blocks have counted, and the tree against its root. */
import { sleep } from '../../../cluster/runtime/runtime.js';
import type { Ino } from '../../../fuse/file-system.js';
import type { FilesetRecord } from '../../metadata/catalog.generated.js';
import { isDirectory, isRegular, SYMLINK } from '../../metadata/inode.js';
import { inodeKeys, inoOfKey, orphanKey, orphanKeys, ROOT_INO } from '../../metadata/keys.js';
import { InodeRecord } from '../../metadata/records.generated.js';
import { titleOf } from './catalog.js';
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
    if (inodes.typeOf(++row) === 0 || round.isInFlux(inodes.fileset.get(row))) return;
    const ino = inoOfKey(key);
    const report: Report = (aspect, text, fix) => findings.add({ subject: `${aspect} ${ino}`, ino, text, fix });
    const record = InodeRecord.decode(value);
    if (record.nlink === 0) return checkOrphan(round, row, ino, report);
    checkIndexed(round, ino, record);
    if (isDirectory(record.mode)) checkDirectory(round, row, ino, record, report);
    else checkFile(round, row, ino, record, report);
    const fileset = round.catalog.fileset(record.fileset);
    if (fileset?.state !== 'live') report('fileset', `its fileset ${record.fileset} does not exist`);
    else if (inodes.names.get(row) === 0) checkNameless(round, ino, record, fileset, report);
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

function checkNameless(round: Round, ino: Ino, record: InodeRecord, fileset: FilesetRecord, report: Report): void {
  const repair = (fix: Fix): Fix | undefined => (round.damaged.has('catalog') ? undefined : fix);
  const parent = round.catalog.fileset(fileset.parent ?? -1);
  if (ino !== fileset.root) report('lost', 'no directory has it', repair(adopt(ino, record, fileset)));
  else if (fileset.parent === undefined && record.parent !== ino) {
    const text = `its parent is recorded as inode ${record.parent}, but it has none`;
    report('parent', text, repair(replaceField(ino, 'parent', record.parent, ino)));
  } else if (parent && !round.isInFlux(parent.id)) {
    const text = `${titleOf('fileset', fileset)} is linked in ${titleOf('fileset', parent)}, but has no junction`;
    report('lost', text, repair(adopt(ino, record, parent)));
  }
}

/** An orphan's blocks go before its record does, and its parent may be gone, so neither is checked. */
function checkOrphan({ inodes, snapshot, catalog }: Round, row: number, ino: Ino, report: Report): void {
  const directory = isDirectory(inodes.typeOf(row));
  const names = inodes.names.get(row);
  const fileset = catalog.fileset(inodes.fileset.get(row));
  const isRoot = fileset?.root === ino && fileset.state === 'live';
  if (names > 0 || isRoot || (directory && inodes.contents.get(row) > 0)) {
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
  if (names > 1) report('names', 'it is a directory with more than one name');
  const parent = inodes.id.get(inodes.parent.get(row));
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

/** Going up from any directory ends at the root, at another inode without a name, or in a cycle. */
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
    if (firstReachedFrom.get(row) !== start || round.isInFlux(inodes.fileset.get(row))) continue;
    const ino = inodes.id.get(row);
    const parent = inodes.id.get(inodes.parent.get(row));
    const name = await nameIn(round, parent, ino);
    const text = 'it is its own ancestor, out of reach of the root';
    const fileset = round.catalog.fileset(inodes.fileset.get(row));
    const isRepairable = name !== undefined && fileset && fileset.root !== ino && !round.damaged.has('catalog');
    const fix = isRepairable ? breakCycle(parent, name, ino, fileset) : undefined;
    round.findings.add({ subject: `cycle ${ino}`, ino, text, fix });
  }
}
