import { settingsOf } from '../../../cluster/membership/settings.js';
import type { Timer } from '../../../cluster/runtime/runtime.js';
import type { ManagerLink } from '../../../cluster/session/links.js';
import { allowsCaching, LAST_BLOCK, NONE, writeToken } from '../../../cluster/tokens/token.js';
import { TokenCache, type TokenOwner } from '../../../cluster/tokens/token-cache.js';
import type { Token } from '../../../cluster/tokens/tokens.generated.js';
import type { Ino, KernelCache, Result } from '../../../fuse/file-system.js';
import { after } from '../../../fuse/result.js';
import { InodeContents } from '../../manager/protocol.generated.js';
import { CATALOG_TOKEN, MOVE_TOKEN } from '../../manager/protocol.js';
import { CatalogRecord } from '../../metadata/catalog.generated.js';
import { Catalog } from '../../metadata/catalog.js';
import { isFrozen } from '../../metadata/frozen.js';
import { isDirectory, isRegular } from '../../metadata/inode.js';
import { allocatedBytesOf } from '../../metadata/pieces.js';
import type { InodeRecord } from '../../metadata/records.generated.js';
import type { FileSystemContext } from '../../node/context.js';
import type { Journal } from '../journal/journal.js';
import { detached } from './block-map.js';
import { CachedInode } from './cached-inode.js';

const SWEEP_MS = 500;
/** Growth that brings the next sweep forward. */
const SWEEP_BYTES = 4 << 20;
/** A removed directory may be a process's working directory; it stays this long unless the kernel forgets it. */
const REMOVED_LINGER_MS = 60_000;
const MAX_WRITER_HINTS = 1024;
const WRITER_HINT_MS = 1000;

/** Who on this node uses inodes. It outlives sessions. */
export interface InodeUsers {
  kernel(): KernelCache | undefined;
  isOpen(ino: Ino): boolean;
  isOpenForWriting(ino: Ino): boolean;
  countOpenIn(filesets: ReadonlySet<number>): number;
  /** The descriptors in these filesets fail from now on. */
  sever(filesets: ReadonlySet<number>): void;
}

/** The inodes under this session's tokens: what enters with a grant, leaves with a revoke, and is evicted. */
export class InodeCache implements TokenOwner {
  readonly tokens: TokenCache;
  /** It is current only under its token. */
  catalog: Catalog | undefined;
  /** Oldest first. */
  private readonly inodes = new Map<Ino, CachedInode>();
  /** Cached inodes without names, and from when each may be given back. */
  private readonly removed = new Map<Ino, number>();
  /** Inodes that were changed here and then revoked, and when. */
  private readonly writerHints = new Map<Ino, number>();
  private addedBytes = 0;
  private timer: Timer;

  constructor(
    private readonly context: FileSystemContext,
    link: ManagerLink,
    private readonly journal: Journal,
    private readonly users: InodeUsers,
  ) {
    this.tokens = new TokenCache(link, context.runtime, this);
    this.timer = context.runtime.clock.after(SWEEP_MS, () => this.sweep());
  }

  /** The caller has checked the token. */
  get(ino: Ino): CachedInode {
    const inode = this.inodes.get(ino) as CachedInode;
    inode.used = true;
    return inode;
  }

  bear(ino: Ino, record: InodeRecord): CachedInode {
    const inode = this.add(ino, record);
    if (isRegular(record.mode)) inode.blocks.markComplete();
    this.tokens.bear(ino);
    return inode;
  }

  noteRemoved({ ino, record }: CachedInode): void {
    const lingers = isDirectory(record.mode) && this.users.kernel() !== undefined;
    this.removed.set(ino, lingers ? this.context.runtime.clock.now() + REMOVED_LINGER_MS : 0);
  }

  /** Counts memory that the cache has gained. */
  grew(bytes: number): void {
    const wasDue = this.addedBytes >= SWEEP_BYTES;
    this.addedBytes += bytes;
    if (!wasDue && this.addedBytes >= SWEEP_BYTES) this.sweepAfter(0);
  }

  /** Reading an inode that this node keeps changing is best done under the token that the next change needs. */
  isLikelyToChange(ino: Ino): boolean {
    const revokedAt = this.writerHints.get(ino);
    return revokedAt !== undefined && this.context.runtime.clock.now() - revokedAt < WRITER_HINT_MS;
  }

  /** A file that nodes take turns at is committed when it is closed, so the next revoke finds less to wait for. */
  noteClose(ino: Ino): void {
    if (this.isLikelyToChange(ino) && (this.inodes.get(ino)?.dirtyIn ?? 0) > this.journal.committed)
      this.journal.hasten();
  }

  /** The kernel or an application let go of the inode. */
  forget(ino: Ino): void {
    if (this.removed.has(ino)) this.removed.set(ino, 0);
    this.tokens.dropReferences([ino]);
  }

  /** Gives back the committed inodes that have no name and no user, so that the manager can delete them. */
  async releaseRemoved(): Promise<void> {
    const now = this.context.runtime.clock.now();
    const evictions: Promise<void>[] = [];
    for (const [ino, notBefore] of this.removed) {
      const inode = this.inodes.get(ino);
      if (inode?.record.nlink !== 0) this.removed.delete(ino);
      else if (notBefore <= now && this.isClean(inode) && !this.isReferenced(ino)) evictions.push(this.evict(ino));
    }
    await Promise.all(evictions);
    this.tokens.dropReferences();
    await this.tokens.released();
  }

  isClean(inode: CachedInode): boolean {
    return inode.dirtyIn <= this.journal.committed;
  }

  dirtyInodes(): Ino[] {
    return [...this.inodes.values()].filter((inode) => !this.isClean(inode)).map(({ ino }) => ino);
  }

  inodesIn(filesets: ReadonlySet<number>): Ino[] {
    const within = [...this.inodes.values()].filter(
      ({ ino, record }) => !isFrozen(ino) && filesets.has(record.fileset),
    );
    return within.map(({ ino }) => ino);
  }

  stop(): void {
    this.timer.cancel();
    this.addedBytes = Number.POSITIVE_INFINITY;
    this.tokens.stop();
  }

  install(ino: Ino, contents: Uint8Array): void {
    if (ino === CATALOG_TOKEN) this.catalog = new Catalog(CatalogRecord.decode(contents));
    if (ino === CATALOG_TOKEN || ino === MOVE_TOKEN) return;
    const { record, blocks } = InodeContents.decode(contents);
    for (const xattr of record.xattrs) xattr.value = detached(xattr.value);
    const inode = this.add(ino, record);
    if (blocks) inode.blocks.absorb(blocks);
    if (isRegular(record.mode) && record.allocatedBytes === allocatedBytesOf(inode.blocks.get(0)?.pieces ?? [])) {
      inode.blocks.markComplete();
    }
    if (record.nlink === 0) this.removed.set(ino, 0);
    this.grew(contents.length);
  }

  isBusy(ino: Ino): boolean {
    const inode = this.inodes.get(ino);
    if (!inode) return false;
    // A create takes several requests of the kernel, and only the last one changes the directory.
    if (isDirectory(inode.record.mode)) return !this.isClean(inode) || this.isLikelyToChange(ino);
    return !this.isClean(inode) && this.users.isOpenForWriting(ino);
  }

  /** A writer keeps the side of the file that it is writing in. */
  worthKeeping(ino: Ino, held: Token, wanted: Token): Token {
    const position = this.inodes.get(ino)?.lastWritten ?? -1;
    if (wanted.mode !== 'write' || held.mode === 'read' || position < 0 || !this.users.isOpenForWriting(ino))
      return NONE;
    const { start, end } = held.mode === 'write' ? held : { start: 0, end: LAST_BLOCK };
    if (position >= start && position < wanted.start) return writeToken(start, Math.min(end, wanted.start));
    if (position < end && position >= wanted.end) return writeToken(Math.max(start, position), end);
    return NONE;
  }

  surrender(ino: Ino, kept: Token, contended: boolean): Result<void> {
    if (ino === CATALOG_TOKEN) return this.journal.commit();
    const inode = this.inodes.get(ino);
    if (!inode) return;
    const neededBy = Math.max(inode.dirtyIn, inode.lentIn);
    const committed = neededBy > this.journal.committed ? this.journal.commit(neededBy) : undefined;
    if (kept.mode === 'read') return committed;
    const invalidated = after(committed, () => this.users.kernel()?.invalidate(ino, contended));
    return allowsCaching(kept) ? invalidated : after(invalidated, () => this.drop(inode, contended));
  }

  isReferenced(ino: Ino): boolean {
    return this.users.isOpen(ino) || (this.users.kernel()?.mayOpen(ino) ?? false);
  }

  private add(ino: Ino, record: InodeRecord): CachedInode {
    const inode = new CachedInode(ino, record);
    this.inodes.set(ino, inode);
    this.grew(1024);
    return inode;
  }

  private drop({ ino, dirtyIn }: CachedInode, contended: boolean): void {
    this.inodes.delete(ino);
    this.writerHints.delete(ino);
    if (!contended || dirtyIn === 0) return;
    this.writerHints.set(ino, this.context.runtime.clock.now());
    if (this.writerHints.size > MAX_WRITER_HINTS) this.writerHints.delete(this.writerHints.keys().next().value as Ino);
  }

  private async evict(ino: Ino): Promise<void> {
    // It fails only with the session, and the cache goes with that.
    await this.tokens.evict(ino).catch(() => {});
  }

  private sweepAfter(delayMs: number): void {
    this.timer.cancel();
    this.timer = this.context.runtime.clock.after(delayMs, () => this.sweep());
  }

  private sweep(): void {
    this.sweepAfter(SWEEP_MS);
    void this.releaseRemoved();
    if (this.addedBytes === 0) return;
    this.addedBytes = 0;
    const { maxFilesToCache, pagepoolBytes } = settingsOf(this.context.cluster.config());
    let spareInodes = this.inodes.size - maxFilesToCache;
    let spareBytes = -pagepoolBytes / 4;
    for (const inode of this.inodes.values()) spareBytes += inode.weight;
    // An inode that was used goes to the back for a second chance, so this passes each at most twice.
    for (const inode of this.inodes.values()) {
      if (spareInodes <= 0 && spareBytes <= 0) break;
      const { ino, weight } = inode;
      if (inode.used) {
        inode.used = false;
        this.inodes.delete(ino);
        this.inodes.set(ino, inode);
      } else if (this.isClean(inode) && !this.users.isOpen(ino)) {
        void this.evict(ino);
        spareInodes--;
        spareBytes -= weight;
      } else if (spareBytes > 0) {
        inode.trim(this.journal.committed);
        spareBytes -= weight - inode.weight;
      }
    }
  }
}
