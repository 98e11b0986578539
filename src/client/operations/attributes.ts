import { EXCLUSIVE } from '../../../cluster/tokens/token.js';
import { FsError } from '../../../fuse/errno.js';
import type { AttributeChanges, Attributes, Ino, Name } from '../../../fuse/file-system.js';
import { isDirectory, isRegular, SYMLINK, TYPE_MASK } from '../../metadata/inode.js';
import type { Operations } from '../operation.js';
import { ACCESS_ACL, withPermissions } from './acl.js';
import { withoutPrivileges } from './privileges.js';
import { checkAttributes, requireWritable, sealsFile } from './protection.js';
import { resize } from './truncate.js';
import { withXattr, xattrOf } from './xattrs.js';

export function setAttributes(ops: Operations, ino: Ino, changes: AttributeChanges): Attributes {
  const { mode, uid, gid, size, atime, mtime, clearSetId, asOwner } = changes;
  ops.room();
  const inode = ops.inode(ino, EXCLUSIVE);
  if (asOwner && !asOwner.actsAsOwner(inode.record.uid)) throw new FsError('EPERM');
  checkAttributes(ops, inode.record, changes);
  const directory = isDirectory(inode.record.mode);
  ops.chargeNewOwners(inode, uid ?? inode.record.uid, gid ?? inode.record.gid);
  if (size !== undefined) {
    if (!isRegular(inode.record.mode)) throw new FsError(directory ? 'EISDIR' : 'EINVAL');
    requireWritable(ops, inode);
    resize(ops, inode, size);
  }
  const now = ops.now();
  const unprivileged = !directory && (clearSetId || size !== undefined || uid !== undefined || gid !== undefined);
  const record = { ...(unprivileged ? withoutPrivileges(inode.record, clearSetId) : inode.record), ctime: now };
  record.uid = uid ?? record.uid;
  record.gid = gid ?? record.gid;
  if (size !== undefined) record.mtime = now;
  if (atime) record.atime = atime === 'now' ? now : atime;
  if (mtime) record.mtime = mtime === 'now' ? now : mtime;
  if (mode !== undefined) {
    record.immutable ||= sealsFile(ops, inode.record, mode);
    record.mode = (record.mode & TYPE_MASK) | (mode & ~TYPE_MASK);
    const acl = xattrOf(record, ACCESS_ACL);
    if (acl) record.xattrs = withXattr(record.xattrs, ACCESS_ACL, withPermissions(acl, mode));
  }
  ops.journal.update(inode, record);
  return inode.attributes();
}

export function readLink(ops: Operations, ino: Ino): Name {
  const { record } = ops.stableInode(ino);
  if ((record.mode & TYPE_MASK) !== SYMLINK) throw new FsError('EINVAL');
  return record.target;
}
