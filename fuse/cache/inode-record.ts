import type { Ino } from '../file-system.js';
import type { CachedNames } from './cached-names.js';
import type { CachedPages } from './cached-pages.js';

/** The kernel rounds a time-out up to its ticks, and starts it only when the calling thread next runs. */
export const TIMEOUT_SLACK_MS = 50;
/** Quiet times shorter than this count as none: the inode is changing hands, and caching would only cost. */
const MIN_QUIET_MS = 50;

export const NEVER = Number.NEGATIVE_INFINITY;

/**
 * What the kernel may hold of one inode. Times are those of `performance.now`. Without a record, the kernel holds no
 * valid attributes, ACLs or names, and perhaps stale pages that no handle can reach.
 */
export class InodeRecord {
  /** Lookups since this record was made, less the forgotten ones: never more than the kernel's count. */
  lookups = 0;
  mayOpenUntil: number = NEVER;
  attributesUntil: number = NEVER;
  contendedAt: number = NEVER;
  aclCached = false;
  /** Whether the mode last seen has setuid or setgid. */
  setId = false;
  /** Made by `O_TMPFILE`, and not linked yet. */
  awaitsName = false;
  /** The directories in which the kernel may have a valid name for this inode. */
  parents: Ino[] | undefined = undefined;
  /** Set while stale names or pages are being dropped. GETATTR waits for it. */
  gate: Promise<void> | undefined = undefined;
  names: CachedNames | undefined = undefined;
  pages: CachedPages | undefined = undefined;

  constructor(readonly ino: Ino) {}

  /** The longest time-out that the inode's recent history allows. */
  quietMs(now: number): number {
    const quietMs = now - this.contendedAt;
    return this.gate || quietMs < MIN_QUIET_MS ? 0 : quietMs;
  }

  closeGateUntil(work: Promise<void>): void {
    const gate: Promise<void> = Promise.all([this.gate, work]).then(() => {
      if (this.gate === gate) this.gate = undefined;
    });
    this.gate = gate;
  }
}
