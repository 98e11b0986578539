/** Operations on attributes, extended attributes, link targets and the file system as a whole. */
import { FsError } from '../errno.js';
import {
  type AttributeChanges,
  type FileSystem,
  type Ino,
  MAX_NAME_BYTES,
  type Name,
  type Result,
} from '../file-system.js';
import { after } from '../result.js';
import { ACCESS_ACL, DEFAULT_ACL, GETATTR_FH, SETXATTR_ACL_KILL_SGID, SetattrFlag } from '../wire/protocol.js';
import type { Request } from '../wire/request.js';
import { Capability, RequestCaller } from './caller.js';
import type { Context, Operation } from './context.js';
import type { OpenFile } from './open-files.js';

const STATFS_UNIT_BYTES = 4096;

export const getAttributes: Operation = (context, request, ino) => {
  // The kernel names a handle when it wants the size for a read or a seek.
  const file = request.u32() & GETATTR_FH ? context.files.use(request.skip(4).u64()) : undefined;
  return after(context.cache.record(ino).gate, () => replyAttributes(context, request, ino, file));
};

export const setAttributes: Operation = ({ fileSystem, device, cache }, request, ino) =>
  after(fileSystem.setAttributes(ino, readChanges(request)), (attributes) => {
    cache.noteAttributes(attributes);
    // No time-out: the kernel applies this reply even if an invalidation has overtaken it.
    device.reply(request, device.compose().attributes(attributes, fileSystem.blockBytes, 0));
  });

export const readLink: Operation = ({ fileSystem, device }, request, ino) =>
  after(fileSystem.readLink(ino), (target) => device.reply(request, device.compose().string(target)));

export const getXattr: Operation = (context, request, ino) => {
  const { fileSystem, cache } = context;
  const maxBytes = request.u32();
  const name = request.skip(4).string();
  const answer = (): Result<void> =>
    after(fileSystem.getXattr(ino, name), (value) => replySized(context, request, value, maxBytes));
  if (name !== ACCESS_ACL && name !== DEFAULT_ACL) return answer();
  // ENODATA is cached as well.
  let result: Result<void> | undefined;
  try {
    result = answer();
  } finally {
    if (result instanceof Promise) result = result.finally(() => cache.aclHandedOut(ino));
    else cache.aclHandedOut(ino);
  }
  return result;
};

export const listXattrs: Operation = (context, request, ino) => {
  const maxBytes = request.u32();
  return after(context.fileSystem.listXattrs(ino), (names) => {
    const visible = request.uid === 0 ? names : names.filter((name) => !name.startsWith('trusted.'));
    replySized(context, request, Buffer.from(visible.map((name) => `${name}\0`).join(''), 'latin1'), maxBytes);
  });
};

export const setXattr: Operation = ({ fileSystem, device }, request, ino) => {
  const length = request.u32();
  const flags = request.u32();
  const clearSetGid = (request.u32() & SETXATTR_ACL_KILL_SGID) !== 0;
  const name = request.skip(4).string();
  const value = request.bytes(length);
  const result = after(checkAclOwner(fileSystem, request, ino, name), () =>
    fileSystem.setXattr(ino, name, value, flags, clearSetGid && name === ACCESS_ACL),
  );
  if (result instanceof Promise) device.lendBuffer(result);
  return after(result, () => device.reply(request));
};

export const removeXattr: Operation = ({ fileSystem, device }, request, ino) => {
  const name = request.string();
  const result = after(checkAclOwner(fileSystem, request, ino, name), () => fileSystem.removeXattr(ino, name));
  return after(result, () => device.reply(request));
};

export const statFileSystem: Operation = ({ fileSystem, device }, request, ino) =>
  after(fileSystem.usage(ino), (usage) => {
    const total = Math.floor(usage.totalBytes / STATFS_UNIT_BYTES);
    const free = Math.floor(usage.freeBytes / STATFS_UNIT_BYTES);
    const reply = device.compose().u64(total).u64(free).u64(free).u64(usage.totalInodes).u64(usage.freeInodes);
    device.reply(request, reply.u32(STATFS_UNIT_BYTES).u32(MAX_NAME_BYTES).u32(STATFS_UNIT_BYTES).zeros(28));
  });

/** Asks as a change, so that the node then holds what the change of the ACL needs and makes it without a wait. */
function checkAclOwner(fileSystem: FileSystem, request: Request, ino: Ino, name: Name): Result<unknown> {
  if (request.uid === 0 || (name !== ACCESS_ACL && name !== DEFAULT_ACL)) return undefined;
  return fileSystem.setAttributes(ino, { asOwner: new RequestCaller(request) });
}

function replyAttributes(context: Context, request: Request, ino: Ino, file: OpenFile | undefined): Result<void> {
  const { fileSystem, device, cache } = context;
  return after(fileSystem.getAttributes(ino), (attributes) => {
    const reply = (timeoutMs: number): void =>
      device.reply(request, device.compose().attributes(attributes, fileSystem.blockBytes, timeoutMs));
    const confirmed = file?.pages.confirmSize(attributes.size);
    // After a wait the attributes may be those of a token that has gone.
    return confirmed ? confirmed.then(() => reply(0)) : reply(cache.handOutAttributes(attributes, performance.now()));
  });
}

/** `maxBytes` 0 asks for the length. */
function replySized({ device }: Context, request: Request, value: Uint8Array, maxBytes: number): void {
  if (maxBytes === 0) device.reply(request, device.compose().u32(value.length).u32(0));
  else if (value.length > maxBytes) throw new FsError('ERANGE');
  else device.replyBytes(request, [value]);
}

/** `fuse_setattr_in` */
function readChanges(request: Request): AttributeChanges {
  const valid = request.u32();
  const handle = request.skip(4).u64();
  const size = request.u64();
  const atimeSeconds = request.skip(8).i64();
  const mtimeSeconds = request.i64();
  const atime = request.skip(8).time(atimeSeconds);
  const mtime = request.time(mtimeSeconds);
  const mode = request.skip(4).u32();
  const uid = request.skip(4).u32();
  const gid = request.u32();

  const changes: AttributeChanges = {};
  if (valid & SetattrFlag.MODE) changes.mode = mode & 0o7777;
  if (valid & SetattrFlag.UID) changes.uid = uid;
  if (valid & SetattrFlag.GID) changes.gid = gid;
  if (valid & SetattrFlag.SIZE) changes.size = size;
  if (valid & SetattrFlag.ATIME) changes.atime = valid & SetattrFlag.ATIME_NOW ? 'now' : atime;
  if (valid & SetattrFlag.MTIME) changes.mtime = valid & SetattrFlag.MTIME_NOW ? 'now' : mtime;
  if (valid & SetattrFlag.KILL_SUIDGID) changes.clearSetId = new RequestCaller(request);
  const setsTimes = typeof changes.atime === 'object' || typeof changes.mtime === 'object';
  if (valid & (SetattrFlag.UID | SetattrFlag.GID)) changes.asOwner = new RequestCaller(request, Capability.CHOWN);
  else if (valid & SetattrFlag.MODE || setsTimes) changes.asOwner = new RequestCaller(request);
  if (valid & SetattrFlag.FH && handle !== 0) changes.handle = handle;
  return changes;
}
