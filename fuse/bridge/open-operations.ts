/** Opening, creating and closing regular files. */
import { constants } from 'node:fs';
import { FsError } from '../errno.js';
import type { Attributes, Caller, Handle, Ino, Name, NewInode, OpenOptions, Result } from '../file-system.js';
import { after } from '../result.js';
import { OPEN_KILL_SUIDGID } from '../wire/protocol.js';
import type { Request } from '../wire/request.js';
import { RequestCaller } from './caller.js';
import type { Context, Operation } from './context.js';
import { composeMadeEntry } from './name-operations.js';
import { clearlyMayOpen } from './open-permission.js';

/** Each further round needs another node to remove the name and make it again between two steps of this one. */
const MAX_CREATE_ROUNDS = 100;

interface Creation extends OpenOptions {
  readonly request: Request;
  readonly directory: Ino;
  readonly inode: NewInode;
}

export const open: Operation = ({ fileSystem, device, cache, files }, request, ino) => {
  const flags = request.u32();
  const clearSetId = readClearSetId(request);
  return after(fileSystem.open(ino, { flags, clearSetId }), (handle) => {
    const replyFlags = files.add(ino, handle, flags, false);
    if (clearSetId) cache.setIdCleared(cache.record(ino));
    device.reply(request, device.compose().opened(handle, replyFlags));
  });
};

export const create: Operation = (context, request, directory) => {
  const creation = readCreation(request, directory);
  const name = request.name();
  const recover = (error: unknown): Promise<void> => {
    if (!hasCode(error, 'EEXIST') || creation.flags & constants.O_EXCL) throw error;
    return openOrCreate(context, creation, name);
  };
  try {
    const result = createNew(context, creation, name);
    return result instanceof Promise ? result.catch(recover) : result;
  } catch (error) {
    return recover(error);
  }
};

export const createUnnamed: Operation = (context, request, directory) =>
  createNew(context, readCreation(request, directory), undefined);

export const flush: Operation = ({ fileSystem, device, files }, request) => {
  const { handle } = files.use(request.u64());
  return after(fileSystem.flush(handle, request.skip(8).exactU64()), () => device.reply(request));
};

export const release: Operation = ({ device, files }, request) => {
  files.release(request.u64());
  device.reply(request);
};

/** `fuse_create_in` */
function readCreation(request: Request, directory: Ino): Creation {
  const flags = request.u32();
  const inode = { mode: request.u32(), umask: request.u32(), uid: request.uid, gid: request.gid };
  return { request, directory, inode, flags, clearSetId: readClearSetId(request) };
}

function readClearSetId(request: Request): Caller | undefined {
  return request.u32() & OPEN_KILL_SUIDGID ? new RequestCaller(request) : undefined;
}

function createNew(context: Context, creation: Creation, name: Name | undefined): Result<void> {
  const { directory, inode, flags } = creation;
  return after(context.fileSystem.create(directory, name, inode, flags), ({ attributes, handle }) =>
    replyCreated(context, creation, name, attributes, handle, true),
  );
}

/**
 * Another node made the name after the kernel found it absent. ESTALE would have the kernel look again, but only once,
 * and it could lose the race twice.
 */
async function openOrCreate(context: Context, creation: Creation, name: Name): Promise<void> {
  const { fileSystem } = context;
  const { request, directory, flags } = creation;
  for (let round = 0; round < MAX_CREATE_ROUNDS; round++) {
    const existing = await fileSystem.lookup(directory, name);
    try {
      if (!existing) return await createNew(context, creation, name);
      if (!(await clearlyMayOpen(fileSystem, request, directory, existing, flags))) break;
      return await openExisting(context, creation, name, existing.ino);
    } catch (error) {
      const lostRace = existing ? hasCode(error, 'ESTALE') || hasCode(error, 'ENOENT') : hasCode(error, 'EEXIST');
      if (!lostRace) throw error;
    }
  }
  throw new FsError('ESTALE');
}

async function openExisting(context: Context, creation: Creation, name: Name, ino: Ino): Promise<void> {
  const { fileSystem } = context;
  const handle = await fileSystem.open(ino, { flags: creation.flags, clearSetId: creation.clearSetId });
  let attributes: Attributes;
  try {
    attributes = await fileSystem.getAttributes(ino);
  } catch (error) {
    fileSystem.release(handle);
    throw error;
  }
  replyCreated(context, creation, name, attributes, handle, false);
}

function replyCreated(
  context: Context,
  { request, directory, flags }: Creation,
  name: Name | undefined,
  attributes: Attributes,
  handle: Handle,
  isNew: boolean,
): void {
  const replyFlags = context.files.add(attributes.ino, handle, flags, isNew);
  if (name === undefined) context.cache.record(attributes.ino).awaitsName = true;
  context.device.reply(request, composeMadeEntry(context, directory, name, attributes).opened(handle, replyFlags));
}

function hasCode(error: unknown, code: FsError['code']): boolean {
  return error instanceof FsError && error.code === code;
}
