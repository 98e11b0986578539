/** The model's operations, drawn at random and made on a real node. */
import { constants } from 'node:fs';
import { describeBytes, describeInode, NOISE } from './model.js';

const NAMES = ['a', 'b', 'c', 'd'];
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
  read: 7,
}).flatMap(([kind, weight]) => Array(weight).fill(kind));
const READING = ['lookup', 'list', 'stat', 'getLabel', 'read'];
const ON_NAMES = ['create', 'remove', 'rename', 'lookup', 'list'];

/** `known` maps the tags of the inodes that the node has met to their numbers: a kernel uses no others. */
export function drawOperation(random, id: number, state, known: Map<number, number>) {
  const below = (limit) => Math.floor(random() * limit);
  const pick = (items) => items[below(items.length)];
  const usable = [...known.keys()].filter((tag) => state.get(tag) && (state.get(tag).nlink > 0 || random() < 0.1));
  const directories = usable.filter((tag) => state.get(tag).directory);
  const file = pick(usable.filter((tag) => !state.get(tag).directory).slice(-2));
  const kind = pick(file ? KINDS : ['create', 'lookup', 'lookup']);
  const operation = { id, kind, changes: !READING.includes(kind), ...(ON_NAMES.includes(kind) ? {} : { file }) };
  const place = { at: random() < 0.5 ? directories[0] : pick(directories), name: pick(NAMES) };
  const offset = random() < 0.4 ? below(4) * BLOCK_BYTES : below(FILE_BYTES);
  const length = 1 + below(pick([100, 5000, 40_000, 130_000]));
  // `fallocate` is atomic only block by block.
  const inBlock = { offset, length: Math.min(length, BLOCK_BYTES - (offset % BLOCK_BYTES)) };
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
    read: random() < 0.5 ? { offset: 0, length: 1 << 20 } : { offset, length },
  };
  return { ...operation, ...details[kind] };
}

/** Resolves with the result in the model's words. `keep` takes the handle, if one was opened, to release it later. */
export async function perform(fs, known: Map<number, number>, operation, keep): Promise<string> {
  const { kind, name, tag, directory, offset, length } = operation;
  const [at, to, file] = [operation.at, operation.to, operation.file].map((each) => known.get(each));
  const open = async () =>
    keep(await fs.open(file, { flags: operation.changes ? constants.O_RDWR : constants.O_RDONLY }));
  const describe = (found) => {
    known.set(found.uid, found.ino);
    return describeInode(found.uid, found, (found.mode & 0o170000) === 0o040000);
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
        .sort()
        .join(),
    stat: async () => describe(await fs.getAttributes(file)),
    chmod: async () => void (await fs.setAttributes(file, { mode: operation.mode })),
    setLabel: () => fs.setXattr(file, LABEL, Buffer.from(operation.label), 0, false),
    getLabel: async () => `${Buffer.from(await fs.getXattr(file, LABEL))}`,
    truncate: async () => void (await fs.setAttributes(file, { size: operation.size })),
    punch: async () => fs.allocate(await open(), offset, length, 3),
    reserve: async () => fs.allocate(await open(), offset, length, 0),
    write: async () => {
      const data = NOISE.subarray(operation.source, operation.source + length);
      return `at ${await fs.write(await open(), offset, data, { append: operation.append })}`;
    },
    read: async () => describeBytes(await fs.read(await open(), offset, length, false)),
  };
  try {
    return (await calls[kind]()) ?? 'ok';
  } catch (error) {
    if (!error.errno) throw error;
    return error.code;
  }
}
