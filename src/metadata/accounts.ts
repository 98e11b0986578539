import type { StateWriter } from '../../cluster/raft/replica.js';
import { emptyBitmap, fill, forEachRegion } from '../../cluster/space/bitmap.js';
import type { DiskRuns } from '../../cluster/space/space.generated.js';
import { roundToUnits } from '../../cluster/space/space.js';
import type { Key } from '../../cluster/storage/store.js';
import { bitmapKey, diskKey, superblockKey, usageKey } from './keys.js';
import { WHOLE_FILE_SYSTEM } from './quota.js';
import { DiskRecord, type ExtentRecord, type InodeRecord, Superblock, UsageRecord } from './records.generated.js';
import { decodeIfSound } from './records.js';

export function isShort(extent: ExtentRecord): boolean {
  return extent.copies.length < extent.wantedCopies;
}

export function usageKeysOf({ fileset, uid, gid }: InodeRecord): Key[] {
  const within = (scope: number): Key[] => [usageKey('u', scope, uid), usageKey('g', scope, gid)];
  return [...within(fileset), ...within(WHOLE_FILE_SYSTEM), usageKey('f', fileset, 0)];
}

/** A copy that may be changed. What a damaged record lacks counts as free. */
export function bitmapFrom(stored: Uint8Array | undefined): Uint8Array {
  const bitmap = emptyBitmap();
  if (stored) bitmap.set(stored.subarray(0, bitmap.length));
  return bitmap;
}

/**
 * The totals and bitmaps that follow from the other records, gathered over one command and written once. Damage to them
 * must not stop the members: a record that does not decode counts as zero until mmfsck corrects it.
 */
export class Accounts {
  /** The lowest region of each disk in which space was freed. */
  readonly freed = new Map<number, number>();
  readonly usages = new Map<Key, UsageRecord>();
  private readonly bitmaps = new Map<Key, Uint8Array>();
  private readonly addedUnits = new Map<number, number>();
  private lastOwner: { record: InodeRecord; usages: UsageRecord[] } | undefined;

  constructor(
    private readonly state: StateWriter,
    readonly superblock: Superblock,
  ) {}

  /** `sign` is 1 for an inode that is added and -1 for one that is taken away; likewise below. */
  countInode(record: InodeRecord, sign: 1 | -1): void {
    const last = this.lastOwner?.record;
    if (last?.uid !== record.uid || last.gid !== record.gid || last.fileset !== record.fileset) {
      this.lastOwner = { record, usages: usageKeysOf(record).map((key) => this.usageOf(key)) };
    }
    for (const usage of this.lastOwner?.usages ?? []) {
      usage.inodes += sign;
      usage.bytes += sign * record.allocatedBytes;
    }
    this.superblock.inodes += sign;
  }

  countExtent(extent: ExtentRecord, sign: 1 | -1): void {
    this.superblock.inlineBytes += sign * roundToUnits(extent.inline.length);
    if (isShort(extent)) this.superblock.shortExtents += sign;
    for (const copy of extent.copies) this.mark(copy, sign === 1);
  }

  addUnits(disk: number, units: number): void {
    this.addedUnits.set(disk, (this.addedUnits.get(disk) ?? 0) + units);
  }

  write(): void {
    const { state, superblock } = this;
    for (const [key, bitmap] of this.bitmaps) {
      if (bitmap.some((byte) => byte !== 0)) state.put(key, bitmap);
      else state.delete(key);
    }
    for (const [disk, added] of this.addedUnits) {
      const usedUnits = this.atLeastZero((decodeIfSound(state.get(diskKey(disk)), DiskRecord)?.usedUnits ?? 0) + added);
      state.put(diskKey(disk), DiskRecord.encode({ usedUnits }));
    }
    for (const [key, usage] of this.usages) {
      const [bytes, inodes] = [this.atLeastZero(usage.bytes), this.atLeastZero(usage.inodes)];
      if (bytes > 0 || inodes > 0) state.put(key, UsageRecord.encode({ bytes, inodes }));
      else state.delete(key);
    }
    superblock.inodes = this.atLeastZero(superblock.inodes);
    superblock.inlineBytes = this.atLeastZero(superblock.inlineBytes);
    superblock.shortExtents = this.atLeastZero(superblock.shortExtents);
    state.put(superblockKey, Superblock.encode(this.superblock));
  }

  /** The record that `write` will store. */
  usageOf(key: Key): UsageRecord {
    const usage = this.usages.get(key) ?? decodeIfSound(this.state.get(key), UsageRecord) ?? { bytes: 0, inodes: 0 };
    this.usages.set(key, usage);
    return usage;
  }

  mark({ disk, runs }: DiskRuns, used: boolean): void {
    for (const run of runs) {
      forEachRegion(run, (region, from, to) => {
        const key = bitmapKey(disk, region);
        const bitmap = this.bitmaps.get(key) ?? bitmapFrom(this.state.get(key));
        this.bitmaps.set(key, bitmap);
        const changed = fill(bitmap, from, to, used);
        if (changed !== to - from) this.superblock.anomalies++;
        this.addUnits(disk, used ? changed : -changed);
        if (!used) this.freed.set(disk, Math.min(region, this.freed.get(disk) ?? region));
      });
    }
  }

  private atLeastZero(total: number): number {
    if (total < 0) this.superblock.anomalies++;
    return Math.max(0, total);
  }
}
