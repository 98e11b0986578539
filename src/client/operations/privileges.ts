import type { Caller } from '../../../fuse/file-system.js';
import { SET_GID, SET_UID } from '../../metadata/inode.js';
import type { InodeRecord } from '../../metadata/records.generated.js';
import { withXattr, xattrOf } from './xattrs.js';

const CAPABILITIES = 'security.capability';
const GROUP_EXECUTE = 0o010;

/** A file loses its capabilities when its contents or owner change. Returns the same record if it loses nothing. */
export function withoutPrivileges(record: InodeRecord, clearSetId?: Caller): InodeRecord {
  const cleared = clearSetId ? setIdLostTo(clearSetId, record) : 0;
  if (cleared === 0 && !xattrOf(record, CAPABILITIES)) return record;
  return { ...record, mode: record.mode & ~cleared, xattrs: withXattr(record.xattrs, CAPABILITIES, undefined) };
}

function setIdLostTo(caller: Caller, { mode, uid, gid }: InodeRecord): number {
  const losesSetGid = mode & SET_GID && (mode & GROUP_EXECUTE || !caller.keepsSetGid(uid, gid));
  return (mode & SET_UID) | (losesSetGid ? SET_GID : 0);
}
