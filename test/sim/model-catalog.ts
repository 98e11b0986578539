/**
 * Filesets and snapshots in the model. A fileset is known by the tag of its root, which has no parent while it is
 * unlinked. A snapshot is simply an earlier state.
 */
import { crc32 } from 'node:zlib';
import { describeFile, describeInode, fingerprint, newInode } from './model-inodes.js';

/** The tag of a pseudo-inode, whose `saved` are the snapshots and whose `entries` tell them apart. */
export const CATALOG = -1;

export const isLive = (state, tag): boolean => state.get(tag)?.nlink > 0;
export const filesetsIn = (state): number[] =>
  [...state.keys()].filter((tag) => state.get(tag).fileset === tag && isLive(state, tag));

export function isReachable(state, tag): boolean {
  const { fileset } = state.get(tag);
  return (
    !fileset || (isLive(state, fileset) && !!state.get(fileset).parent && isReachable(state, state.get(fileset).parent))
  );
}

function* walk(state, at, path = '') {
  for (const [name, tag] of Object.entries(state.get(at).entries).sort()) {
    yield { tag, path: `${path}/${name}`, place: `${tag} ${at} ${name}` };
    yield* walk(state, tag, `${path}/${name}`);
  }
}

function detach(edit, root): string {
  const { parent } = edit.get(root);
  const [name] = Object.entries(edit.get(parent)?.entries ?? {}).find(([, tag]) => tag === root) ?? [];
  if (name) edit.name(parent, name);
  return edit.set(root, { parent: 0 });
}

const discard = (edit, tag): string => edit.set(tag, { nlink: 0, entries: {} });
const parentFileset = (edit, root): number | undefined => edit.get(edit.get(root).parent)?.fileset;
const snapshotOf = (edit, name) => edit.get(CATALOG).saved[name];

export const CATALOG_OPERATIONS = {
  createFileset: (edit, { tag }) => edit.set(tag, { ...newInode(true, tag), mode: 0o700 }),
  linkFileset(edit, { fileset, into, name }) {
    if (!isLive(edit.state, into) || !isReachable(edit.state, into) || edit.taken(into, name)) return 'refused';
    edit.name(into, name, fileset);
    return 'ok';
  },
  unlinkFileset: (edit, { fileset }) => detach(edit, fileset),
  deleteFileset(edit, { fileset }) {
    for (const other of filesetsIn(edit.state)) if (parentFileset(edit, other) === fileset) detach(edit, other);
    for (const [tag, inode] of edit.state) if (inode.fileset === fileset) discard(edit, tag);
    return 'ok';
  },
  createSnapshot(edit, { snapshot }) {
    const { state } = edit;
    const { entries, saved } = edit.get(CATALOG);
    const print = crc32(fingerprint(state, (tag) => !isLive(state, tag)));
    return edit.set(CATALOG, { entries: { ...entries, [snapshot]: print }, saved: { ...saved, [snapshot]: state } });
  },
  deleteSnapshot(edit, { snapshot }) {
    const without = ({ [snapshot]: _, ...others }) => others;
    const { entries, saved } = edit.get(CATALOG);
    return edit.set(CATALOG, { entries: without(entries), saved: without(saved) });
  },
  restoreSnapshot(edit, { snapshot }) {
    const old = snapshotOf(edit, snapshot);
    const isHeld = (fileset) => !fileset || isLive(old, fileset);
    const roots = filesetsIn(edit.state);
    if (roots.some((root) => isHeld(root) && !isHeld(parentFileset(edit, root)))) return 'refused';
    for (const root of roots) if (!isHeld(root) && isHeld(parentFileset(edit, root))) detach(edit, root);
    for (const [tag, { fileset }] of edit.state) {
      if (isLive(old, tag)) edit.set(tag, old.get(tag));
      else if (tag !== CATALOG && isHeld(fileset)) discard(edit, tag);
    }
    return 'ok';
  },
  readSnapshot(edit, { snapshot, top }) {
    const state = snapshotOf(edit, snapshot);
    const describe = ({ tag, path }) => {
      const inode = state.get(tag);
      return `${path} ${describeInode(tag, inode, inode.directory)}${inode.directory ? '' : ` ${describeFile(inode)}`}`;
    };
    return [...walk(state, top)].map(describe).join('; ');
  },
  /** The names that came and went must be exact. Among the `changed`, a write of the same bytes may be too. */
  diff(edit, { snapshot, other, top, changed = [] }) {
    const [before, after] = [snapshotOf(edit, snapshot), other ? snapshotOf(edit, other) : edit.state];
    const [had, has] = [[...walk(before, top)], [...walk(after, top)]];
    const isIn = (names) => (name) => names.some(({ place }) => place === name.place);
    const only = (these, others, sign) => these.filter((name) => !isIn(others)(name)).map(({ path }) => sign + path);
    const essence = (inode) => !inode.directory && `${inode.mode} ${describeFile(inode)}`;
    const missed = has
      .filter(isIn(had))
      .filter(({ tag, path }) => !changed.includes(path) && essence(before.get(tag)) !== essence(after.get(tag)));
    return [...only(had, has, '-'), ...only(has, had, '+'), ...missed.map(({ path }) => `~${path}`)].sort().join(' ');
  },
};
