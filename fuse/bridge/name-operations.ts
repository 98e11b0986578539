/** Operations on the names in a directory. */
import { constants } from 'node:fs';
import { FsError } from '../errno.js';
import type { Attributes, Ino, Name, NewInode, Result } from '../file-system.js';
import { after } from '../result.js';
import { listedBytes, type Message } from '../wire/message.js';
import { RENAME_EXCHANGE, REPLY_HEADER_BYTES, ROOT_NODE_ID } from '../wire/protocol.js';
import type { Request } from '../wire/request.js';
import type { Context, Operation } from './context.js';

const { S_IFDIR, S_IFLNK, S_IFMT } = constants;
const MAX_LISTED_ENTRIES = 512;

const isDirectory = ({ mode }: Attributes): boolean => (mode & S_IFMT) === S_IFDIR;

export const lookUp: Operation = (context, request, directory) => {
  const { fileSystem, device, cache } = context;
  const name = request.name();
  const answer = (attributes: Attributes | undefined): void => {
    const now = performance.now();
    const reply = device.compose();
    if (attributes) addFoundEntry(context, reply, directory, name, attributes, now);
    else reply.noEntry(cache.handOutName(directory, name, undefined, now));
    device.reply(request, reply);
  };
  return after(fileSystem.lookup(directory, name), (attributes) => {
    const drop = attributes && cache.places.pendingDrop(attributes.ino);
    return drop ? drop.then(() => after(fileSystem.lookup(directory, name), answer)) : answer(attributes);
  });
};

export const forget: Operation = ({ cache }, request, ino) => cache.forgotten(ino, request.u64());

export const forgetMany: Operation = ({ cache }, request) => {
  const count = request.u32();
  request.skip(4);
  for (let index = 0; index < count; index++) cache.forgotten(request.u64(), request.u64());
};

/** Without FOPEN_CACHE_DIR, so that every listing comes here. */
export const openDirectory: Operation = ({ device }, request) => device.reply(request, device.compose().opened(0, 0));

export const releaseDirectory: Operation = ({ device }, request) => device.reply(request);

export const list: Operation = (context, request, directory) => {
  const { fileSystem, device } = context;
  const cursor = request.skip(8).u64();
  const maxBytes = request.u32();
  const limit = Math.min(MAX_LISTED_ENTRIES, Math.floor(maxBytes / listedBytes(1)));
  return after(fileSystem.list(directory, cursor, limit, true), (entries) => {
    const now = performance.now();
    const reply = device.compose();
    for (const entry of entries) {
      const { name, attributes } = entry;
      if (reply.length - REPLY_HEADER_BYTES + listedBytes(name.length) > maxBytes) break;
      // The kernel counts no lookup for the two dot names.
      if (attributes && name !== '.' && name !== '..') addFoundEntry(context, reply, directory, name, attributes, now);
      else reply.noEntry(0);
      reply.dirent(entry);
    }
    device.reply(request, reply);
  });
};

export const makeNode: Operation = (context, request, directory) => {
  const { uid, gid } = request;
  const inode = { mode: request.u32(), rdev: request.u32(), umask: request.u32(), uid, gid };
  return make(context, request, directory, request.skip(4).name(), inode);
};

export const makeDirectory: Operation = (context, request, directory) => {
  const { uid, gid } = request;
  const inode = { mode: S_IFDIR | (request.u32() & ~S_IFMT), umask: request.u32(), uid, gid };
  return make(context, request, directory, request.name(), inode);
};

export const makeSymlink: Operation = (context, request, directory) => {
  const { uid, gid } = request;
  const name = request.name();
  const inode = { mode: S_IFLNK | 0o777, umask: 0, uid, gid, target: request.string() };
  return make(context, request, directory, name, inode);
};

export const link: Operation = (context, request, directory) => {
  const { fileSystem, device, cache } = context;
  const ino = request.u64();
  const name = request.name();
  const linked = after(fileSystem.getAttributes(ino), ({ nlink }) => {
    // The kernel refuses this too, but may not know that another node has removed the last name.
    if (nlink === 0 && !cache.record(ino).awaitsName) throw new FsError('ENOENT');
    return fileSystem.link(ino, directory, name);
  });
  return after(linked, (attributes) => {
    cache.record(ino).awaitsName = false;
    device.reply(request, composeMadeEntry(context, directory, name, attributes));
  });
};

export const unlink: Operation = (context, request, directory) =>
  after(context.fileSystem.unlink(directory, request.name()), () => replyRemoved(context, request, directory));

export const removeDirectory: Operation = (context, request, directory) =>
  after(context.fileSystem.removeDirectory(directory, request.name()), () => replyRemoved(context, request, directory));

export const rename: Operation = (context, request, from) => move(context, request, from, request.u64(), 0);

export const renameWithFlags: Operation = (context, request, from) => {
  const toNodeId = request.u64();
  const flags = request.u32();
  return move(context, request.skip(4), from, toNodeId, flags);
};

/**
 * The entry for a name that this node has just made, or for a file without a name. The kernel applies its attributes
 * even if an invalidation has overtaken them, so they get no time-out. Neither does the name of anything but a
 * directory: most are not used again soon, and each would have to be expired.
 */
export function composeMadeEntry(
  { fileSystem, device, cache }: Context,
  directory: Ino,
  name: Name | undefined,
  attributes: Attributes,
): Message {
  const now = performance.now();
  let nameMs = 0;
  if (name !== undefined) {
    cache.nameMade(directory, name, now);
    if (isDirectory(attributes)) {
      cache.places.handedOut(attributes.ino, { parent: directory, name });
      nameMs = cache.handOutName(directory, name, attributes.ino, now);
    }
  }
  cache.noteAttributes(attributes);
  cache.lookedUp(attributes.ino, nameMs, now);
  return device.compose().entry(attributes, fileSystem.blockBytes, nameMs, 0);
}

function addFoundEntry(
  { fileSystem, cache }: Context,
  reply: Message,
  directory: Ino,
  name: Name,
  attributes: Attributes,
  now: number,
): void {
  if (isDirectory(attributes)) cache.places.handedOut(attributes.ino, { parent: directory, name });
  const nameMs = cache.handOutName(directory, name, attributes.ino, now);
  cache.lookedUp(attributes.ino, nameMs, now);
  reply.entry(attributes, fileSystem.blockBytes, nameMs, cache.handOutAttributes(attributes, now));
}

function make(context: Context, request: Request, directory: Ino, name: Name, inode: NewInode): Result<void> {
  return after(context.fileSystem.make(directory, name, inode), (attributes) =>
    context.device.reply(request, composeMadeEntry(context, directory, name, attributes)),
  );
}

function replyRemoved({ device, cache }: Context, request: Request, directory: Ino): void {
  cache.directoryChanged(directory, performance.now());
  device.reply(request);
}

function move(context: Context, request: Request, from: Ino, toNodeId: number, flags: number): Result<void> {
  const { fileSystem, device, cache } = context;
  const to = toNodeId === ROOT_NODE_ID ? fileSystem.root : toNodeId;
  const fromName = request.name();
  const toName = request.name();
  return after(fileSystem.rename(from, fromName, to, toName, flags, request), () => {
    const now = performance.now();
    cache.directoryChanged(from, now);
    cache.directoryChanged(to, now);
    const [moved, replaced] = [cache.inodeNamed(from, fromName), cache.inodeNamed(to, toName)];
    cache.nameMoved(from, to, toName, moved, now);
    const exchange = (flags & RENAME_EXCHANGE) !== 0;
    if (exchange) cache.nameMoved(to, from, fromName, replaced, now);
    cache.places.renamed({ parent: from, name: fromName }, { parent: to, name: toName }, exchange);
    device.reply(request);
  });
}
