/** POSIX ACLs in the form of their extended attributes: a version, then entries of tag, permissions and id. */
import { FsError } from '../../../fuse/errno.js';

export const ACCESS_ACL = 'system.posix_acl_access';
export const DEFAULT_ACL = 'system.posix_acl_default';

const VERSION = 2;
const HEADER_BYTES = 4;
const ENTRY_BYTES = 8;
const OWNER = 0x01;
const OWNING_GROUP = 0x04;
const MASK = 0x10;
const OTHERS = 0x20;

/** Where the permissions are that stand for the mode's owner, group and other bits, with those bits' shifts. */
function modeFields(acl: Buffer): [position: number, shift: number][] {
  const wellFormed = acl.length > HEADER_BYTES && (acl.length - HEADER_BYTES) % ENTRY_BYTES === 0;
  if (!wellFormed || acl.readUInt32LE(0) !== VERSION) throw new FsError('EINVAL', 'malformed ACL');
  const positions = new Map<number, number>();
  for (let at = HEADER_BYTES; at < acl.length; at += ENTRY_BYTES) positions.set(acl.readUInt16LE(at), at + 2);
  const fields = [positions.get(OWNER), positions.get(MASK) ?? positions.get(OWNING_GROUP), positions.get(OTHERS)];
  return fields.map((position, index) => {
    if (position === undefined) throw new FsError('EINVAL', 'the ACL lacks a required entry');
    return [position, 6 - 3 * index];
  });
}

/** The nine permission bits that an ACL implies. */
export function permissionsOf(acl: Uint8Array): number {
  const bytes = Buffer.from(acl);
  return modeFields(bytes).reduce((bits, [position, shift]) => bits | ((bytes.readUInt16LE(position) & 7) << shift), 0);
}

export function withPermissions(acl: Uint8Array, mode: number): Uint8Array {
  const bytes = Buffer.from(acl);
  for (const [position, shift] of modeFields(bytes)) bytes.writeUInt16LE((mode >> shift) & 7, position);
  return bytes;
}

/** Whether the mode alone says all that the ACL does. */
export function isMinimal(acl: Uint8Array): boolean {
  return acl.length === HEADER_BYTES + 3 * ENTRY_BYTES;
}
