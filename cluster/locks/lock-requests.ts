import type { ClaimedFile } from './claimed-file.js';
import type { RealLock } from './lock.js';

/** A call that could not be answered at once. */
export interface LockRequest {
  readonly mode: 'test' | 'try' | 'wait';
  readonly file: ClaimedFile;
  readonly handle: number;
  readonly lock: RealLock;
  readonly sinceMs: number;
  /** It has a question out to the manager. */
  asking: boolean;
  /** Only a test resolves with a conflict. */
  resolve(conflict: RealLock | undefined): void;
  reject(error: unknown): void;
}

const NONE: ReadonlySet<LockRequest> = new Set();

/** The unanswered requests of one node, in order of arrival. */
export class LockRequests {
  private readonly requests = new Set<LockRequest>();
  private readonly byFile = new Map<ClaimedFile, Set<LockRequest>>();
  private readonly byOwner = new Map<bigint, Set<LockRequest>>();

  get all(): ReadonlySet<LockRequest> {
    return this.requests;
  }

  on(file: ClaimedFile): ReadonlySet<LockRequest> {
    return this.byFile.get(file) ?? NONE;
  }

  add(request: LockRequest): void {
    const { file, lock } = request;
    this.requests.add(request);
    this.byFile.set(file, (this.byFile.get(file) ?? new Set()).add(request));
    this.byOwner.set(lock.owner, (this.byOwner.get(lock.owner) ?? new Set()).add(request));
  }

  delete(request: LockRequest): void {
    this.requests.delete(request);
    deleteFrom(this.byFile, request.file, request);
    deleteFrom(this.byOwner, request.lock.owner, request);
  }

  /** Whether waiting for `lock` would close a cycle of owners of posix locks on this node, over any inodes. */
  wouldDeadlock(file: ClaimedFile, lock: RealLock): boolean {
    if (lock.kind !== 'posix') return false;
    const awaited = new Set<bigint>();
    for (const { owner } of file.table.conflicts(lock)) awaited.add(owner);
    // The loop also visits the owners that it adds.
    for (const blocker of awaited) {
      for (const request of this.byOwner.get(blocker) ?? NONE) {
        if (request.mode !== 'wait' || request.lock.kind !== 'posix') continue;
        for (const { owner } of request.file.table.conflicts(request.lock)) awaited.add(owner);
      }
    }
    return awaited.has(lock.owner);
  }
}

function deleteFrom<Key>(index: Map<Key, Set<LockRequest>>, key: Key, request: LockRequest): void {
  const requests = index.get(key);
  requests?.delete(request);
  if (requests?.size === 0) index.delete(key);
}
