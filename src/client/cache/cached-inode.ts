import type { Attributes, Ino } from '../../../fuse/file-system.js';
import { isDirectory } from '../../metadata/inode.js';
import type { InodeRecord } from '../../metadata/records.generated.js';
import { BlockMap } from './block-map.js';
import { NameCache } from './name-cache.js';

const DIRECTORY_BYTES = 4096;

/** An inode under a token. It is dropped when the token goes, and never while it has uncommitted changes. */
export class CachedInode {
  /** The last transaction that changed it, its blocks or its entries; 0 if this node only read it. */
  dirtyIn = 0;
  /** The last transaction that relies on it without changing it. Its token stays until that is committed. */
  lentIn = 0;
  /** Set while it is being cloned. Changes of its contents wait for it. */
  heldStill: Promise<void> | undefined;
  /** Of a clone parent: its first clone above an inode number, once the manager has said; 0 for none. */
  cloneSearch: { after: Ino; found: Ino | undefined } | undefined;
  /** Used since the eviction sweep last passed. */
  used = true;
  /** Reads of the manager in flight. Their replies would be stale if the cache were trimmed meanwhile. */
  fetches = 0;
  /** The block last written, or -1. */
  lastWritten = -1;
  private cachedBlocks: BlockMap | undefined;
  private cachedNames: NameCache | undefined;

  /** `record` is replaced on each change, never changed in place. */
  constructor(
    readonly ino: Ino,
    public record: InodeRecord,
  ) {}

  get blocks(): BlockMap {
    this.cachedBlocks ??= new BlockMap(this.ino);
    return this.cachedBlocks;
  }

  get names(): NameCache {
    this.cachedNames ??= new NameCache();
    return this.cachedNames;
  }

  get weight(): number {
    return (this.cachedBlocks?.weight ?? 0) + (this.cachedNames?.weight ?? 0) + xattrBytesOf(this.record);
  }

  trim(committed: number): void {
    if (this.fetches > 0) return;
    this.cachedBlocks?.trim(committed);
    this.cachedNames?.trim(committed);
  }

  attributes(): Attributes {
    const { mode, nlink, uid, gid, rdev, size, allocatedBytes, atime, mtime, ctime } = this.record;
    const shownSize = isDirectory(mode) ? DIRECTORY_BYTES : size;
    return { ino: this.ino, mode, nlink, uid, gid, rdev, size: shownSize, allocatedBytes, atime, mtime, ctime };
  }
}

export function xattrBytesOf(record: InodeRecord): number {
  let bytes = 0;
  for (const { name, value } of record.xattrs) bytes += name.length + 1 + value.length;
  return bytes;
}
