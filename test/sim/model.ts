/**
 * One ordinary file system, as pure functions. An inode is known by a tag, which the real one carries as its uid.
 * States are never changed in place, so the checker can keep many.
 */
import { crc32 } from 'node:zlib';
import { patternBytes } from './paths.js';

/** Every write is a slice of this. */
export const NOISE = patternBytes(7, 1 << 20);

const newInode = (directory: boolean, parent = 0) => ({
  directory,
  parent,
  nlink: directory ? 2 : 1,
  mode: 0o644,
  size: 0,
  spans: [],
  entries: {},
  label: '',
});

export const initialState = (root: number) => new Map([[root, newInode(true)]]);

export const describeBytes = (parts: Uint8Array[]) =>
  `${parts.reduce((sum, part) => sum + part.length, 0)} bytes, crc ${parts.reduce((crc, part) => crc32(part, crc), 0)}`;
export const describeInode = (tag, { nlink, mode, size }, directory) =>
  `#${tag} links ${nlink} mode ${mode & 0o777} size ${directory ? 0 : size}`;

const prints = new WeakMap();
const reads = new WeakMap();
const ZEROS = Buffer.alloc(4 << 20);

export function fingerprint(state, ignores): string {
  let text = '';
  for (const tag of [...state.keys()].filter((each) => !ignores(each)).sort()) {
    const inode = state.get(tag);
    if (!prints.has(inode))
      prints.set(inode, JSON.stringify({ ...inode, entries: Object.entries(inode.entries).sort() }));
    text += tag + prints.get(inode);
  }
  return text;
}

function cut(spans, from, to) {
  return spans.flatMap(({ start, end, source }) => [
    ...(start < from ? [{ start, end: Math.min(end, from), source }] : []),
    ...(end > to ? [{ start: Math.max(start, to), end, source: source + Math.max(0, to - start) }] : []),
  ]);
}

class Edit {
  constructor(public state) {}

  get(tag) {
    return this.state.get(tag);
  }

  set(tag, changes): string {
    this.state = new Map(this.state).set(tag, { ...this.get(tag), ...changes });
    return 'ok';
  }

  name(directory, name, tag?): void {
    const { [name]: old, ...entries } = this.get(directory).entries;
    const subdirectories = Number(!!this.get(tag)?.directory) - Number(!!this.get(old)?.directory);
    const nlink = this.get(directory).nlink + subdirectories;
    this.set(directory, { entries: tag ? { ...entries, [name]: tag } : entries, nlink });
    if (this.get(tag)?.directory) this.set(tag, { parent: directory });
  }

  unlink(tag): string {
    const { directory, nlink } = this.get(tag);
    return this.set(tag, { nlink: directory ? 0 : nlink - 1 });
  }

  contains(outer, tag): boolean {
    return !!tag && (tag === outer || this.contains(outer, this.get(tag).parent));
  }

  refusal(tag, asDirectory): string | undefined {
    const { directory, entries } = this.get(tag);
    if (directory !== asDirectory) return asDirectory ? 'ENOTDIR' : 'EISDIR';
    return Object.keys(entries).length > 0 ? 'ENOTEMPTY' : undefined;
  }

  taken(directory, name): string | undefined {
    if (this.get(directory).nlink === 0) return 'ENOENT';
    return this.get(directory).entries[name] ? 'EEXIST' : undefined;
  }
}

const OPERATIONS = {
  create(edit, { at, name, tag, directory }) {
    if (edit.taken(at, name)) return edit.taken(at, name);
    edit.set(tag, newInode(directory));
    edit.name(at, name, tag);
    return 'ok';
  },
  link(edit, { at, name, file }) {
    if (edit.taken(at, name)) return edit.taken(at, name);
    edit.name(at, name, file);
    return edit.set(file, { nlink: edit.get(file).nlink + 1 });
  },
  remove(edit, { at, name, directory }) {
    const tag = edit.get(at).entries[name];
    const refusal = tag ? edit.refusal(tag, directory) : 'ENOENT';
    if (refusal) return refusal;
    edit.name(at, name);
    return edit.unlink(tag);
  },
  rename(edit, { at, name, to, toName, flags }) {
    const exchange = flags === 2;
    const [moved, replaced] = [edit.get(at).entries[name], edit.get(to).entries[toName]];
    if (edit.get(to).nlink === 0 || !moved || (exchange && !replaced)) return 'ENOENT';
    if (flags === 1 && replaced) return 'EEXIST';
    if (moved === replaced) return 'ok';
    if (edit.contains(moved, to)) return 'EINVAL';
    if (edit.contains(replaced, at)) return exchange ? 'EINVAL' : 'ENOTEMPTY';
    const refusal = replaced && !exchange && edit.refusal(replaced, edit.get(moved).directory);
    if (refusal) return refusal;
    edit.name(to, toName, moved);
    edit.name(at, name, exchange ? replaced : undefined);
    return replaced && !exchange ? edit.unlink(replaced) : 'ok';
  },
  lookup(edit, { at, name }) {
    const tag = edit.get(at).entries[name];
    return tag ? describeInode(tag, edit.get(tag), edit.get(tag).directory) : 'ENOENT';
  },
  list: (edit, { at }) => Object.keys(edit.get(at).entries).sort().join(),
  stat: (edit, { file }) => describeInode(file, edit.get(file), false),
  chmod: (edit, { file, mode }) => edit.set(file, { mode }),
  setLabel: (edit, { file, label }) => edit.set(file, { label }),
  getLabel: (edit, { file }) => edit.get(file).label || 'ENODATA',
  truncate: (edit, { file, size }) => edit.set(file, { size, spans: cut(edit.get(file).spans, size, Infinity) }),
  punch: (edit, { file, offset, length }) =>
    edit.set(file, { spans: cut(edit.get(file).spans, offset, offset + length) }),
  reserve: (edit, { file, offset, length }) => edit.set(file, { size: Math.max(edit.get(file).size, offset + length) }),
  write(edit, { file, offset, length, source, append }) {
    const { size, spans } = edit.get(file);
    const start = append ? size : offset;
    const end = start + length;
    const written = [...cut(spans, start, end), { start, end, source }].sort((a, b) => a.start - b.start);
    edit.set(file, { size: Math.max(size, end), spans: written });
    return `at ${start}`;
  },
  read(edit, operation) {
    const { file, offset, length } = operation;
    const { size, spans } = edit.get(file);
    const found = Math.max(0, Math.min(length, size - offset));
    const within = cut(cut(spans, 0, offset), offset + length, Infinity);
    const key = JSON.stringify([found, within]);
    const known = reads.get(operation) ?? new Map();
    if (!known.has(key)) {
      let [crc, position] = [0, offset];
      for (const { start, end, source } of [...within, { start: offset + found, end: offset + found, source: 0 }]) {
        crc = crc32(NOISE.subarray(source, source + end - start), crc32(ZEROS.subarray(0, start - position), crc));
        position = end;
      }
      reads.set(operation, known.set(key, `${found} bytes, crc ${crc}`));
    }
    return known.get(key);
  },
};

/** The state after an operation that gave `operation.result`, or `undefined` if it cannot have given that. */
export function step(state, operation) {
  const { at, to, file, kind, result } = operation;
  const targets = [at, to, file].filter(Boolean).map((tag) => state.get(tag));
  // An inode that has no name may vanish at any moment.
  if (result === 'ESTALE') return targets.some((inode) => !inode?.nlink) ? state : undefined;
  if (targets.includes(undefined)) return undefined;
  const edit = new Edit(state);
  const expected = OPERATIONS[kind](edit, operation);
  return result === undefined || result === expected ? edit.state : undefined;
}
