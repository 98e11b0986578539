/**
 * The session's write-behind journal. Operations add to the running transaction; one transaction at a time is sealed,
 * has its data made durable, and is then committed whole. So what a crash loses is always a suffix.
 */
import { settingsOf } from '../../../cluster/membership/settings.js';
import { hasCode, RpcError } from '../../../cluster/rpc/method.js';
import type { Timer } from '../../../cluster/runtime/runtime.js';
import { Signal } from '../../../cluster/runtime/signal.js';
import type { SessionClient } from '../../../cluster/session/session-client.js';
import type { CreditAccount } from '../../../cluster/space/credit-account.js';
import type { ReplicaWriter } from '../../../cluster/space/replica-writer.js';
import type { DiskRuns, Placement } from '../../../cluster/space/space.generated.js';
import type { SpaceClient } from '../../../cluster/space/space-client.js';
import type { Ino, Name } from '../../../fuse/file-system.js';
import { commitMethod } from '../../manager/protocol.js';
import type { Move } from '../../metadata/commands.generated.js';
import type { InodeRecord, Timestamp } from '../../metadata/records.generated.js';
import type { FileSystemContext } from '../../node/context.js';
import { type CachedInode, xattrBytesOf } from '../cache/cached-inode.js';
import { type Block, type OpenExtent, type Piece, takesMore } from '../data/block.js';
import { ExtentWriter, MAX_INLINE_BYTES } from '../data/extent-writer.js';
import { IdPool } from '../id-pool.js';
import type { Qos } from '../qos/qos.js';
import { Transaction } from './transaction.js';

const COMMIT_DELAY_MS = 400;
/** A transaction is sealed at this weight, and operations wait at twice it. It bounds the work of one apply. */
const SEAL_WEIGHT = 512 << 10;
const RECORD_WEIGHT = 160;
const PIECE_WEIGHT = 16;

export interface JournalOptions {
  readonly context: FileSystemContext;
  readonly link: SessionClient;
  readonly space: SpaceClient;
  readonly replicas: ReplicaWriter;
  readonly qos: Qos;
  onCommit(transaction: Transaction): void;
}

export class Journal {
  /** The sequence number of the last transaction that is durable. */
  committed = 0;
  private running = new Transaction(1);
  private readonly writer: ExtentWriter;
  private readonly progressed: Signal;
  private wanted = 0;
  private committing = false;
  private timer: Timer | undefined;
  private failure: Error | undefined;

  constructor(private readonly options: JournalOptions) {
    this.progressed = new Signal(options.context.runtime.clock);
    this.writer = new ExtentWriter(
      options.context.runtime.clock,
      options.replicas,
      new IdPool(options.link, 'extent'),
      options.qos,
      () => this.progressed.notify(),
    );
  }

  hasRoom(): boolean {
    const { pagepoolBytes } = settingsOf(this.options.context.cluster.config());
    return (
      this.running.weight < 2 * SEAL_WEIGHT &&
      this.writer.bufferedBytes < pagepoolBytes / 4 &&
      this.writer.window.isOpen
    );
  }

  async waitForRoom(): Promise<void> {
    // Closed extents are on their way to the disks already; those still open leave with a seal.
    if (this.writer.openBytes > this.writer.bufferedBytes / 2) this.want(this.running.sequence);
    await this.waitUntil(() => this.hasRoom());
  }

  /** Resolves once the given transaction, or else all done so far, is durable. */
  async commit(sequence = this.running.sequence - Number(this.running.weight === 0)): Promise<void> {
    this.want(sequence);
    await this.waitUntil(() => this.committed >= sequence);
  }

  /** Commits what has been done so far without the usual delay. */
  hasten(): void {
    if (this.running.weight > 0) this.wantAfter(0);
  }

  /** For an inode under its exclusive token. */
  update(inode: CachedInode, record: InodeRecord): void {
    const added = xattrBytesOf(record) - (this.running.inodes.has(inode) ? xattrBytesOf(inode.record) : -RECORD_WEIGHT);
    inode.record = record;
    this.running.inodes.add(inode);
    // The record includes what this node added while it was one of several writers.
    this.running.growths.delete(inode.ino);
    this.dirty(inode, Math.max(0, added) + record.target.length);
  }

  create(inode: CachedInode): void {
    this.running.born.push(inode.ino);
    this.update(inode, inode.record);
  }

  /** For an inode that others write too. `time` is absent if the contents stay the same. */
  grow(inode: CachedInode, size: number, addedBytes: number, time: Timestamp | undefined): void {
    const { ino, record } = inode;
    const old = this.running.growths.get(ino);
    const times = time && { mtime: time, ctime: time };
    const allocatedBytes = record.allocatedBytes + addedBytes;
    inode.record = { ...record, ...times, size: Math.max(record.size, size), allocatedBytes };
    const total = addedBytes + (old?.addedBytes ?? 0);
    this.running.growths.set(ino, { ino, size: inode.record.size, addedBytes: total, time: time ?? old?.time });
    this.dirty(inode, old ? 0 : RECORD_WEIGHT);
  }

  /** An access time needs no more than a shared token, and no revoke waits for it. */
  access(inode: CachedInode, atime: Timestamp): void {
    inode.record = { ...inode.record, atime };
    this.running.accesses.push({ ino: inode.ino, ctime: inode.record.ctime, atime });
    this.weigh(RECORD_WEIGHT);
  }

  /** For an inode that must stay as it is, on other nodes, until the running operation's changes are committed. */
  lend(inode: CachedInode): void {
    inode.lentIn = this.running.sequence;
  }

  /** `ino` 0 removes the entry. */
  setEntry(directory: CachedInode, name: Name, ino: Ino, type: number): void {
    const { entries, sequence } = this.running;
    directory.names.change(name, { ino, type, dirtyIn: sequence });
    entries.set(directory.ino, (entries.get(directory.ino) ?? new Map()).set(name, { ino, type }));
    this.dirty(directory, RECORD_WEIGHT + name.length);
  }

  setPieces(inode: CachedInode, block: Block, pieces: readonly Piece[]): void {
    const { blocks, sequence } = this.running;
    const added = pieces.length - (block.dirtyIn === sequence ? block.pieces.length : -RECORD_WEIGHT / PIECE_WEIGHT);
    block.pieces = pieces;
    block.dirtyIn = sequence;
    blocks.add(block);
    this.dirty(inode, PIECE_WEIGHT * Math.max(0, added));
  }

  /** Takes a copy of the data, and returns the piece that the caller must put in the block. */
  append(block: Block, placement: Placement, offset: number, data: Uint8Array, expectedBytes: number): Piece {
    const { blockBytes } = this.options.context.fileSystem();
    if (block.open && !takesMore(block.open, placement, data.length, blockBytes)) this.closeExtent(block);
    const extentOffset = this.writer.append(block, placement, data, expectedBytes, blockBytes);
    const inlineBytes =
      Math.min(extentOffset + data.length, MAX_INLINE_BYTES) - Math.min(extentOffset, MAX_INLINE_BYTES);
    // Even a long extent may end up inline, if most of it is truncated away before it closes.
    this.weigh(inlineBytes + data.length / 1024);
    return { offset, length: data.length, extent: block.open, extentOffset };
  }

  /** Starts writing the block's new data to the disks. */
  closeExtent(block: Block): void {
    const { placement } = block.open as OpenExtent;
    const extent = this.writer.close(block);
    if (!extent) return;
    const stored = this.writer.store(extent, { placement, block }, this.options.context.fileSystem().blockBytes);
    stored.catch(() => {}); // The commit reports it.
    this.running.extents.set(extent, stored);
  }

  spend(account: CreditAccount, bytes: number): void {
    const { spent } = this.running;
    spent.set(account, (spent.get(account) ?? 0) + bytes);
    account.spend(bytes);
    this.weigh(0);
  }

  /** `added` are the runs that this session took for the move. */
  move(move: Move, added: readonly DiskRuns[]): void {
    this.running.moves.push(move);
    this.running.runs.push(...added);
    this.weigh(RECORD_WEIGHT);
  }

  stop(): void {
    this.timer?.cancel();
    this.fail(new RpcError('fenced', 'the session has ended'));
  }

  private dirty(inode: CachedInode, weight: number): void {
    inode.dirtyIn = this.running.sequence;
    this.weigh(weight);
  }

  private weigh(weight: number): void {
    const { running } = this;
    const before = running.weight;
    running.weight += weight || Number(before === 0);
    if (before < SEAL_WEIGHT && running.weight >= SEAL_WEIGHT) this.wantAfter(0);
    else if (before === 0) this.wantAfter(COMMIT_DELAY_MS);
  }

  /** A seal never comes from within an operation, which would split it over two transactions. */
  private wantAfter(delayMs: number): void {
    const { sequence } = this.running;
    this.timer?.cancel();
    this.timer = this.options.context.runtime.clock.after(delayMs, () => this.want(sequence));
  }

  private want(sequence: number): void {
    this.wanted = Math.max(this.wanted, sequence);
    if (!this.committing) void this.commitWanted();
  }

  private async waitUntil(condition: () => boolean): Promise<void> {
    const { callTimeoutMs } = settingsOf(this.options.context.cluster.config());
    await this.progressed.until(() => condition() || this.failure !== undefined, callTimeoutMs);
    if (!condition()) throw this.failure ?? new RpcError('timeout', 'the journal could not be written in time');
  }

  private async commitWanted(): Promise<void> {
    this.committing = true;
    try {
      while (this.committed < this.wanted && !this.failure) await this.commitRunning();
    } catch (error) {
      // A session that cannot commit would sit on its tokens for ever; only its end frees them.
      if (!hasCode(error, 'fenced', 'closed')) this.options.context.onFailure(error as Error);
      this.fail(error as Error);
    }
    this.committing = false;
  }

  private async commitRunning(): Promise<void> {
    const { context, link, space } = this.options;
    const transaction = this.running;
    const { sequence, born, extents } = transaction;
    for (const block of transaction.blocks) if (block.open) this.closeExtent(block);
    const encode = transaction.seal(context.fileSystem().nameSeed);
    this.timer?.cancel();
    this.running = new Transaction(sequence + 1);
    this.progressed.notify();

    await Promise.all(extents.values());
    const commit = { holder: 0, sequence, born, batch: encode() };
    // Those who wait have their own deadlines; acknowledged writes are kept for as long as the session lasts.
    const send = (): Promise<unknown> =>
      link.call(commitMethod, commit).catch((error) => (hasCode(error, 'timeout') ? send() : Promise.reject(error)));
    await send();

    for (const extent of extents.keys()) {
      extent.committed = true;
      for (const copy of extent.record?.copies ?? []) space.release(copy);
    }
    for (const runs of transaction.runs) space.release(runs);
    for (const [account, bytes] of transaction.spent) account.settle(bytes);
    this.committed = sequence;
    this.progressed.notify();
    this.options.onCommit(transaction);
  }

  private fail(error: Error): void {
    this.failure ??= error;
    this.progressed.notify();
  }
}
