/**
 * Who is whose clone. No data depends on it, since extents count their references: it serves GPFS's rule that a parent
 * outlives its clones. A clone names its parent, and the state machine derives from that the index that leads back.
 */
import { READ } from '../../../cluster/tokens/token.js';
import type { Token } from '../../../cluster/tokens/tokens.generated.js';
import { FsError } from '../../../fuse/errno.js';
import type { Ino } from '../../../fuse/file-system.js';
import { nextCloneMethod } from '../../manager/protocol.js';
import { liveParentOf } from '../../metadata/clone-index.js';
import type { CachedInode } from '../cache/cached-inode.js';
import type { Operations } from '../operation.js';

/** For a parent, under its exclusive token, that this operation gives a clone. */
export function noteNewClone(ops: Operations, parent: CachedInode): void {
  parent.cloneSearch = undefined;
  ops.journal.lend(parent);
}

/**
 * For a parent under its exclusive token, so the index lacks only the clones that this node has yet to commit. It may
 * still list those that another node has just removed, so each is looked at.
 */
export function checkChildless(ops: Operations, parent: CachedInode): void {
  parent.cloneSearch ??= { after: 0, found: undefined };
  const search = parent.cloneSearch;
  if (search.found === 0) return;
  if (search.found !== undefined) {
    if (liveParentOf(kin(ops, search.found, READ)?.record) === parent.ino) {
      throw new FsError('EBUSY', 'a clone parent cannot be deleted while it has clones');
    }
    [search.after, search.found] = [search.found, undefined];
  }
  const { after } = search;
  throw ops.fetch(parent, async () => {
    await ops.journal.commit();
    const { id } = await ops.link.call(nextCloneMethod, { parent: parent.ino, after });
    if (search.after === after) search.found = id;
  });
}

/** Kin may be in an unlinked fileset, and may be gone after a restore or the deletion of a fileset. */
export function kin(ops: Operations, ino: Ino, wanted: Token): CachedInode | undefined {
  try {
    ops.token(ino, wanted);
  } catch (error) {
    if (error instanceof FsError && error.code === 'ESTALE') return undefined;
    throw error;
  }
  return ops.cache.get(ino);
}
