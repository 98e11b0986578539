import type { LockKind, LockRange, LockType } from './locks.generated.js';

/** The `end` of a lock that reaches to the end of the file, however that grows. */
export const END_OF_FILE: bigint = 2n ** 63n - 1n;

export interface Lock {
  /** `posix` covers `fcntl` and OFD locks. The two kinds never conflict. */
  readonly kind: LockKind;
  readonly type: LockType | 'unlock';
  /** Means something on one node only. 0 for a lock of another node. */
  readonly owner: bigint;
  /** 0 for a lock of another node. */
  readonly pid: number;
  readonly start: bigint;
  /** Inclusive. */
  readonly end: bigint;
}

/** A lock that is held or wanted, as opposed to an unlock. */
export interface RealLock extends Lock {
  readonly type: LockType;
}

export class LockError extends Error {
  constructor(
    readonly code: 'EAGAIN' | 'EINTR' | 'EDEADLK' | 'ENOLCK',
    message: string,
  ) {
    super(message);
  }
}

export function isReal(lock: Lock): lock is RealLock {
  return lock.type !== 'unlock';
}

/** Whether two different owners could not hold both. */
export function conflicts(a: LockRange, b: LockRange): boolean {
  return (
    a.kind === b.kind && (a.type === 'exclusive' || b.type === 'exclusive') && a.start <= b.end && b.start <= a.end
  );
}
