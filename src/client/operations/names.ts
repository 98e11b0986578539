/** Operations that look up, add or remove one name. */
import { defaultPlacement } from '../../../cluster/space/pools.js';
import { EXCLUSIVE, READ } from '../../../cluster/tokens/token.js';
import { FsError } from '../../../fuse/errno.js';
import type { Attributes, Ino, Name, NewInode } from '../../../fuse/file-system.js';
import { isFrozen } from '../../metadata/frozen.js';
import { isDirectory, isRegular, newInodeRecord, relinked, SET_GID, SYMLINK, TYPE_MASK } from '../../metadata/inode.js';
import { nameHash } from '../../metadata/name-hash.js';
import type { Backlink, InodeRecord, Timestamp } from '../../metadata/records.generated.js';
import type { CachedInode } from '../cache/cached-inode.js';
import type { Operations } from '../operation.js';
import { ACCESS_ACL, DEFAULT_ACL, isMinimal, permissionsOf, withPermissions } from './acl.js';
import { checkMayAdd, checkMayDelete, checkMayLink, checkMayRemove } from './protection.js';
import type { RemovalStreak } from './removal-streak.js';
import { xattrOf } from './xattrs.js';

const MAX_LINKS = 2 ** 31 - 1;

export function lookup(ops: Operations, directory: Ino, name: Name): Attributes | undefined {
  const { ino } = ops.entry(ops.directory(directory, READ), name);
  return ino === 0 ? undefined : ops.inode(ino, READ).attributes();
}

/** A directory that may get new entries. */
export function liveDirectory(ops: Operations, ino: Ino): CachedInode {
  const directory = ops.directory(ino, EXCLUSIVE);
  if (directory.record.nlink === 0) throw new FsError('ENOENT');
  return directory;
}

/** Points a name at an inode, or at nothing, and keeps the directory's counts and times. The entry must be cached. */
export function setName(
  ops: Operations,
  directory: CachedInode,
  name: Name,
  inode: CachedInode | undefined,
  now: Timestamp,
): void {
  const { record } = directory;
  const old = ops.entry(directory, name);
  const type = (inode?.record.mode ?? 0) & TYPE_MASK;
  const size = record.size + Number(inode !== undefined) - Number(old.ino !== 0);
  const nlink = record.nlink + Number(isDirectory(type)) - Number(isDirectory(old.type));
  ops.journal.setEntry(directory, name, inode?.ino ?? 0, type);
  ops.journal.update(directory, { ...record, size, nlink, mtime: now, ctime: now });
  ops.cache.grew(name.length);
}

export function backlinkOf(ops: Operations, directory: Ino, name: Name): Backlink {
  return { directory, hash: nameHash(ops.context.fileSystem().nameSeed, name) };
}

/** Accounts for the loss of one of the inode's names. */
export function dropLink(ops: Operations, inode: CachedInode, now: Timestamp, lost?: Backlink): void {
  const { record } = inode;
  const nlink = isDirectory(record.mode) ? 0 : record.nlink - 1;
  ops.journal.update(inode, { ...record, nlink, ctime: now, backlinks: relinked(record, lost) });
  if (nlink === 0) ops.cache.noteRemoved(inode);
}

/** Refuses to remove or replace a junction, an inode of the other kind, or a directory with entries. */
export function checkRemovable(directory: CachedInode, { record }: CachedInode, asDirectory: boolean): void {
  if (record.fileset !== directory.record.fileset)
    throw new FsError('EPERM', 'only mmunlinkfileset removes a junction');
  if (isDirectory(record.mode) !== asDirectory) throw new FsError(asDirectory ? 'ENOTDIR' : 'EISDIR');
  if (asDirectory && record.size > 0) throw new FsError('ENOTEMPTY');
}

/** The record of a new inode, with what it inherits from its directory. */
export function inherit(directory: CachedInode, wanted: NewInode, now: Timestamp): InodeRecord {
  const parent = directory.record;
  const record = newInodeRecord(wanted.mode, wanted.uid, wanted.gid, directory.ino, now);
  record.fileset = parent.fileset;
  record.appendOnly = parent.appendOnly && (isRegular(record.mode) || isDirectory(record.mode));
  record.rdev = wanted.rdev ?? 0;
  if (parent.mode & SET_GID) {
    record.gid = parent.gid;
    if (isDirectory(record.mode)) record.mode |= SET_GID;
  }
  if ((record.mode & TYPE_MASK) === SYMLINK) {
    const target = wanted.target ?? '';
    return { ...record, mode: SYMLINK | 0o777, target, size: target.length };
  }
  const acl = xattrOf(parent, DEFAULT_ACL);
  record.mode &= acl ? ~0o777 | permissionsOf(acl) : ~wanted.umask;
  if (acl && !isMinimal(acl)) record.xattrs.push({ name: ACCESS_ACL, value: withPermissions(acl, record.mode) });
  if (acl && isDirectory(record.mode)) record.xattrs.push({ name: DEFAULT_ACL, value: acl });
  return record;
}

/** Without a name, the inode starts out as an orphan. */
export function make(ops: Operations, parent: Ino, name: Name | undefined, wanted: NewInode): Attributes {
  ops.room();
  const directory = liveDirectory(ops, parent);
  if (name !== undefined && ops.entry(directory, name).ino !== 0) throw new FsError('EEXIST');
  checkMayAdd(directory, true);
  const now = ops.now();
  const record = inherit(directory, wanted, now);
  const { cluster, fileSystem } = ops.context;
  if (isRegular(record.mode)) Object.assign(record, defaultPlacement(cluster.config(), fileSystem()));
  if (name !== undefined) record.backlinks = [backlinkOf(ops, parent, name)];
  const inode = ops.createInode(record);
  if (name === undefined) dropLink(ops, inode, now);
  else setName(ops, directory, name, inode, now);
  return inode.attributes();
}

export function link(ops: Operations, ino: Ino, parent: Ino, name: Name): Attributes {
  ops.room();
  const directory = liveDirectory(ops, parent);
  if (isFrozen(ino)) throw new FsError('EXDEV');
  const inode = ops.inode(ino, EXCLUSIVE);
  const { record } = inode;
  if (ops.entry(directory, name).ino !== 0) throw new FsError('EEXIST');
  if (isDirectory(record.mode)) throw new FsError('EPERM');
  if (record.fileset !== directory.record.fileset) throw new FsError('EXDEV');
  if (record.nlink === MAX_LINKS) throw new FsError('EMLINK');
  checkMayAdd(directory, record.nlink === 0 && record.appendOnly);
  checkMayLink(ops, inode);
  const now = ops.now();
  const backlinks = relinked(record, undefined, backlinkOf(ops, parent, name));
  ops.journal.update(inode, { ...record, nlink: record.nlink + 1, ctime: now, backlinks });
  setName(ops, directory, name, inode, now);
  return inode.attributes();
}

export function remove(ops: Operations, streak: RemovalStreak, parent: Ino, name: Name, asDirectory: boolean): void {
  ops.room();
  streak.anticipate(ops, parent, name);
  const directory = ops.directory(parent, EXCLUSIVE);
  const { ino } = ops.entry(directory, name);
  if (ino === 0) throw new FsError('ENOENT');
  const inode = ops.inode(ino, EXCLUSIVE);
  checkMayRemove(directory);
  checkRemovable(directory, inode, asDirectory);
  checkMayDelete(ops, inode);
  const now = ops.now();
  streak.count(ops, parent, asDirectory);
  setName(ops, directory, name, undefined, now);
  dropLink(ops, inode, now, backlinkOf(ops, parent, name));
}
