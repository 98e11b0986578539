import { EXCLUSIVE } from '../../../cluster/tokens/token.js';
import { FsError } from '../../../fuse/errno.js';
import type { Ino, Name } from '../../../fuse/file-system.js';
import { SET_GID } from '../../metadata/inode.js';
import type { InodeRecord, Xattr } from '../../metadata/records.generated.js';
import { xattrBytesOf } from '../cache/cached-inode.js';
import type { Operations } from '../operation.js';
import { ACCESS_ACL, DEFAULT_ACL, isMinimal, permissionsOf } from './acl.js';
import { checkXattrChange } from './protection.js';

/** Names and values of one inode together. */
export const MAX_XATTR_BYTES = 128 << 10;
const MAX_XATTRS = 250;
const XATTR_CREATE = 1;
const XATTR_REPLACE = 2;

const isAcl = (name: Name): boolean => name === ACCESS_ACL || name === DEFAULT_ACL;

function checkName(name: Name): void {
  if (!isAcl(name) && !/^(user|trusted|security)\./.test(name)) throw new FsError('ENOTSUP');
  if (name.indexOf('.') === name.length - 1) throw new FsError('EINVAL');
}

export function xattrOf(record: InodeRecord, name: Name): Uint8Array | undefined {
  return record.xattrs.find((xattr) => xattr.name === name)?.value;
}

/** Without a value, the attribute is left out. */
export function withXattr(xattrs: readonly Xattr[], name: Name, value: Uint8Array | undefined): Xattr[] {
  const others = xattrs.filter((xattr) => xattr.name !== name);
  return value ? [...others, { name, value }] : others;
}

export function getXattr(ops: Operations, ino: Ino, name: Name): Uint8Array {
  checkName(name);
  const value = xattrOf(ops.stableInode(ino).record, name);
  if (!value) throw new FsError('ENODATA');
  return value;
}

export function listXattrs(ops: Operations, ino: Ino): Name[] {
  return ops.stableInode(ino).record.xattrs.map(({ name }) => name);
}

export function setXattr(ops: Operations, ino: Ino, { name, value }: Xattr, flags: number, clearSetGid: boolean): void {
  checkName(name);
  ops.room();
  const inode = ops.inode(ino, EXCLUSIVE);
  checkXattrChange(ops, inode.record, isAcl(name));
  const exists = xattrOf(inode.record, name) !== undefined;
  if (flags & XATTR_CREATE && exists) throw new FsError('EEXIST');
  if (flags & XATTR_REPLACE && !exists) throw new FsError('ENODATA');
  const record = { ...inode.record, ctime: ops.now() };
  const permissions = isAcl(name) ? permissionsOf(value) : 0;
  const implied = name === ACCESS_ACL && isMinimal(value);
  if (name === ACCESS_ACL) record.mode = (record.mode & ~0o777 & ~(clearSetGid ? SET_GID : 0)) | permissions;
  record.xattrs = withXattr(record.xattrs, name, implied ? undefined : Buffer.from(value));
  if (record.xattrs.length > MAX_XATTRS || xattrBytesOf(record) > MAX_XATTR_BYTES) throw new FsError('ENOSPC');
  ops.journal.update(inode, record);
}

export function removeXattr(ops: Operations, ino: Ino, name: Name): void {
  checkName(name);
  ops.room();
  const inode = ops.inode(ino, EXCLUSIVE);
  const { record } = inode;
  checkXattrChange(ops, record, isAcl(name));
  if (xattrOf(record, name)) {
    ops.journal.update(inode, { ...record, xattrs: withXattr(record.xattrs, name, undefined), ctime: ops.now() });
  } else if (!isAcl(name)) throw new FsError('ENODATA');
}
