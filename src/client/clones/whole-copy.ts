/** Gives a new file the contents that another has at one moment. */
import { settingsOf } from '../../../cluster/membership/settings.js';
import { EXCLUSIVE, READ } from '../../../cluster/tokens/token.js';
import { FsError } from '../../../fuse/errno.js';
import type { Ino } from '../../../fuse/file-system.js';
import { CATALOG_TOKEN } from '../../manager/protocol.js';
import type { InodeRecord } from '../../metadata/records.generated.js';
import { compareTimes } from '../../metadata/time.js';
import type { CachedInode } from '../cache/cached-inode.js';
import { Need } from '../operation.js';
import { share } from '../operations/share.js';
import { requireNoDeadBlocks, resize } from '../operations/truncate.js';
import type { Session } from '../session.js';

const MAX_STARTS = 3;

/**
 * A large file takes many transactions. They are made by one operation that keeps its progress when it runs again, so
 * the source's token stays pinned and other nodes' writers wait, as this node's do for `heldStill`. The operation ends
 * well before those would time out, or when a snapshot is waiting; the next goes on if the source is unchanged.
 */
export class WholeCopy {
  private offset = 0;
  private starts = 0;
  private seen: InodeRecord | undefined;
  private readonly held = new Set<CachedInode>();

  /** The target is empty and has no name. */
  constructor(
    private readonly session: Session,
    private readonly source: Ino,
    private readonly target: Ino,
  ) {}

  async run(): Promise<void> {
    const { ops } = this.session;
    for (let done = false; !done; ) {
      const until = ops.context.runtime.clock.now() + settingsOf(ops.context.cluster.config()).callTimeoutMs / 3;
      const { promise, resolve } = Promise.withResolvers<void>();
      try {
        done = await ops.run(() => this.advance(until, promise));
      } finally {
        for (const inode of this.held) if (inode.heldStill === promise) inode.heldStill = undefined;
        this.held.clear();
        resolve();
      }
    }
  }

  private advance(until: number, ended: Promise<void>): boolean {
    const { ops, journal, compactor } = this.session;
    const { blockBytes } = ops.context.fileSystem();
    const source = ops.inode(this.source, READ);
    const target = ops.inode(this.target, EXCLUSIVE);
    source.heldStill ??= ended;
    this.held.add(source);
    do {
      if (!journal.hasRoom()) throw new Need(() => journal.waitForRoom());
      ops.room();
      if (this.seen && compareTimes(this.seen.ctime, source.record.ctime) !== 0) this.startAgain(target);
      requireNoDeadBlocks(ops, target);
      this.seen = source.record;
      const { size } = source.record;
      if (this.offset >= size) {
        journal.update(target, { ...target.record, size });
        return true;
      }
      const index = this.offset / blockBytes;
      const known = ops.blocks(source, index, index + 1);
      if (source.blocks.get(index)?.pieces.length) {
        const range = { sourceOffset: this.offset, targetOffset: this.offset, length: size - this.offset };
        this.offset += share(ops, compactor.limitPieces, { source, target, ...range, asItIs: true });
      } else this.offset = (source.blocks.blocksWithin(index, known)[0]?.index ?? known) * blockBytes;
    } while (this.offset >= source.record.size || (ops.context.runtime.clock.now() < until && !this.holdsUpOthers()));
    return false;
  }

  /** While the manager waits for the catalog's token, all other work waits too. */
  private holdsUpOthers(): boolean {
    return this.session.cache.tokens.usable(CATALOG_TOKEN).mode === 'none';
  }

  private startAgain(target: CachedInode): void {
    if (this.starts === MAX_STARTS) throw new FsError('EBUSY', 'it keeps changing, and is too large to hold still');
    resize(this.session.ops, target, 0);
    this.starts++;
    [this.offset, this.seen] = [0, undefined];
  }
}
