/**
 * The advisory locks of one session. A lock within the node's claim, and every unlock, is settled here and at once;
 * for any other, the claim is extended first. `lock-methods.ts` describes the protocol.
 *
 * A method that can answer at once does so, and then it throws rather than rejects. The claims are only as good as
 * the node's lease, which the caller checks.
 */
import { hasCode, RpcError } from '../rpc/method.js';
import { messageOf, type Runtime, type Timer } from '../runtime/runtime.js';
import type { ManagerLink } from '../session/links.js';
import { ClaimedFile } from './claimed-file.js';
import { isReal, type Lock, LockError, type RealLock } from './lock.js';
import { PARK_MS, SURPLUS, TRIM } from './lock-methods.js';
import { type LockRequest, LockRequests } from './lock-requests.js';
import type { LockDeclaration, LockRange } from './locks.generated.js';

/** Per node and file system. Beyond either, calls fail with ENOLCK. */
export const MAX_LOCKS = 65_536;
export const MAX_WAITING_REQUESTS = 4096;
/** A claim without locks is given back after this long. */
export const IDLE_CLAIM_MS = 30_000;
/** With claims on more inodes than this, idle ones go after one `SWEEP_MS`. */
const MANY_FILES = 4096;
/** Longer than the manager parks a request, lest one that was given up be granted after its inode is forgotten. */
const SWEEP_MS = 2 * PARK_MS;
const SWEEP_BATCH_FILES = 1024;
/** A lock that was used this recently is expected to be taken again. */
const HABIT_MS = 1000;

export interface LockClientOptions {
  readonly link: ManagerLink;
  readonly runtime: Runtime;
}

export class LockClient {
  private readonly link: ManagerLink;
  private readonly runtime: Runtime;
  private readonly files = new Map<number, ClaimedFile>();
  private readonly requests = new LockRequests();
  private lockCount = 0;
  private lastStamp = 0;
  private sweeper: Timer | undefined;
  private stopped = false;

  constructor({ link, runtime }: LockClientOptions) {
    this.link = link;
    this.runtime = runtime;
    link.serve(TRIM, (request) => this.files.get(request.ino)?.trim(request) ?? { ranges: [] });
  }

  /** A lock of another owner, on any node, that conflicts with `lock`. */
  test(ino: number, lock: Lock): Promise<Lock | undefined> | Lock | undefined {
    if (!isReal(lock)) return undefined;
    const file = this.use(ino);
    const conflict = file.table.conflict(lock);
    if (conflict || file.covers(lock)) return conflict;
    return this.enqueue('test', file, 0, lock, undefined);
  }

  /** Without `wait`, a conflict is EAGAIN. With it, the call waits until it has the lock, or fails with EINTR on abort. */
  set(ino: number, handle: number, lock: Lock, wait: AbortSignal | undefined): void | Promise<void> {
    if (!isReal(lock)) return this.release(ino, (file) => file.table.apply(lock, handle, this.room));
    const file = this.use(ino);
    const conflict = file.table.conflict(lock);
    if (!conflict && file.covers(lock)) {
      if (this.take(file, handle, lock)) this.advance(file);
      return;
    }
    // As in Linux, a conversion that cannot be had at once costs the old lock.
    if (lock.kind === 'flock') this.release(ino, ({ table }) => table.releaseOwner('flock', lock.owner));
    if (conflict && !wait) throw wouldBlock();
    if (conflict && this.requests.wouldDeadlock(file, lock)) {
      throw new LockError('EDEADLK', 'the holder of the lock waits for the caller');
    }
    if (wait?.aborted) throw interrupted();
    return this.enqueue(wait ? 'wait' : 'try', file, handle, lock, wait).then(() => undefined);
  }

  /** The file is about to be used again. If that went with a lock last time, its claim is fetched meanwhile. */
  anticipate(ino: number): void {
    const file = this.files.get(ino);
    if (!file?.lastTaken || this.stopped || this.runtime.clock.now() - file.usedAtMs >= HABIT_MS) return;
    if (!file.idle || file.covers(file.lastTaken) || this.requests.all.size > 0) return;
    // Whoever then asks for the lock hears of any failure.
    this.enqueue('test', file, 0, file.lastTaken, undefined).catch(() => {});
    file.lastTaken = undefined;
  }

  /** Frees the owner's posix locks, as any close does. */
  releaseOwner(ino: number, owner: bigint): void {
    this.release(ino, ({ table }) => table.releaseOwner('posix', owner));
  }

  /** Frees what was locked through the handle and is still held, and ends its waits with EINTR. */
  releaseHandle(ino: number, handle: number): void {
    const file = this.files.get(ino);
    if (!file) return;
    for (const request of this.requests.on(file)) {
      if (request.mode !== 'test' && request.handle === handle) request.reject(interrupted());
    }
    this.change(file, () => file.table.releaseHandle(handle));
    this.advance(file);
  }

  /** Process ids by handle. Still answers after `stop`, which is when the caller wants to know whose locks were lost. */
  holders(): Map<number, number> {
    return new Map([...this.files.values()].flatMap((file) => file.table.holders()));
  }

  /** Cuts every claim down to the locks that are held, and names those. */
  declare(): LockDeclaration[] {
    const all = [...this.files.values()].map((file) => ({ ino: file.ino, ranges: file.declare() }));
    return all.filter(({ ranges }) => ranges.length > 0);
  }

  /** Waits, and later calls other than unlocks, fail with the `RpcError` `fenced`. */
  stop(): void {
    this.stopped = true;
    this.sweeper?.cancel();
    for (const request of this.requests.all) request.reject(fenced());
  }

  private get room(): number {
    return MAX_LOCKS - this.lockCount;
  }

  private use(ino: number): ClaimedFile {
    if (this.stopped) throw fenced();
    let file = this.files.get(ino);
    if (!file) {
      file = new ClaimedFile(ino, this.link, () => ++this.lastStamp);
      this.files.set(ino, file);
      this.sweepLater();
    }
    file.usedAtMs = this.runtime.clock.now();
    return file;
  }

  /** Every change of a table goes through here. `edit` and this both return whether anything was given up. */
  private change(file: ClaimedFile, edit: (file: ClaimedFile) => boolean): boolean {
    const before = file.table.size;
    const shrank = edit(file);
    this.lockCount += file.table.size - before;
    if (shrank && !this.stopped) {
      file.usedAtMs = this.runtime.clock.now();
      file.locksShrank();
    }
    return shrank;
  }

  private take(file: ClaimedFile, handle: number, lock: RealLock): boolean {
    file.lastTaken = lock;
    return this.change(file, ({ table }) => table.apply(lock, handle, this.room));
  }

  private release(ino: number, edit: (file: ClaimedFile) => boolean): void {
    const file = this.files.get(ino);
    if (file && this.change(file, edit)) this.advance(file);
  }

  private enqueue(
    mode: LockRequest['mode'],
    file: ClaimedFile,
    handle: number,
    lock: RealLock,
    signal: AbortSignal | undefined,
  ): Promise<RealLock | undefined> {
    if (this.requests.all.size >= MAX_WAITING_REQUESTS) {
      throw new LockError('ENOLCK', 'too many lock requests wait on this node');
    }
    return new Promise((resolve, reject) => {
      const abort = (): void => {
        request.reject(interrupted());
        this.advance(file);
      };
      const ending =
        <T>(settle: (outcome: T) => void) =>
        (outcome: T): void => {
          this.requests.delete(request);
          signal?.removeEventListener('abort', abort);
          settle(outcome);
        };
      const request: LockRequest = {
        mode,
        file,
        handle,
        lock,
        sinceMs: this.runtime.clock.now(),
        asking: false,
        resolve: ending<RealLock | undefined>(resolve),
        reject: ending(reject),
      };
      this.requests.add(request);
      signal?.addEventListener('abort', abort);
      this.advance(file);
    });
  }

  /** Answers the requests that can be answered, oldest first, and asks the manager for those that lack only a claim. */
  private advance(file: ClaimedFile): void {
    const requests = this.requests.on(file);
    if (requests.size === 0) return;
    for (let shrank = true; shrank; ) {
      shrank = false;
      for (const request of requests) shrank = this.tryToAnswer(request) || shrank;
    }
    // Of the waiters for one and the same range, only the oldest asks.
    const asked = new Set<string>();
    for (const request of requests) {
      const { kind, type, start, end } = request.lock;
      if (file.table.conflict(request.lock)) continue;
      if (request.mode === 'wait') {
        const key = `${kind} ${type} ${start} ${end}`;
        if (asked.has(key)) continue;
        asked.add(key);
      }
      if (!request.asking) void this.ask(request);
    }
  }

  /** Returns whether a lock was converted downwards, which may let earlier requests in. */
  private tryToAnswer(request: LockRequest): boolean {
    const { mode, file, handle, lock } = request;
    const conflict = file.table.conflict(lock);
    if (conflict) deny(request, conflict);
    if (conflict || !file.covers(lock)) return false;
    try {
      const shrank = mode !== 'test' && this.take(file, handle, lock);
      request.resolve(undefined);
      return shrank;
    } catch (error) {
      request.reject(error);
      return false;
    }
  }

  private async ask(request: LockRequest): Promise<void> {
    const { file, lock, sinceMs } = request;
    const { clock } = this.runtime;
    const wait = request.mode === 'wait';
    const describe = () => ({ range: lock, wait, waitedMs: Math.floor(clock.now() - sinceMs) });
    const use = (conflict: LockRange | undefined): void => {
      if (conflict) deny(request, { ...conflict, owner: 0n, pid: 0 });
      this.advance(file);
    };
    request.asking = true;
    try {
      await this.link.persist(async () => {
        if (this.requests.all.has(request)) await file.extend(describe, use);
      });
    } catch (error) {
      if (!(wait && hasCode(error, 'timeout'))) request.reject(error);
    }
    request.asking = false;
    file.usedAtMs = clock.now();
    this.advance(file);
  }

  private sweepLater(): void {
    if (this.sweeper || this.stopped || this.files.size === 0) return;
    this.sweeper = this.runtime.clock.after(SWEEP_MS, async () => {
      await this.sweep().catch((error) => this.runtime.log.debug(`idle lock claims are kept: ${messageOf(error)}`));
      this.sweeper = undefined;
      this.sweepLater();
    });
  }

  /** An inode is forgotten only once the manager has taken the notice, so that it does not keep the claim for ever. */
  private async sweep(): Promise<void> {
    const usedBeforeMs = this.runtime.clock.now() - (this.files.size > MANY_FILES ? SWEEP_MS : IDLE_CLAIM_MS);
    const isIdle = (file: ClaimedFile): boolean =>
      file.idle && file.usedAtMs < usedBeforeMs && this.requests.on(file).size === 0;
    const idle = [...this.files.values()].filter(isIdle);
    while (idle.length > 0 && !this.stopped) {
      const batch = idle.splice(0, SWEEP_BATCH_FILES);
      await this.link.attempt(SURPLUS, () => ({ inos: batch.map(({ ino }) => ino) }));
      for (const file of batch) if (isIdle(file)) this.files.delete(file.ino);
    }
  }
}

/** A waiter stays. */
function deny(request: LockRequest, conflict: RealLock): void {
  if (request.mode === 'test') request.resolve(conflict);
  if (request.mode === 'try') request.reject(wouldBlock());
}

function wouldBlock(): LockError {
  return new LockError('EAGAIN', 'another owner holds a conflicting lock');
}

function interrupted(): LockError {
  return new LockError('EINTR', 'the wait for the lock was interrupted');
}

function fenced(): RpcError {
  return new RpcError('fenced', 'the session has ended, and its locks with it');
}
