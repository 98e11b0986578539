import type { Codec } from '../../../cluster/rpc/codec.js';
import type { Entry, Key, StoreReader } from '../../../cluster/storage/store.js';
import type { Ino } from '../../../fuse/file-system.js';
import { CatalogRecord } from '../../metadata/catalog.generated.js';
import { Catalog } from '../../metadata/catalog.js';
import type { Correction } from '../../metadata/commands.generated.js';
import { catalogKey, inodeKey, type KeyKind, type KeyRange, kindOfKey } from '../../metadata/keys.js';
import { InodeRecord, type Superblock, type UsageRecord } from '../../metadata/records.generated.js';
import { decodeIfSound, readSuperblock } from '../../metadata/records.js';
import { inodeIn } from '../../metadata/versions.js';
import type { Findings, Fix } from './findings.js';
import { correct } from './fixes.js';
import type { Job } from './job.js';
import { ExtentTable, InodeTable } from './tables.js';
import { pagesOf } from './walk.js';

/** One snapshot, and what the passes over it have learnt so far. */
export class Round {
  readonly superblock: Superblock;
  readonly catalog: Catalog;
  readonly inodes = new InodeTable();
  readonly extents = new ExtentTable();
  readonly counts = { inodes: 0, entries: 0, extents: 0, bytes: 0, versions: 0 };
  /** What the usage records and the superblock should say. */
  readonly usages = new Map<Key, UsageRecord>();
  readonly totals = { inlineBytes: 0, shortExtents: 0 };
  /** Kinds of which some record cannot be trusted. What follows from them is unknown, and nothing is freed on it. */
  readonly damaged = new Set<KeyKind>();

  constructor(
    readonly job: Job,
    readonly snapshot: StoreReader,
    readonly findings: Findings,
  ) {
    const superblock = readSuperblock(snapshot);
    if (!superblock) throw new Error('the file system has lost its superblock');
    this.superblock = superblock;
    const catalog = this.read(catalogKey, CatalogRecord);
    if (!catalog) throw new Error('the catalog of filesets and snapshots is lost or does not decode');
    this.catalog = new Catalog(catalog);
  }

  /** A restore or a deletion is under way there, so its names and counts need not agree, and are not to be touched. */
  readonly isInFlux = (fileset: number | undefined): boolean =>
    fileset !== undefined &&
    (this.catalog.restoring.has(fileset) || this.catalog.fileset(fileset)?.state === 'deleting');

  /** Also of an inode that a restore has yet to bring back; `undefined` if its record is absent or damaged. */
  filesetOf(ino: Ino): number | undefined {
    const row = this.inodes.rowOf(ino);
    if (this.inodes.typeOf(row) !== 0) return this.inodes.fileset.get(row);
    const { restore, snapshots } = this.catalog.record;
    const source = restore && snapshots.find(({ id }) => id === restore.snapshot);
    return source && inodeIn(this.snapshot, source, ino)?.fileset;
  }

  async *pages(range: KeyRange): AsyncGenerator<Entry[]> {
    for await (const page of pagesOf(this.snapshot, range, this.job.context.runtime.clock)) {
      this.job.requireWanted();
      yield page;
    }
  }

  /** Passes over malformed keys, which the census reports. */
  async forEach(range: KeyRange, visit: (key: Key, value: Uint8Array) => void): Promise<void> {
    for await (const page of this.pages(range)) for (const [key, value] of page) if (kindOfKey(key)) visit(key, value);
  }

  read<T>(key: Key, codec: Codec<T>): T | undefined {
    return decodeIfSound(this.snapshot.get(key), codec);
  }

  inode(ino: Ino): InodeRecord | undefined {
    return this.read(inodeKey(ino), InodeRecord);
  }

  /** A fix that the state machine makes. */
  correction(stage: Fix['stage'], change: Omit<Correction, 'anomalies'>): Fix {
    const correction = { ...change, anomalies: this.superblock.anomalies };
    return { stage, apply: (job) => correct(job, correction) };
  }
}
