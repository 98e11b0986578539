/**
 * How an operation runs. It is a synchronous function over the cache that first asks for all that it needs and only
 * then makes its changes. Whatever is missing makes it throw a `Need`; the runner waits for that and runs it again from
 * the start. So an operation is atomic without local locks, and costs no promise when everything is at hand.
 */
import { settingsOf } from '../../cluster/membership/settings.js';
import { hasCode, RpcError } from '../../cluster/rpc/method.js';
import { sleep } from '../../cluster/runtime/runtime.js';
import { Signal } from '../../cluster/runtime/signal.js';
import type { SessionClient } from '../../cluster/session/session-client.js';
import type { CreditAccount } from '../../cluster/space/credit-account.js';
import { effectivePlacement } from '../../cluster/space/pools.js';
import type { Placement } from '../../cluster/space/space.generated.js';
import type { SpaceClient } from '../../cluster/space/space-client.js';
import { allowsCaching, covers, EXCLUSIVE, type ObjectId, READ } from '../../cluster/tokens/token.js';
import type { Token } from '../../cluster/tokens/tokens.generated.js';
import { FsError } from '../../fuse/errno.js';
import { type Ino, MAX_NAME_BYTES, type Name, type Result } from '../../fuse/file-system.js';
import { blocksMethod, CATALOG_TOKEN } from '../manager/protocol.js';
import type { Catalog } from '../metadata/catalog.js';
import { DIRECTORY_SLOT, frozenIno, isFrozen, slotOf } from '../metadata/frozen.js';
import { DIRECTORY, isDirectory, isProtected } from '../metadata/inode.js';
import type { InodeRecord, Timestamp } from '../metadata/records.generated.js';
import { compareTimes, nanosecondAfter, timeFromMs } from '../metadata/time.js';
import type { FileSystemContext } from '../node/context.js';
import type { CachedInode } from './cache/cached-inode.js';
import { fetchName } from './cache/fetch-name.js';
import type { InodeCache } from './cache/inode-cache.js';
import type { CachedEntry } from './cache/name-cache.js';
import { IdPool } from './id-pool.js';
import type { InodeAllowance } from './inode-allowance.js';
import type { Journal } from './journal/journal.js';
import { PoolWatch } from './pool-watch.js';
import type { Qos } from './qos/qos.js';
import type { Ownership, QuotaShares } from './quota-shares.js';
import type { WriteGate } from './write-gate.js';

const FETCHED_BLOCKS = 256;
const DAY_SECONDS = 86_400;
/** While the manager changes what an operation needs. */
const BARRED_PAUSE_MS = 10;

/** What an operation has gained by waiting. */
interface Waits {
  readonly pins: Set<ObjectId>;
  /** Objects that turned out not to exist. */
  readonly gone: Set<ObjectId>;
}

/** What an operation lacks. Meanwhile it keeps pinned those of its tokens whose ids are below `pinsBelow`. */
export class Need {
  constructor(
    readonly satisfy: (waits: Waits) => Promise<unknown>,
    readonly pinsBelow = Number.POSITIVE_INFINITY,
  ) {}
}

/** What may hold an operation back, beside tokens and the journal. */
export interface Limits {
  readonly space: SpaceClient;
  readonly inodes: InodeAllowance;
  readonly quotas: QuotaShares;
  readonly qos: Qos;
  readonly gate: WriteGate;
}

const NO_WAITS: Waits = { pins: new Set(), gone: new Set() };

export class Operations {
  private readonly inos: IdPool;
  private readonly pools: PoolWatch;
  private readonly clusterChanged: Signal;
  private readonly unwatch: () => void;
  /** Of the operation that is running. */
  private waits = NO_WAITS;
  private touched: ObjectId[] = [];
  private lastWallMs = 0;
  private lastTime: Timestamp = timeFromMs(0);
  private ended = false;
  private maintaining = false;
  /** The last snapshot when an inode was last created. */
  private lastSnapshot = 0;

  constructor(
    readonly context: FileSystemContext,
    readonly link: SessionClient,
    readonly cache: InodeCache,
    readonly journal: Journal,
    readonly limits: Limits,
    /** Told when this node takes its next turn at an inode that nodes change in turns. */
    private readonly onTurn: (ino: Ino) => void,
  ) {
    this.inos = new IdPool(link, 'inode');
    this.pools = new PoolWatch(context);
    this.clusterChanged = new Signal(context.runtime.clock);
    this.unwatch = context.cluster.watch(() => this.clusterChanged.notify());
  }

  run<T>(operation: () => T): Result<T> {
    try {
      return this.attempt(operation, NO_WAITS);
    } catch (error) {
      if (error instanceof Need) return this.runWithWaits(operation, error);
      throw error;
    }
  }

  /** Like `run`, but it also reaches into unlinked filesets, and no quota refuses it. */
  maintain<T>(operation: () => T): Result<T> {
    return this.run(() => {
      this.maintaining = true;
      try {
        return operation();
      } finally {
        this.maintaining = false;
      }
    });
  }

  /** For the running operation, which has its token. */
  get catalog(): Catalog {
    return this.cache.catalog as Catalog;
  }

  stop(): void {
    this.ended = true;
    this.unwatch();
    this.clusterChanged.notify();
  }

  /** What the running operation may rely on, without asking for more. */
  held(id: ObjectId): Token {
    return this.cache.tokens.usable(id, this.waits.pins.has(id));
  }

  token(id: ObjectId, wanted: Token): void {
    if (covers(this.held(id), wanted)) return void this.touched.push(id);
    if (isFrozen(id) && wanted.mode !== 'read') throw new FsError('EROFS');
    // Only an id that the operation still arrives at, after the manager called it gone, is stale.
    if (this.waits.gone.has(id)) throw new FsError('ESTALE', `inode ${id} no longer exists`);
    const isTurn = this.cache.isLikelyToChange(id);
    const asked = wanted === READ && isTurn ? EXCLUSIVE : wanted;
    throw new Need(async ({ pins, gone }) => {
      if (isTurn) this.onTurn(id);
      // The manager may not yet know the directory that it is in.
      if (slotOf(id) === DIRECTORY_SLOT) await this.journal.commit();
      ((await this.cache.tokens.hold(id, asked)) ? pins : gone).add(id);
    }, id);
  }

  inode(ino: Ino, wanted: Token): CachedInode {
    this.token(ino, wanted);
    const inode = this.cache.get(ino);
    const { unreachable, restoring } = this.catalog;
    if (isFrozen(ino)) return inode;
    if (unreachable.has(inode.record.fileset) && !this.maintaining)
      throw new FsError('ESTALE', 'the fileset is unlinked');
    if (wanted.mode !== 'read' && restoring.has(inode.record.fileset)) throw this.pause();
    return inode;
  }

  /** Under any token, which is enough for all but the size, the times and the contents. */
  stableInode(ino: Ino): CachedInode {
    const held = this.held(ino);
    return this.inode(ino, allowsCaching(held) ? held : READ);
  }

  directory(ino: Ino, wanted: Token): CachedInode {
    const inode = this.inode(ino, wanted);
    if (!isDirectory(inode.record.mode)) throw new FsError('ENOTDIR');
    return inode;
  }

  /** Its `ino` is 0 if the name does not exist. */
  entry(directory: CachedInode, name: Name): CachedEntry {
    if (name.length > MAX_NAME_BYTES) throw new FsError('ENAMETOOLONG');
    const { names, record, ino } = directory;
    const entry = names.get(name, record.size);
    if (entry?.ino === 0 && this.catalog.hasSnapshotDirectory(ino, record.fileset, name)) {
      return { ino: frozenIno(DIRECTORY_SLOT, ino), type: DIRECTORY, dirtyIn: 0 };
    }
    if (entry) return entry;
    throw this.fetch(directory, () => fetchName(this.context, this.link, directory, name));
  }

  /** Makes the file's map known from `start` up to `end`, and returns how far it is known. */
  blocks(inode: CachedInode, start: number, end: number): number {
    const known = inode.blocks.knownUntil(start);
    if (known >= end) return known;
    throw this.fetch(inode, async () => {
      inode.blocks.absorb(await this.link.call(blocksMethod, { ino: inode.ino, start: known, limit: FETCHED_BLOCKS }));
    });
  }

  /** A need to read from the manager into the inode's cache. */
  fetch(inode: CachedInode, read: () => Promise<void>): Need {
    return new Need(async () => {
      const { weight } = inode;
      inode.fetches++;
      try {
        await read();
      } finally {
        inode.fetches--;
      }
      this.cache.grew(Math.max(0, inode.weight - weight));
    });
  }

  /** Every operation that changes something asks for this first. */
  room(): void {
    const { gate } = this.limits;
    if (!gate.isOpen) throw new Need(() => gate.waitUntil(() => gate.isOpen), 0);
    if (!this.journal.hasRoom()) throw new Need(() => this.journal.waitForRoom(), 0);
  }

  /** Every operation that reads a file or lists a directory asks for this first. */
  leaveToRead(): void {
    const { gate } = this.limits;
    if (gate.suspension === 'all') throw new Need(() => gate.waitUntil(() => gate.suspension !== 'all'), 0);
  }

  /** The account that pays for the file's new data, once it has the bytes. */
  credit(inode: CachedInode, bytes: number, replacing: boolean): CreditAccount {
    const { space } = this.limits;
    const placement = this.placementOf(inode);
    const state = bytes > 0 ? this.pools.stateOf(placement) : 'ready';
    if (state === 'closed') throw new RpcError('no-space', 'too few failure groups of the pool take new data');
    if (state === 'down') {
      const isBack = (): boolean => this.pools.stateOf(placement) !== 'down';
      throw new Need(() => this.waitForCluster(isBack, 'too few disks of the pool are up'), 0);
    }
    const account = space.account(placement);
    if (!account.has(bytes)) throw new Need(() => space.obtainCredit(account, bytes, replacing));
    return account;
  }

  /** Pays the owners' quotas for the growth of a file's allocation, so it is an operation's last need. */
  charge({ record }: CachedInode, addedBytes: number): void {
    this.takeShares(record, addedBytes, 0);
  }

  /** Likewise for an inode that changes hands. */
  chargeNewOwners({ record }: CachedInode, uid: number, gid: number): void {
    if (uid === record.uid && gid === record.gid) return;
    this.takeShares({ uid, gid, fileset: record.fileset }, record.allocatedBytes, 1, record);
  }

  placementOf({ record }: CachedInode): Placement {
    return effectivePlacement(this.context.cluster.config(), this.context.fileSystem(), record);
  }

  /** Makes a new inode, so it is an operation's last need. */
  createInode(record: InodeRecord): CachedInode {
    // An inode whose number was leased after a snapshot costs that snapshot nothing.
    if (this.lastSnapshot !== this.catalog.record.lastSnapshot) this.inos.discard();
    this.lastSnapshot = this.catalog.record.lastSnapshot;
    if (this.inos.isEmpty) throw new Need(() => this.inos.refill());
    this.takeShares(record, record.allocatedBytes, 1);
    if (!this.limits.inodes.take()) throw new Need(() => this.limits.inodes.obtain());
    const inode = this.cache.bear(this.inos.take(), record);
    this.journal.create(inode);
    return inode;
  }

  /** Never the same twice, so that every change shows in the times. */
  now(): Timestamp {
    const wallMs = this.context.runtime.clock.wallMs();
    this.lastTime = wallMs === this.lastWallMs ? nanosecondAfter(this.lastTime) : timeFromMs(wallMs);
    this.lastWallMs = wallMs;
    return this.lastTime;
  }

  /** Updates the access time as `relatime` does. */
  noteAccess(inode: CachedInode): void {
    const { atime, mtime, ctime } = inode.record;
    const fresh = compareTimes(atime, mtime) > 0 && compareTimes(atime, ctime) > 0;
    if (fresh && atime.seconds + DAY_SECONDS > this.context.runtime.clock.wallMs() / 1000) return;
    if (this.context.fileSystem().suppressAtime || !this.limits.gate.isOpen) return;
    // That of a protected inode is its expiration time.
    if (isProtected(inode.record)) return;
    if (isFrozen(inode.ino) || this.catalog.restoring.has(inode.record.fileset)) return;
    const now = this.now();
    const advances = compareTimes(now, mtime) > 0 && compareTimes(now, ctime) > 0;
    if (advances && this.journal.hasRoom()) this.journal.access(inode, now);
  }

  private takeShares(owners: Ownership, bytes: number, inodes: number, former?: Ownership): void {
    const obtain = this.maintaining ? undefined : this.limits.quotas.take(owners, bytes, inodes, former);
    if (obtain) throw new Need(obtain);
  }

  private attempt<T>(operation: () => T, waits: Waits): T {
    this.touched.length = 0;
    if (this.ended || this.context.cluster.leaseLeftMs() <= 0) throw new Need(() => this.waitForLease(), 0);
    this.waits = waits;
    this.token(CATALOG_TOKEN, READ);
    return operation();
  }

  private pause(): Need {
    return new Need(() => sleep(this.context.runtime.clock, BARRED_PAUSE_MS), 0);
  }

  private async runWithWaits<T>(operation: () => T, first: Need): Promise<T> {
    const { tokens } = this.cache;
    const { clock } = this.context.runtime;
    const deadline = clock.now() + settingsOf(this.context.cluster.config()).callTimeoutMs;
    const pins = new Set<ObjectId>();
    const waits: Waits = { pins, gone: new Set() };
    try {
      for (let need = first; clock.now() < deadline; ) {
        for (const id of this.touched) {
          if (id >= need.pinsBelow || pins.has(id)) continue;
          pins.add(id);
          tokens.pin(id);
        }
        for (const id of pins) if (id >= need.pinsBelow && pins.delete(id)) tokens.unpin(id);
        try {
          await need.satisfy(waits);
          return this.attempt(operation, waits);
        } catch (error) {
          if (hasCode(error, 'barred')) need = this.pause();
          else if (error instanceof Need) need = error;
          else throw error;
        }
      }
      throw new RpcError('timeout', 'the operation could not get all that it needs in time');
    } finally {
      for (const id of pins) tokens.unpin(id);
    }
  }

  private waitForLease(): Promise<void> {
    return this.waitForCluster(
      () => this.context.cluster.leaseLeftMs() > 0,
      'this node has no lease: quorum may be lost',
    );
  }

  private async waitForCluster(condition: () => boolean, complaint: string): Promise<void> {
    const { callTimeoutMs } = settingsOf(this.context.cluster.config());
    const inTime = await this.clusterChanged.until(() => this.ended || condition(), callTimeoutMs);
    if (this.ended) throw new RpcError('fenced', 'the session has ended');
    if (!inTime) throw new RpcError('timeout', complaint);
  }
}
