/** Gives inodes that are out of reach a name in the lost+found of their fileset: `#` and their number. */
import { EXCLUSIVE, READ } from '../../../cluster/tokens/token.js';
import type { Ino, Name } from '../../../fuse/file-system.js';
import type { CachedInode } from '../../client/cache/cached-inode.js';
import type { Operations } from '../../client/operation.js';
import { backlinkOf, liveDirectory, make, setName } from '../../client/operations/names.js';
import { MOVE_TOKEN } from '../../manager/protocol.js';
import type { FilesetRecord } from '../../metadata/catalog.generated.js';
import { DIRECTORY, isDirectory } from '../../metadata/inode.js';
import type { InodeRecord } from '../../metadata/records.generated.js';
import type { Fix } from './findings.js';
import { operate } from './fixes.js';
import type { Job } from './job.js';

const NAME = 'lost+found';

/** For an inode that had no name when its record was seen. The root of a fileset gets its junction in the parent. */
export function adopt(ino: Ino, { nlink, parent }: InodeRecord, fileset: FilesetRecord): Fix {
  return rehome(ino, fileset, (_ops, { record }) => {
    // A directory gets a name only with a new parent, and a file only with a new link.
    const same = isDirectory(record.mode) ? record.parent === parent : record.nlink === nlink;
    return same ? [] : undefined;
  });
}

export function breakCycle(parent: Ino, name: Name, ino: Ino, fileset: FilesetRecord): Fix {
  return rehome(ino, fileset, (ops) => {
    const directory = ops.directory(parent, EXCLUSIVE);
    if (ops.entry(directory, name).ino !== ino) return undefined;
    const passed = new Set<Ino>();
    for (let at = parent; at !== ino; at = ops.inode(at, READ).record.parent) {
      if (passed.has(at)) return undefined;
      passed.add(at);
    }
    setName(ops, directory, name, undefined, ops.now());
    return [parent];
  });
}

/** `detach` has the operation's last needs. It returns what it changed, or `undefined` if the inode is no longer lost. */
function rehome(
  ino: Ino,
  { id, root }: FilesetRecord,
  detach: (ops: Operations, inode: CachedInode) => Ino[] | undefined,
): Fix {
  const homeOf = (ops: Operations): Ino => ops.entry(ops.directory(root, READ), NAME).ino;
  const apply = async (job: Job): Promise<boolean> => {
    await operate(job, (ops) => {
      if (homeOf(ops) !== 0) return [];
      make(ops, root, NAME, { mode: DIRECTORY | 0o700, umask: 0, uid: 0, gid: 0 });
      return [root];
    });
    return operate(job, (ops) => {
      ops.token(MOVE_TOKEN, EXCLUSIVE);
      const home = liveDirectory(ops, homeOf(ops));
      if (home.record.fileset !== id) throw new Error(`${NAME} is a junction`);
      const inode = ops.inode(ino, EXCLUSIVE);
      let name = `#${ino}`;
      for (let suffix = 1; ![0, ino].includes(ops.entry(home, name).ino); suffix++) name = `#${ino}.${suffix}`;
      const changed = inode.record.nlink > 0 && ops.entry(home, name).ino === 0 ? detach(ops, inode) : undefined;
      if (!changed) return [];
      const now = ops.now();
      setName(ops, home, name, inode, now);
      const place = isDirectory(inode.record.mode) ? { parent: home.ino } : { nlink: 1 };
      ops.journal.update(inode, {
        ...inode.record,
        ...place,
        ctime: now,
        backlinks: [backlinkOf(ops, home.ino, name)],
      });
      return [...changed, home.ino, ino];
    });
  };
  return { stage: 'names', apply };
}
