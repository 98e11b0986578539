import { covers, READ } from '../../../cluster/tokens/token.js';
import type { Ino, Name } from '../../../fuse/file-system.js';
import type { CachedInode } from '../cache/cached-inode.js';
import { Need, type Operations } from '../operation.js';
import { laterSiblings } from './tree-walk.js';

const MIN_REMOVALS = 3;
const MIN_DIRECTORIES = 2;
const MAX_GAP_MS = 100;
/** A wrong guess costs other nodes their pages of the file. */
const MAX_GUESSED_BYTES = 64 << 10;
const UPGRADED_INODES = 256;
/** Where few inodes are worth upgrading, every removal looks for them, so it must not search a whole directory. */
const SEARCHED_ENTRIES = 512;

/** Notices `rm -r` in a tree that other nodes have read, and upgrades the tokens of what it will remove in bulk. */
export class RemovalStreak {
  private removals = 0;
  private lastAt = 0;
  /** The removal for which a bulk upgrade was last tried. */
  private triedAt = -1;
  /** Where this streak last removed directories, and how many. The others there are likely to follow. */
  private emptying: { parent: Ino; directories: number } | undefined;

  anticipate(ops: Operations, parent: Ino, name: Name): void {
    if (this.removals < MIN_REMOVALS || this.triedAt === this.removals || !this.isRunning(ops)) return;
    const directory = covers(ops.held(parent), READ) ? ops.directory(parent, READ) : undefined;
    if (!directory?.names.window) return;
    const { ino } = ops.entry(directory, name);
    if (ops.held(ino).mode !== 'read') return;
    this.triedAt = this.removals;
    const inos = [ino];
    const goesOn = this.emptying?.parent === directory.record.parent && this.emptying.directories >= MIN_DIRECTORIES;
    for (const candidate of candidatesIn(ops, directory, goesOn ? laterSiblings(ops, directory) : [])) {
      if (ops.held(candidate).mode === 'read' && inos.push(candidate) === UPGRADED_INODES) break;
    }
    throw new Need(() => ops.cache.tokens.prefetch(inos, true), 0);
  }

  count(ops: Operations, parent: Ino, wasDirectory: boolean): void {
    if (!this.isRunning(ops)) {
      this.triedAt = this.removals = 0;
      this.emptying = undefined;
    }
    if (wasDirectory) {
      this.emptying = { parent, directories: 1 + (this.emptying?.parent === parent ? this.emptying.directories : 0) };
    }
    this.removals++;
    this.lastAt = ops.context.runtime.clock.now();
  }

  private isRunning(ops: Operations): boolean {
    return ops.context.runtime.clock.now() - this.lastAt < MAX_GAP_MS;
  }
}

function* candidatesIn(ops: Operations, directory: CachedInode, later: readonly CachedInode[]): Generator<Ino> {
  yield directory.ino;
  yield* directory.names.nextInodes(SEARCHED_ENTRIES);
  let left = SEARCHED_ENTRIES - directory.record.size;
  for (const { ino, names, record } of later) {
    if (left <= 0) return;
    yield ino;
    for (const child of names.nextInodes(left)) {
      if (ops.held(child).mode === 'read' && ops.cache.get(child).record.size <= MAX_GUESSED_BYTES) yield child;
    }
    left -= 1 + record.size;
  }
}
