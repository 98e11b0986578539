import { SET_GID, SET_UID } from '../../metadata/inode.js';
import type { InodeRecord } from '../../metadata/records.generated.js';
import { withXattr, xattrOf } from './xattrs.js';

const CAPABILITIES = 'security.capability';
const GROUP_EXECUTE = 0o010;

/** A file loses its capabilities when its contents or owner change. Returns the same record if it loses nothing. */
export function withoutPrivileges(record: InodeRecord, clearSetId: boolean | undefined): InodeRecord {
  const cleared = clearSetId ? record.mode & (SET_UID | (record.mode & GROUP_EXECUTE ? SET_GID : 0)) : 0;
  if (cleared === 0 && !xattrOf(record, CAPABILITIES)) return record;
  return { ...record, mode: record.mode & ~cleared, xattrs: withXattr(record.xattrs, CAPABILITIES, undefined) };
}
