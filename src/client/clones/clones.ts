/** What `mmclone` does. Every change is durable when it resolves. */
import { constants } from 'node:fs';
import { EXCLUSIVE, READ } from '../../../cluster/tokens/token.js';
import type { Token } from '../../../cluster/tokens/tokens.generated.js';
import { FsError } from '../../../fuse/errno.js';
import type { Ino, Name } from '../../../fuse/file-system.js';
import { isFrozen, liveInoOf, slotOf } from '../../metadata/frozen.js';
import { isRegular, REGULAR } from '../../metadata/inode.js';
import type { CloneRecord } from '../../metadata/records.generated.js';
import type { CachedInode } from '../cache/cached-inode.js';
import type { Operations } from '../operation.js';
import { link, liveDirectory, make } from '../operations/names.js';
import { checkMayAdd } from '../operations/protection.js';
import type { Volume } from '../volume.js';
import { kin, noteNewClone } from './family.js';
import { WholeCopy } from './whole-copy.js';
import { nodesWriting } from './writers.js';

const NO_KIN: CloneRecord = { isParent: false, parent: 0, snapshot: 0, depth: 0 };

/** A file that does not exist yet, and who makes it. */
export interface NewFile {
  readonly directory: Ino;
  readonly name: Name;
  readonly uid: number;
  readonly gid: number;
  readonly umask: number;
}

export interface CloneFacts {
  readonly isParent: boolean;
  /** Absent for a file that is neither a parent nor a clone. */
  readonly depth?: number;
  readonly parent?: Ino;
  /** That holds the parent. It has no name once it is deleted, and no fileset if it is global. */
  readonly snapshot?: { readonly id: number; readonly name?: string; readonly fileset?: string };
}

export async function describeClone(volume: Volume, ino: Ino): Promise<CloneFacts> {
  return volume.call(({ ops }) =>
    ops.run(() => {
      const { clone } = regularFile(ops, ino, READ).record;
      if (!clone) return { isParent: false };
      const { name, space } = ops.catalog.record.snapshots.find(({ id }) => id === clone.snapshot) ?? {};
      const fileset = space === undefined ? undefined : ops.catalog.fileset(space)?.name;
      const snapshot = clone.snapshot === 0 ? undefined : { id: clone.snapshot, name, fileset };
      return { isParent: clone.isParent, depth: clone.depth, parent: clone.parent || undefined, snapshot };
    }),
  );
}

/** Turns the file itself into a parent. */
export async function makeParent(volume: Volume, ino: Ino): Promise<void> {
  const writers = await nodesWriting(volume.context, ino);
  await change(volume, ino, (ops) => {
    const inode = unsnappedFile(ops, ino);
    if (inode.record.nlink > 1) throw new FsError('EMLINK', 'it has hard links; name a separate parent');
    if (writers.length > 0) {
      throw new FsError('EBUSY', `it is open for writing on ${writers.join(', ')}; name a separate parent`);
    }
    setClone(ops, inode, { ...(inode.record.clone ?? NO_KIN), isParent: true });
  });
}

/** Makes a parent with the file's present contents. It takes the file's place in its family, with the file as its clone. */
export async function snapFile(volume: Volume, ino: Ino, place: NewFile): Promise<Ino> {
  const sourceOf = (ops: Operations): CachedInode => {
    const source = unsnappedFile(ops, ino);
    parentToChange(ops, source.record.clone);
    return source;
  };
  return duplicate(volume, place, sourceOf, (ops, source, parent) => {
    const old = source.record.clone ?? NO_KIN;
    const grandparent = parentToChange(ops, old);
    if (grandparent) noteNewClone(ops, grandparent);
    setClone(ops, parent, { ...old, isParent: true });
    setClone(ops, source, { ...NO_KIN, parent: parent.ino, depth: old.depth + 1 });
  });
}

/** Makes a clone of a parent, or of a file in a snapshot. */
export async function cloneFile(volume: Volume, ino: Ino, place: NewFile): Promise<Ino> {
  const parentOf = (ops: Operations): CachedInode => {
    const parent = regularFile(ops, ino, isFrozen(ino) ? READ : EXCLUSIVE);
    if (isFrozen(ino) || parent.record.clone?.isParent) return parent;
    throw new FsError('EINVAL', 'the source is not a clone parent: make one with mmclone snap');
  };
  return duplicate(volume, place, parentOf, (ops, parent, clone) => {
    const snapshot = isFrozen(ino) ? (ops.catalog.snapshotInSlot(slotOf(ino))?.id as number) : 0;
    const depth = (parent.record.clone?.depth ?? 0) + 1;
    setClone(ops, clone, { isParent: false, parent: liveInoOf(ino), snapshot, depth });
    noteNewClone(ops, parent);
  });
}

/** Frees a clone from its parent, or from all its ancestors. No data moves. */
export async function detachClone(volume: Volume, ino: Ino, from: 'parent' | 'all'): Promise<void> {
  await change(volume, ino, (ops) => {
    const inode = regularFile(ops, ino, EXCLUSIVE);
    const { clone } = inode.record;
    if (!clone?.parent) throw new FsError('EINVAL', 'not a clone');
    const parent = from === 'parent' && clone.snapshot === 0 ? kin(ops, clone.parent, READ) : undefined;
    const next = { ...(parent?.record.clone ?? NO_KIN), isParent: clone.isParent };
    const grandparent = parentToChange(ops, next);
    setClone(ops, inode, next.parent || next.isParent ? next : undefined);
    if (grandparent) noteNewClone(ops, grandparent);
  });
}

/** The new file gets its name last, so a crash leaves only an orphan. `relate` needs no more than `sourceOf`. */
async function duplicate(
  volume: Volume,
  { directory, name, ...owner }: NewFile,
  sourceOf: (ops: Operations) => CachedInode,
  relate: (ops: Operations, source: CachedInode, copy: CachedInode) => void,
): Promise<Ino> {
  return volume.call(async (session) => {
    const { ops, journal, cache } = session;
    const prepare = (): CachedInode => {
      ops.room();
      const source = sourceOf(ops);
      const parent = liveDirectory(ops, directory);
      if (ops.entry(parent, name).ino !== 0) throw new FsError('EEXIST', 'the name is taken');
      checkMayAdd(parent, false);
      return source;
    };
    const { source, ino, handle } = await ops.run(() => {
      const { ino: source, record } = prepare();
      const { ino } = make(ops, directory, undefined, { ...owner, mode: REGULAR | (record.mode & 0o777) });
      journal.update(cache.get(ino), { ...cache.get(ino).record, pool: record.pool, copies: record.copies });
      return { source, ino, handle: volume.files.add(cache.get(ino), constants.O_RDONLY) };
    });
    try {
      await new WholeCopy(session, source, ino).run();
      await ops.run(() => {
        const original = prepare();
        link(ops, ino, directory, name);
        relate(ops, original, cache.get(ino));
      });
    } finally {
      volume.files.remove(handle);
      cache.forget(ino);
    }
    await Promise.all([source, directory].map((changed) => volume.kernel?.invalidate(changed, false)));
    await journal.commit();
    return ino;
  });
}

async function change(volume: Volume, ino: Ino, operation: (ops: Operations) => void): Promise<void> {
  await volume.call(async ({ ops, journal }) => {
    await ops.run(() => {
      ops.room();
      operation(ops);
    });
    await volume.kernel?.invalidate(ino, false);
    await journal.commit();
  });
}

function regularFile(ops: Operations, ino: Ino, wanted: Token): CachedInode {
  const inode = ops.inode(ino, wanted);
  if (!isRegular(inode.record.mode)) throw new FsError('EINVAL', 'not a regular file');
  if (inode.record.nlink === 0) throw new FsError('ENOENT', 'it has been deleted');
  return inode;
}

function unsnappedFile(ops: Operations, ino: Ino): CachedInode {
  if (isFrozen(ino)) throw new FsError('EROFS', 'a file in a snapshot is a parent as it is: use mmclone copy');
  const inode = regularFile(ops, ino, EXCLUSIVE);
  if (inode.record.clone?.isParent) throw new FsError('EINVAL', 'the source is a clone parent already');
  return inode;
}

function parentToChange(ops: Operations, clone: CloneRecord | undefined): CachedInode | undefined {
  return clone?.parent && clone.snapshot === 0 ? kin(ops, clone.parent, EXCLUSIVE) : undefined;
}

function setClone(ops: Operations, inode: CachedInode, clone: CloneRecord | undefined): void {
  ops.journal.update(inode, { ...inode.record, clone, ctime: ops.now() });
}
