import { EXCLUSIVE, READ } from '../../../cluster/tokens/token.js';
import { FsError } from '../../../fuse/errno.js';
import type { Ino, Name } from '../../../fuse/file-system.js';
import { MOVE_TOKEN } from '../../manager/protocol.js';
import { CHARACTER_DEVICE, isDirectory, relinked } from '../../metadata/inode.js';
import type { Backlink, Timestamp } from '../../metadata/records.generated.js';
import type { CachedInode } from '../cache/cached-inode.js';
import type { Operations } from '../operation.js';
import { backlinkOf, checkRemovable, dropLink, inherit, liveDirectory, setName } from './names.js';
import { checkMayAdd, checkMayDelete, checkMayRemove, checkMayRename } from './protection.js';

const NO_REPLACE = 1;
const EXCHANGE = 2;
const WHITEOUT = 4;

export interface Rename {
  readonly from: Ino;
  readonly fromName: Name;
  readonly to: Ino;
  readonly toName: Name;
  readonly flags: number;
  readonly caller: { readonly uid: number; readonly gid: number };
}

export function rename(ops: Operations, { from, fromName, to, toName, flags, caller }: Rename): void {
  const exchange = (flags & EXCHANGE) !== 0;
  if (flags & ~(NO_REPLACE | EXCHANGE | WHITEOUT) || (exchange && flags !== EXCHANGE)) throw new FsError('EINVAL');
  ops.room();
  const source = ops.directory(from, EXCLUSIVE);
  const target = liveDirectory(ops, to);
  const movedIno = ops.entry(source, fromName).ino;
  const replacedIno = ops.entry(target, toName).ino;
  if (movedIno === 0 || (exchange && replacedIno === 0)) throw new FsError('ENOENT');
  if (flags & NO_REPLACE && replacedIno !== 0) throw new FsError('EEXIST');
  if (source.record.fileset !== target.record.fileset) throw new FsError('EXDEV');
  if (movedIno === replacedIno) return;
  const moved = ops.inode(movedIno, EXCLUSIVE);
  const replaced = replacedIno === 0 ? undefined : ops.inode(replacedIno, EXCLUSIVE);
  if (from !== to) {
    if (contains(ops, moved, target)) throw new FsError('EINVAL');
    if (replaced && contains(ops, replaced, source)) throw new FsError(exchange ? 'EINVAL' : 'ENOTEMPTY');
  }
  if (replaced && !exchange) checkRemovable(target, replaced, isDirectory(moved.record.mode));
  checkMayRemove(source);
  checkMayAdd(target, false);
  checkMayRename(ops, moved);
  if (replaced) (exchange ? checkMayRename : checkMayDelete)(ops, replaced);

  const now = ops.now();
  const whiteout = { mode: CHARACTER_DEVICE, umask: 0, ...caller };
  const [here, there] = [backlinkOf(ops, from, fromName), backlinkOf(ops, to, toName)];
  let left = exchange ? replaced : undefined;
  if (flags & WHITEOUT) left = ops.createInode({ ...inherit(source, whiteout, now), backlinks: [here] });
  setName(ops, target, toName, moved, now);
  setName(ops, source, fromName, left, now);
  reparent(ops, moved, here, there, now);
  if (replaced && exchange) reparent(ops, replaced, there, here, now);
  else if (replaced) dropLink(ops, replaced, now, there);
}

/** Only the holder of the move token changes a directory's parent, so the answer holds until the rename is done. */
function contains(ops: Operations, outer: CachedInode, directory: CachedInode): boolean {
  if (!isDirectory(outer.record.mode)) return false;
  ops.token(MOVE_TOKEN, EXCLUSIVE);
  let ancestor = directory;
  while (ancestor !== outer && ancestor.record.parent !== ancestor.ino && ancestor.ino !== outer.record.parent) {
    ancestor = ops.inode(ancestor.record.parent, READ);
  }
  return ancestor === outer;
}

function reparent(ops: Operations, inode: CachedInode, from: Backlink, to: Backlink, now: Timestamp): void {
  const { record } = inode;
  const parent = isDirectory(record.mode) ? to.directory : 0;
  ops.journal.update(inode, { ...record, parent, ctime: now, backlinks: relinked(record, from, to) });
}
