/** The model's operations, drawn at random and made on a real node. */
import { constants } from 'node:fs';
import { isReachable } from './model-catalog.js';
import { describeBytes, describeInode, NOISE } from './model-inodes.js';

export const NAMES = ['a', 'b', 'c', 'd'];
const LABEL = 'user.label';
const BLOCK_BYTES = 64 << 10;
const FILE_BYTES = 4 * BLOCK_BYTES;
const KINDS = Object.entries({
  create: 5,
  link: 1,
  remove: 2,
  rename: 3,
  lookup: 6,
  list: 1,
  stat: 1,
  chmod: 1,
  setLabel: 1,
  getLabel: 1,
  truncate: 2,
  punch: 1,
  reserve: 1,
  write: 12,
  copy: 4,
  protect: 1,
  read: 7,
}).flatMap(([kind, weight]) => Array(weight).fill(kind));
const READING = ['lookup', 'list', 'stat', 'getLabel', 'read'];
const ON_NAMES = ['create', 'remove', 'rename', 'lookup', 'list'];

/** `known` maps the tags of the inodes that the node has met to their numbers: a kernel uses no others. */
export function drawOperation(random, id: number, state, known: Map<number, number>) {
  const below = (limit) => Math.floor(random() * limit);
  const pick = (items) => items[below(items.length)];
  const isThere = (tag) => state.get(tag).nlink > 0 && isReachable(state, tag);
  const usable = [...known.keys()].filter((tag) => state.get(tag) && (isThere(tag) || random() < 0.1));
  const directories = usable.filter((tag) => state.get(tag).directory);
  const files = usable.filter((tag) => !state.get(tag).directory);
  const file = pick(files.slice(-2));
  const original = pick(files.filter((tag) => tag !== file && state.get(tag).size > 0).slice(-2));
  let kind = pick(file ? KINDS : ['create', 'lookup', 'lookup']);
  if (kind === 'copy' && !original) kind = 'write';
  if (state.get(file)?.immutable && random() < 0.3) kind = 'protect';
  const operation = { id, kind, changes: !READING.includes(kind), ...(ON_NAMES.includes(kind) ? {} : { file }) };
  const place = { at: random() < 0.5 ? directories[0] : pick(directories), name: pick(NAMES) };
  const offset = random() < 0.4 ? below(4) * BLOCK_BYTES : below(FILE_BYTES);
  const length = 1 + below(pick([100, 5000, 40_000, 130_000]));
  // `fallocate` and `copy_file_range` are atomic only block by block.
  const inBlock = { offset, length: Math.min(length, BLOCK_BYTES - (offset % BLOCK_BYTES)) };
  const originalSize = state.get(original)?.size;
  const originalOffset = random() < 0.5 ? 0 : below(originalSize);
  const details = {
    create: { ...place, tag: id, directory: random() < 0.3 },
    link: place,
    remove: { ...place, directory: random() < 0.3 },
    rename: { ...place, to: pick(directories), toName: pick(NAMES), flags: pick([0, 0, 1, 2]) },
    lookup: place,
    list: { at: place.at },
    chmod: { mode: id & 0o777 },
    setLabel: { label: `label ${id}` },
    truncate: { size: random() < 0.3 ? 0 : offset },
    punch: inBlock,
    reserve: inBlock,
    write: { offset, length, source: below(NOISE.length - length), append: random() < 0.15 },
    copy: { offset, length: Math.min(inBlock.length, originalSize - originalOffset), original, originalOffset },
    protect: { immutable: !state.get(file)?.immutable },
    read: random() < 0.5 ? { offset: 0, length: 1 << 20 } : { offset, length },
  };
  return { ...operation, ...details[kind] };
}

export const getLabel = async (fs, ino: number): Promise<string> => `${Buffer.from(await fs.getXattr(ino, LABEL))}`;

/**
 * Resolves with the result in the model's words. `roots` has the tags of the filesets' roots by their numbers. `keep`
 * takes the handle, if one was opened, to release it later.
 */
export async function perform(fs, known: Map<number, number>, roots, operation, keep): Promise<string> {
  const { kind, name, tag, directory, offset, length } = operation;
  const [at, to, file] = [operation.at, operation.to, operation.file].map((each) => known.get(each));
  const open = async () =>
    keep(await fs.open(file, { flags: operation.changes ? constants.O_RDWR : constants.O_RDONLY }));
  const describe = (found) => {
    const foundTag = found.uid || roots.get(found.ino);
    known.set(foundTag, found.ino);
    return describeInode(foundTag, found, (found.mode & 0o170000) === 0o040000);
  };
  const calls = {
    create: async () =>
      void describe(await fs.make(at, name, { mode: directory ? 0o040644 : 0o100644, umask: 0, uid: tag, gid: 0 })),
    link: async () => void (await fs.link(file, at, name)),
    remove: () => (directory ? fs.removeDirectory(at, name) : fs.unlink(at, name)),
    rename: () => fs.rename(at, name, to, operation.toName, operation.flags, { uid: 0, gid: 0 }),
    lookup: async () => {
      const found = await fs.lookup(at, name);
      return found ? describe(found) : 'ENOENT';
    },
    list: async () =>
      (await fs.list(at, 2, 100, true))
        .map((entry) => entry.name)
        .filter((each) => each !== '.snapshots')
        .sort()
        .join(),
    stat: async () => describe(await fs.getAttributes(file)),
    chmod: async () => void (await fs.setAttributes(file, { mode: operation.mode })),
    setLabel: () => fs.setXattr(file, LABEL, Buffer.from(operation.label), 0, false),
    getLabel: () => getLabel(fs, file),
    truncate: async () => void (await fs.setAttributes(file, { size: operation.size })),
    punch: async () => fs.allocate(await open(), offset, length, 3),
    reserve: async () => fs.allocate(await open(), offset, length, 0),
    write: async () => {
      const data = NOISE.subarray(operation.source, operation.source + length);
      return `at ${await fs.write(await open(), offset, data, { append: operation.append })}`;
    },
    copy: async () => {
      const source = await fs.open(known.get(operation.original), { flags: constants.O_RDONLY });
      try {
        return `copied ${await fs.copyRange(source, operation.originalOffset, await open(), offset, length, {})}`;
      } finally {
        fs.release(source);
      }
    },
    protect: () => fs.setProtection(file, { immutable: operation.immutable, appendOnly: false }, true),
    read: async () => describeBytes(await fs.read(await open(), offset, length, false)),
  };
  try {
    return (await calls[kind]()) ?? 'ok';
  } catch (error) {
    if (!error.errno) throw error;
    return error.code;
  }
}
