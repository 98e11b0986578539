import { covers, READ } from '../../../cluster/tokens/token.js';
import type { Ino, Name } from '../../../fuse/file-system.js';
import { Need, type Operations } from '../operation.js';

const MIN_REMOVALS = 3;
const MAX_GAP_MS = 100;
const UPGRADED_INODES = 128;
/** Where few inodes are worth upgrading, every removal looks for them, so it must not search a whole directory. */
const SEARCHED_ENTRIES = 512;

/** Notices `rm -r` in a tree that other nodes have read, and upgrades the tokens of a directory's inodes in bulk. */
export class RemovalStreak {
  private removals = 0;
  private lastAt = 0;
  /** The removal for which a bulk upgrade was last tried. */
  private triedAt = -1;

  anticipate(ops: Operations, parent: Ino, name: Name): void {
    if (this.removals < MIN_REMOVALS || this.triedAt === this.removals || !this.isRunning(ops)) return;
    const directory = covers(ops.held(parent), READ) ? ops.directory(parent, READ) : undefined;
    if (!directory?.names.window) return;
    const { ino } = ops.entry(directory, name);
    if (ops.held(ino).mode !== 'read') return;
    this.triedAt = this.removals;
    const inos = [parent, ino];
    for (const sibling of directory.names.nextInodes(SEARCHED_ENTRIES)) {
      if (ops.held(sibling).mode === 'read' && inos.push(sibling) === UPGRADED_INODES) break;
    }
    throw new Need(() => ops.cache.tokens.prefetch(inos, true), 0);
  }

  count(ops: Operations): void {
    if (!this.isRunning(ops)) this.triedAt = this.removals = 0;
    this.removals++;
    this.lastAt = ops.context.runtime.clock.now();
  }

  private isRunning(ops: Operations): boolean {
    return ops.context.runtime.clock.now() - this.lastAt < MAX_GAP_MS;
  }
}
