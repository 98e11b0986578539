/**
 * Repairs of inodes and entries. They are ordinary operations of the manager's own session, so every cache stays right,
 * and each looks again under its token before it changes anything.
 */
import { hasCode } from '../../../cluster/rpc/method.js';
import type { Key, StoreReader } from '../../../cluster/storage/store.js';
import { EXCLUSIVE } from '../../../cluster/tokens/token.js';
import { FsError } from '../../../fuse/errno.js';
import type { Ino, Name } from '../../../fuse/file-system.js';
import type { CachedInode } from '../../client/cache/cached-inode.js';
import { Need, type Operations } from '../../client/operation.js';
import { setName } from '../../client/operations/names.js';
import { MOVE_TOKEN } from '../../manager/protocol.js';
import type { Correction } from '../../metadata/commands.generated.js';
import { isDirectory, TYPE_MASK } from '../../metadata/inode.js';
import { blockKeys, entryKeys, indexOfBlockKey, inodeKey, inoOfKey } from '../../metadata/keys.js';
import { allocatedBytesOf, dataEndOf } from '../../metadata/pieces.js';
import { BlockRecord, EntryRecord, InodeRecord } from '../../metadata/records.generated.js';
import { decodeIfSound, readRecord } from '../../metadata/records.js';
import type { Fix } from './findings.js';
import type { Job } from './job.js';
import { pagesOf } from './walk.js';

/** A correction that came too late is worth another round, too. */
export async function correct(job: Job, correction: Correction): Promise<boolean> {
  try {
    await job.manager.propose({ correction });
  } catch (error) {
    if (!hasCode(error, 'outdated')) throw error;
    return correction.entry === undefined;
  }
  return true;
}

/** `operation` returns the inodes that it changed, which this node's kernel has not heard of. */
export async function operate(job: Job, operation: (ops: Operations) => Ino[]): Promise<boolean> {
  const changed = await job.volume.call(({ ops }) =>
    ops.maintain(() => {
      job.requireWanted();
      ops.room();
      return job.isOutdated?.() ? [] : operation(ops);
    }),
  );
  for (const ino of changed) await job.volume.kernel?.invalidate(ino, false);
  return changed.length > 0;
}

function update(ops: Operations, inode: CachedInode, changes: Partial<InodeRecord>): Ino[] {
  ops.journal.update(inode, { ...inode.record, ...changes });
  return [inode.ino];
}

/** Whatever changes the true value changes the recorded one, so while that is still `from`, `to` is still true. */
export function replaceField(
  ino: Ino,
  field: 'nlink' | 'parent' | 'size' | 'allocatedBytes',
  from: number,
  to: number,
): Fix {
  const apply = (job: Job): Promise<boolean> =>
    operate(job, (ops) => {
      if (field === 'parent') ops.token(MOVE_TOKEN, EXCLUSIVE);
      const inode = ops.inode(ino, EXCLUSIVE);
      return inode.record[field] === from ? update(ops, inode, { [field]: to }) : [];
    });
  return { stage: 'counts', apply };
}

/** For an inode that is in use, though its link count is 0. */
export function revive(ino: Ino, nlink: number): Fix {
  const apply = (job: Job): Promise<boolean> =>
    replaceField(ino, 'nlink', 0, nlink)
      .apply(job)
      .catch((error) => {
        if (!(error instanceof FsError && error.code === 'ESTALE')) throw error;
        // No node has it cached, and none can get a token on it.
        return correct(job, { anomalies: 0, orphan: { ino, nlink } });
      });
  return { stage: 'records', apply };
}

/** Writing the inode brings the record back, and giving up its token tells the reaper. */
export function restoreOrphanRecord(ino: Ino): Fix {
  return { stage: 'counts', apply: (job) => operate(job, (ops) => update(ops, ops.inode(ino, EXCLUSIVE), {})) };
}

/** The inode, if there is one, keeps its links. */
export function removeEntry(parent: Ino, name: Name, ino: Ino): Fix {
  const apply = (job: Job): Promise<boolean> =>
    operate(job, (ops) => {
      const directory = ops.directory(parent, EXCLUSIVE);
      // An inode is committed with its first name and its number is not used again, so only a restore could
      // have brought it since.
      if (ops.entry(directory, name).ino !== ino) return [];
      setName(ops, directory, name, undefined, ops.now());
      return [parent];
    });
  return { stage: 'names', apply };
}

export function retypeEntry(parent: Ino, name: Name, ino: Ino): Fix {
  const apply = (job: Job): Promise<boolean> =>
    operate(job, (ops) => {
      const directory = ops.directory(parent, EXCLUSIVE);
      if (ops.entry(directory, name).ino !== ino) return [];
      ops.journal.setEntry(directory, name, ino, ops.stableInode(ino).record.mode & TYPE_MASK);
      return [parent];
    });
  return { stage: 'names', apply };
}

/** Runs `prepare` with the inode's token pinned and this node's changes to it committed, then `finish` on its result. */
function underToken<T>(
  job: Job,
  ino: Ino,
  prepare: () => Promise<T>,
  finish: (ops: Operations, inode: CachedInode, prepared: T) => Ino[],
): Promise<boolean> {
  let done: { inode: CachedInode; prepared: T } | undefined;
  return operate(job, (ops) => {
    const inode = ops.inode(ino, EXCLUSIVE);
    if (done?.inode === inode) return finish(ops, inode, done.prepared);
    throw new Need(async () => {
      await ops.journal.commit(inode.dirtyIn);
      done = { inode, prepared: await prepare() };
    });
  });
}

/** Without `to`, the entry is removed. */
export function moveEntry(key: Key, stored: Uint8Array, to: Key | undefined): Fix {
  const correction = { anomalies: 0, entry: { key, value: Buffer.from(stored), to } };
  const apply = (job: Job): Promise<boolean> =>
    underToken(
      job,
      inoOfKey(key),
      () => correct(job, correction),
      (ops, directory, moved) => {
        directory.names.trim(ops.journal.committed);
        return moved ? [directory.ino] : [];
      },
    );
  return { stage: 'records', apply };
}

/**
 * Counts an inode's contents afresh. This node may go on using the inode meanwhile, so `measure` returns a function
 * that takes the error which it found out of the record as it is then.
 */
function remeasure(
  ino: Ino,
  measure: (job: Job, state: StoreReader, stored: InodeRecord) => Promise<(now: InodeRecord) => Partial<InodeRecord>>,
): Fix {
  const apply = (job: Job): Promise<boolean> => {
    const prepare = async (): ReturnType<typeof measure> => {
      await job.manager.replica.confirmLeadership();
      const state = job.manager.replica.snapshot();
      try {
        return await measure(job, state, readRecord(state, inodeKey(ino), InodeRecord) as InodeRecord);
      } finally {
        await state.close();
      }
    };
    return underToken(job, ino, prepare, (ops, inode, amend) =>
      inode.record.nlink === 0 ? [] : update(ops, inode, amend(inode.record)),
    );
  };
  return { stage: 'counts', apply };
}

export function recountDirectory(ino: Ino): Fix {
  return remeasure(ino, async (job, state, stored) => {
    let size = 0;
    let nlink = 2;
    for await (const page of pagesOf(state, entryKeys(ino, 0), job.context.runtime.clock)) {
      for (const [, value] of page) {
        const entry = decodeIfSound(value, EntryRecord);
        if (!entry?.ino) continue;
        size++;
        if (isDirectory(decodeIfSound(state.get(inodeKey(entry.ino)), InodeRecord)?.mode ?? entry.type)) nlink++;
      }
    }
    return (now) => ({ size: size + (now.size - stored.size), nlink: nlink + (now.nlink - stored.nlink) });
  });
}

/** Data beyond the size is kept: the file grows to cover it. */
export function remeasureFile(ino: Ino): Fix {
  return remeasure(ino, async (job, state, stored) => {
    const { runtime, fileSystem } = job.context;
    let allocatedBytes = 0;
    let size = stored.size;
    for await (const page of pagesOf(state, blockKeys(ino, 0), runtime.clock)) {
      for (const [key, value] of page) {
        const { pieces } = BlockRecord.decode(value);
        const index = indexOfBlockKey(key);
        const end = index < (stored.deadFrom ?? Infinity) ? dataEndOf(pieces) : 0;
        allocatedBytes += allocatedBytesOf(pieces);
        if (end > 0) size = Math.max(size, index * fileSystem().blockBytes + end);
      }
    }
    return (now) => ({
      allocatedBytes: allocatedBytes + (now.allocatedBytes - stored.allocatedBytes),
      size: now.size === stored.size ? size : now.size,
    });
  });
}
