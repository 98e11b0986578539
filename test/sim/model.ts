/**
 * One ordinary file system, as pure functions. An inode is known by a tag, which the real one carries as its uid.
 * States are never changed in place, so the checker can keep many.
 */
import { CATALOG, CATALOG_OPERATIONS, isReachable } from './model-catalog.js';
import { cut, describeInode, describeSpans, newInode, within } from './model-inodes.js';

export const initialState = (root: number) =>
  new Map([
    [root, newInode(true)],
    [CATALOG, { ...newInode(false), nlink: undefined, saved: {} }],
  ]);

const REFUSED_IF_IMMUTABLE = ['chmod', 'setLabel', 'truncate', 'punch', 'reserve', 'write', 'copy'];
const reads = new WeakMap();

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
    const { directory, entries, fileset } = this.get(tag);
    if (fileset === tag) return 'EPERM';
    if (directory !== asDirectory) return asDirectory ? 'ENOTDIR' : 'EISDIR';
    if (this.get(tag).immutable) return 'EPERM';
    return Object.keys(entries).length > 0 ? 'ENOTEMPTY' : undefined;
  }

  taken(directory, name): string | undefined {
    if (this.get(directory).nlink === 0) return 'ENOENT';
    return this.get(directory).entries[name] ? 'EEXIST' : undefined;
  }
}

const OPERATIONS = {
  ...CATALOG_OPERATIONS,
  create(edit, { at, name, tag, directory }) {
    if (edit.taken(at, name)) return edit.taken(at, name);
    edit.set(tag, newInode(directory, edit.get(at).fileset));
    edit.name(at, name, tag);
    return 'ok';
  },
  link(edit, { at, name, file }) {
    if (edit.taken(at, name)) return edit.taken(at, name);
    if (edit.get(file).fileset !== edit.get(at).fileset) return 'EXDEV';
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
    if (edit.get(to).fileset !== edit.get(at).fileset) return 'EXDEV';
    if (moved === replaced) return 'ok';
    if (edit.contains(moved, to)) return 'EINVAL';
    if (edit.contains(replaced, at)) return exchange ? 'EINVAL' : 'ENOTEMPTY';
    const refusal = replaced && !exchange && edit.refusal(replaced, edit.get(moved).directory);
    if (refusal) return refusal;
    if (edit.get(moved).immutable || edit.get(replaced)?.immutable) return 'EPERM';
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
  copy(edit, { file, offset, length, original, originalOffset }) {
    const { size, spans } = edit.get(file);
    const copied = Math.min(length, edit.get(original).size - originalOffset);
    if (copied <= 0) return 'copied 0';
    const shift = offset - originalOffset;
    const shared = within(edit.get(original).spans, originalOffset, originalOffset + copied);
    const moved = shared.map(({ start, end, source }) => ({ start: start + shift, end: end + shift, source }));
    const written = [...cut(spans, offset, offset + copied), ...moved].sort((a, b) => a.start - b.start);
    edit.set(file, { size: Math.max(size, offset + copied), spans: written });
    return `copied ${copied}`;
  },
  protect: (edit, { file, immutable }) => edit.set(file, { immutable }),
  read(edit, operation) {
    const { file, offset, length } = operation;
    const { size, spans } = edit.get(file);
    const found = Math.max(0, Math.min(length, size - offset));
    const read = within(spans, offset, offset + length);
    const key = JSON.stringify([found, read]);
    const known = reads.get(operation) ?? new Map();
    if (!known.has(key)) reads.set(operation, known.set(key, describeSpans(read, offset, found)));
    return known.get(key);
  },
};

/** The state after an operation that gave `operation.result`, or `undefined` if it cannot have given that. */
export function step(state, operation) {
  const { at, to, file, original, kind, result } = operation;
  const tags = [at, to, file, original].filter(Boolean);
  const targets = tags.map((tag) => state.get(tag));
  const isUnlinked = tags.some((tag) => state.has(tag) && !isReachable(state, tag));
  // An inode that has no name may vanish at any moment.
  if (result === 'ESTALE') return isUnlinked || targets.some((inode) => !inode?.nlink) ? state : undefined;
  if (isUnlinked || targets.includes(undefined)) return undefined;
  const edit = new Edit(state);
  const isRefused = state.get(file)?.immutable && REFUSED_IF_IMMUTABLE.includes(kind);
  const expected = isRefused ? 'EPERM' : OPERATIONS[kind](edit, operation);
  return result === undefined || result === expected ? edit.state : undefined;
}
