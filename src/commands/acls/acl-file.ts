/** The ACLs of a file, through the mount: so the kernel decides who may, and no daemon's socket is needed. */
import { type Stats, statSync } from 'node:fs';
import { constants } from 'node:os';
import { messageOf } from '../../../cluster/runtime/runtime.js';
import { lastErrno, libc } from '../../../fuse/libc.js';
import { ACCESS_ACL, DEFAULT_ACL } from '../../../fuse/wire/protocol.js';
import { causeOf } from '../../stanzas/text-file.js';
import { placeOf } from '../files/named-files.js';
import type { AclEntry } from './acl-text.js';

const VERSION = 2;
const HEADER_BYTES = 4;
const ENTRY_BYTES = 8;
const MAX_BYTES = 64 << 10;
const NO_ID = 2 ** 32 - 1;
/** An entry's tag is 1 shifted by its place here. */
const TAGS = ['user', 'named user', 'group', 'named group', 'mask', 'other'];
const { ENODATA, ENOSPC, EPERM } = constants.errno;
const CAUSES: Record<number, string> = {
  [EPERM]: 'only its owner and root may change its ACL, and not while it is immutable or append-only',
  [ENOSPC]: 'its extended attributes have no room for this ACL',
};

export class AclFile {
  readonly stats: Stats;
  private readonly attribute: string;

  constructor(
    private readonly path: string,
    private readonly isDefault = false,
  ) {
    try {
      placeOf(path, true);
      this.stats = statSync(path);
    } catch (error) {
      throw new Error(`${path}: ${messageOf(error)}`);
    }
    if (isDefault && !this.stats.isDirectory()) throw new Error(`${path}: only a directory has a default ACL`);
    this.attribute = isDefault ? DEFAULT_ACL : ACCESS_ACL;
  }

  /** Empty for a directory without a default ACL. */
  read(): AclEntry[] {
    const bytes = Buffer.alloc(MAX_BYTES);
    const length = Number(libc.getxattr(this.path, this.attribute, bytes, bytes.length));
    if (length >= 0) return decode(bytes.subarray(0, length));
    if (lastErrno() !== ENODATA) throw this.failure();
    const kinds = this.isDefault ? [] : (['user', 'group', 'other'] as const);
    return kinds.map((kind, at) => ({ kind, permissions: (this.stats.mode >> (6 - 3 * at)) & 7 }));
  }

  write(entries: readonly AclEntry[]): void {
    const bytes = encode(entries);
    if (libc.setxattr(this.path, this.attribute, bytes, bytes.length, 0) < 0) throw this.failure();
  }

  /** The owning group keeps what it had in effect: the mode's group bits, which were the mask, might give it more. */
  remove(): void {
    if (this.isDefault) {
      if (libc.removexattr(this.path, this.attribute) < 0 && lastErrno() !== ENODATA) throw this.failure();
      return;
    }
    const entries = this.read();
    const mask = entries.find(({ kind }) => kind === 'mask')?.permissions ?? 7;
    const base = entries.filter(({ kind, id }) => kind !== 'mask' && id === undefined);
    this.write(
      base.map(({ kind, permissions }) => ({ kind, permissions: permissions & (kind === 'group' ? mask : 7) })),
    );
  }

  private failure(): Error {
    const errno = lastErrno();
    return new Error(`${this.path}: ${CAUSES[errno] ?? causeOf({ errno: -errno, message: `error ${errno}` })}`);
  }
}

function encode(entries: readonly AclEntry[]): Buffer {
  const tagOf = ({ kind, id }: AclEntry): number => 1 << TAGS.indexOf(id === undefined ? kind : `named ${kind}`);
  const bytes = Buffer.alloc(HEADER_BYTES + ENTRY_BYTES * entries.length);
  let at = bytes.writeUInt32LE(VERSION);
  for (const entry of entries.toSorted((a, b) => tagOf(a) - tagOf(b) || (a.id ?? 0) - (b.id ?? 0))) {
    at = bytes.writeUInt16LE(tagOf(entry), at);
    at = bytes.writeUInt16LE(entry.permissions, at);
    at = bytes.writeUInt32LE(entry.id ?? NO_ID, at);
  }
  return bytes;
}

function decode(bytes: Buffer): AclEntry[] {
  const entries: AclEntry[] = [];
  for (let at = HEADER_BYTES; at < bytes.length; at += ENTRY_BYTES) {
    const tag = TAGS[Math.log2(bytes.readUInt16LE(at))] as string;
    const kind = tag.replace('named ', '') as AclEntry['kind'];
    entries.push({
      kind,
      id: kind === tag ? undefined : bytes.readUInt32LE(at + 4),
      permissions: bytes.readUInt16LE(at + 2),
    });
  }
  return entries;
}
