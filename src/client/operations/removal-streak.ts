import { covers, READ } from '../../../cluster/tokens/token.js';
import type { Ino, Name } from '../../../fuse/file-system.js';
import type { CachedInode } from '../cache/cached-inode.js';
import { Need, type Operations } from '../operation.js';
import { laterSiblings } from './tree-walk.js';

const MIN_REMOVALS = 3;
const MAX_GAP_MS = 100;
const UPGRADED_INODES = 256;
/** Where few inodes are worth upgrading, every removal looks for them, so it must not search a whole directory. */
const SEARCHED_ENTRIES = 512;

/** Notices `rm -r` in a tree that other nodes have read, and upgrades the tokens of what it will remove in bulk. */
export class RemovalStreak {
  private removals = 0;
  private lastAt = 0;
  /** The removal for which a bulk upgrade was last tried. */
  private triedAt = -1;
  /** Where this streak last removed a directory. The other directories there are likely to follow. */
  private emptying: Ino | undefined;

  anticipate(ops: Operations, parent: Ino, name: Name): void {
    if (this.removals < MIN_REMOVALS || this.triedAt === this.removals || !this.isRunning(ops)) return;
    const directory = covers(ops.held(parent), READ) ? ops.directory(parent, READ) : undefined;
    if (!directory?.names.window) return;
    const { ino } = ops.entry(directory, name);
    if (ops.held(ino).mode !== 'read') return;
    this.triedAt = this.removals;
    const inos = [ino];
    const later = directory.record.parent === this.emptying ? laterSiblings(ops, directory) : [];
    for (const candidate of candidatesIn([directory, ...later])) {
      if (ops.held(candidate).mode === 'read' && inos.push(candidate) === UPGRADED_INODES) break;
    }
    throw new Need(() => ops.cache.tokens.prefetch(inos, true), 0);
  }

  count(ops: Operations, parent: Ino, wasDirectory: boolean): void {
    if (!this.isRunning(ops)) {
      this.triedAt = this.removals = 0;
      this.emptying = undefined;
    }
    if (wasDirectory) this.emptying = parent;
    this.removals++;
    this.lastAt = ops.context.runtime.clock.now();
  }

  private isRunning(ops: Operations): boolean {
    return ops.context.runtime.clock.now() - this.lastAt < MAX_GAP_MS;
  }
}

function* candidatesIn(directories: readonly CachedInode[]): Generator<Ino> {
  let left = SEARCHED_ENTRIES;
  for (const { ino, names, record } of directories) {
    if (left <= 0) return;
    yield ino;
    yield* names.nextInodes(left);
    left -= 1 + record.size;
  }
}
