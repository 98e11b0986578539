/**
 * What immutable and append-only inodes and clone parents refuse. Their flags change only under the exclusive token, so
 * every node obeys at once, also on descriptors that were open before.
 */
import { constants } from 'node:fs';
import { EXCLUSIVE } from '../../../cluster/tokens/token.js';
import { FsError } from '../../../fuse/errno.js';
import type { AttributeChanges, Ino, Protection, Time } from '../../../fuse/file-system.js';
import type { IamMode } from '../../metadata/catalog.generated.js';
import { isDirectory, isProtected, isRegular } from '../../metadata/inode.js';
import type { InodeRecord } from '../../metadata/records.generated.js';
import { compareTimes, timeFromMs } from '../../metadata/time.js';
import type { CachedInode } from '../cache/cached-inode.js';
import { checkChildless } from '../clones/family.js';
import { Need, type Operations } from '../operation.js';

const { O_APPEND, O_RDWR, O_TRUNC, O_WRONLY } = constants;
const WRITE_BITS = 0o222;

export interface ProtectionChange extends Partial<Protection> {
  /** Kept as the access time. */
  readonly expiry?: Time;
  /** Only refuse what would be refused. */
  readonly checkOnly?: boolean;
}

/** Returns whether anything changed. */
export function setProtection(ops: Operations, ino: Ino, change: ProtectionChange, privileged: boolean): boolean {
  ops.room();
  const inode = ops.inode(ino, EXCLUSIVE);
  const { record } = inode;
  const { immutable = record.immutable, appendOnly = record.appendOnly, expiry } = change;
  if (!isRegular(record.mode) && !isDirectory(record.mode))
    throw new FsError('EINVAL', 'not a regular file or directory');
  if (immutable === record.immutable && appendOnly === record.appendOnly && !expiry) return false;
  if (!privileged) throw new FsError('EPERM');
  const loosens = record.immutable ? !immutable : record.appendOnly && !appendOnly && !immutable;
  const mode = retentionOf(ops, record);
  // A directory's flags are all that could keep its entries for ever, so they may go when it could.
  if (loosens && mode !== 'off' && !(isDirectory(record.mode) && mayBeDeleted(ops, record))) {
    throw new FsError('EPERM', `it must stay ${wordFor(record)}, as its fileset is in ${mode} mode`);
  }
  if (expiry) checkExpiry(ops, record, expiry);
  if (change.checkOnly) return false;
  ops.journal.update(inode, { ...record, immutable, appendOnly, atime: expiry ?? record.atime, ctime: ops.now() });
  return true;
}

export function expiryOf(ops: Operations, record: InodeRecord): Time | undefined {
  return isProtected(record) && retentionOf(ops, record) !== 'off' ? record.atime : undefined;
}

export function checkOpen(record: InodeRecord, flags: number): void {
  if (!(flags & (O_WRONLY | O_RDWR | O_TRUNC))) return;
  checkContents(record, (flags & (O_APPEND | O_TRUNC)) === O_APPEND);
}

/** For a change of the bytes from `offset` on. Without one, for a change that no append-only file allows. */
export function requireWritable(ops: Operations, inode: CachedInode, offset?: number): void {
  const { record, heldStill } = inode;
  // Only this token knows the size for certain.
  if (record.appendOnly) ops.token(inode.ino, EXCLUSIVE);
  checkContents(record, offset !== undefined && offset >= record.size);
  if (heldStill) throw new Need(() => heldStill, 0);
}

export function checkAttributes(ops: Operations, record: InodeRecord, changes: AttributeChanges): void {
  if (!isProtected(record)) return;
  const { mode, uid, gid, atime } = changes;
  const seals = mode !== undefined && !record.immutable && sealsFile(ops, record, mode);
  if (uid !== undefined || gid !== undefined || (mode !== undefined && !seals)) throw refusal(record);
  if (atime) checkExpiry(ops, record, atime === 'now' ? ops.now() : atime);
}

/** Under a retention mode, `chmod a-w` makes a file immutable. An append-only file allows no other change with it. */
export function sealsFile(ops: Operations, record: InodeRecord, mode: number): boolean {
  if (!isRegular(record.mode) || mode & WRITE_BITS || !(record.mode & WRITE_BITS)) return false;
  return retentionOf(ops, record) !== 'off' && (!record.appendOnly || mode === (record.mode & 0o7777 & ~WRITE_BITS));
}

export function checkXattrChange(ops: Operations, record: InodeRecord, isAcl: boolean): void {
  if (isProtected(record) && (isAcl || retentionOf(ops, record) === 'off')) throw refusal(record);
}

/** An append-only directory takes only what is new and so inherits its flag. */
export function checkMayAdd({ record }: CachedInode, isNew: boolean): void {
  if (record.immutable || (record.appendOnly && !isNew)) throw refusal(record, 'the directory');
}

export function checkMayRemove({ record }: CachedInode): void {
  if (isProtected(record)) throw refusal(record, 'the directory');
}

export function checkMayLink(ops: Operations, { record }: CachedInode): void {
  if (isProtected(record) && record.nlink > 0 && retentionOf(ops, record) !== 'off') throw refusal(record);
}

/** Under a retention mode a directory with entries stays put, as it may lead to immutable files. */
export function checkMayRename(ops: Operations, { record }: CachedInode): void {
  if (isProtected(record)) throw refusal(record);
  if (isDirectory(record.mode) && record.size > 0 && retentionOf(ops, record) !== 'off') throw new FsError('EPERM');
}

/** For an inode, under its exclusive token, that is to lose a name. */
export function checkMayDelete(ops: Operations, inode: CachedInode): void {
  const { record } = inode;
  if (isProtected(record) && !mayBeDeleted(ops, record)) throw refusal(record);
  if (record.clone?.isParent && record.nlink === 1) checkChildless(ops, inode);
}

function checkContents(record: InodeRecord, appends: boolean): void {
  if (record.immutable || (record.appendOnly && !appends)) throw refusal(record);
  if (record.clone?.isParent) throw new FsError('EACCES', 'a clone parent is read-only');
}

function checkExpiry(ops: Operations, record: InodeRecord, expiry: Time): void {
  if (isProtected(record) && compareTimes(expiry, record.atime) < 0 && retentionOf(ops, record) === 'compliant') {
    throw new FsError('EPERM', 'its expiration time can only be put off, as its fileset is in compliant mode');
  }
}

function mayBeDeleted(ops: Operations, record: InodeRecord): boolean {
  const mode = retentionOf(ops, record);
  const hasExpired = compareTimes(record.atime, timeFromMs(ops.context.runtime.clock.wallMs())) <= 0;
  return mode === 'advisory' || (mode !== 'off' && hasExpired);
}

function retentionOf(ops: Operations, { fileset }: InodeRecord): IamMode {
  return ops.catalog.fileset(fileset)?.iamMode ?? 'off';
}

function wordFor({ immutable }: InodeRecord): string {
  return immutable ? 'immutable' : 'append-only';
}

function refusal(record: InodeRecord, subject = 'it'): FsError {
  return new FsError('EPERM', `${subject} is ${wordFor(record)}`);
}
