import { RpcError } from '../rpc/method.js';
import type { Clock, Timer } from '../runtime/runtime.js';
import type { Holder, HolderLink } from '../session/links.js';
import { conflicts, END_OF_FILE } from './lock.js';
import { PARK_MS, TRIM } from './lock-methods.js';
import type { ClaimReply, ClaimRequest, LockRange } from './locks.generated.js';

/** For this long after a conflict, nodes get exactly what they ask for. */
const CONTENDED_MS = 5000;
const MAX_QUEUED_TURNS = 16_384;
const EVERYTHING: readonly LockRange[] = [
  { kind: 'posix', type: 'exclusive', start: 0n, end: END_OF_FILE },
  { kind: 'flock', type: 'exclusive', start: 0n, end: END_OF_FILE },
];

interface HeldClaim {
  /** The holder's locks at its last trim, and the grants since. */
  ranges: LockRange[];
  /** The grants that the holder may not have seen yet. */
  stamps: number[];
}

interface Petition extends ClaimRequest {
  readonly holder: Holder;
  readonly arrivedAtMs: number;
  timer?: Timer;
  resolve(reply: ClaimReply): void;
  reject(error: unknown): void;
}

const blocks = (claim: HeldClaim, { range }: Petition): boolean => claim.ranges.some((held) => conflicts(held, range));
const waitingSinceMs = (petition: Petition): number => petition.arrivedAtMs - petition.waitedMs;

/**
 * The claims on one inode, at the manager. Trims and grants happen in turns, one after the other, so that no grant is
 * made while a trim is out.
 *
 * A waiter is woken by the grant itself, and the longest waiter goes first. A node that unlocks and locks again
 * therefore finds the range handed on already.
 */
export class FileArbiter {
  private readonly claims = new Map<Holder, HeldClaim>();
  private readonly unanswered = new Set<Petition>();
  /** The petitions that have had their turn, or have it now, longest waiter first. */
  private readonly line: Petition[] = [];
  private lastTurn: Promise<void> = Promise.resolve();
  private turns = 0;
  private contendedAtMs = Number.NEGATIVE_INFINITY;

  /** `onEmpty` says that there is nothing left to remember. */
  constructor(
    private readonly ino: number,
    private readonly link: HolderLink,
    private readonly clock: Clock,
    private readonly onEmpty: () => void,
  ) {}

  claim(holder: Holder, request: ClaimRequest): Promise<ClaimReply> {
    this.checkRoom();
    return new Promise((resolve, reject) => {
      const petition: Petition = { ...request, holder, arrivedAtMs: this.clock.now(), resolve, reject };
      this.unanswered.add(petition);
      this.takeTurn(() => this.decide(petition)).catch((error) => this.remove(petition).reject(error));
    });
  }

  /** Trims the holder's claim, and hands on what comes free. */
  reclaim(holder: Holder): Promise<void> {
    this.checkRoom();
    return this.takeTurn(async () => {
      await this.trim(holder);
      this.grantWhatIsFree();
    });
  }

  /** Replaces the holder's claim. */
  declare(holder: Holder, ranges: readonly LockRange[]): void {
    const hadClaim = this.claims.delete(holder);
    if (ranges.length > 0) this.claims.set(holder, { ranges: [...ranges], stamps: [] });
    if (hadClaim && this.line.length > 0) void this.takeTurn(async () => void this.grantWhatIsFree());
    this.reportIfEmpty();
  }

  drop(holder: Holder): void {
    for (const petition of this.unanswered) {
      if (petition.holder === holder) this.remove(petition).reject(new RpcError('fenced', 'the session has ended'));
    }
    this.declare(holder, []);
  }

  private checkRoom(): void {
    if (this.turns >= MAX_QUEUED_TURNS) throw new RpcError('busy', `too many lock requests for inode ${this.ino}`);
  }

  private takeTurn(work: () => Promise<void>): Promise<void> {
    this.turns++;
    const turn = this.lastTurn.then(work);
    const end = (): void => {
      this.turns--;
      this.reportIfEmpty();
    };
    this.lastTurn = turn.then(end, end);
    return turn;
  }

  private async decide(petition: Petition): Promise<void> {
    if (!this.unanswered.has(petition)) return;
    const { holder, range } = petition;
    const ahead = this.line.findLastIndex((other) => waitingSinceMs(other) <= waitingSinceMs(petition));
    this.line.splice(ahead + 1, 0, petition);
    let stale = this.blockersOf(petition);
    if (stale.length > 0) this.contendedAtMs = this.clock.now();
    // The asker may have let go of what others wait for, and its notice may be lost or late.
    const own = this.claims.get(holder);
    if (own && this.line.some((other) => other.holder !== holder && blocks(own, other))) stale.push(holder);
    // A denial must name a real lock, so whoever is granted something meanwhile is trimmed again.
    const exact = new Set<Holder>();
    do {
      for (const result of await Promise.allSettled(stale.map((other) => this.trim(other)))) {
        if (result.status === 'rejected') throw result.reason;
      }
      for (const other of stale) exact.add(other);
      for (const other of this.grantWhatIsFree()) exact.delete(other);
      if (!this.unanswered.has(petition)) return;
      stale = this.blockersOf(petition).filter((other) => !exact.has(other));
    } while (stale.length > 0);
    if (petition.wait) return this.park(petition);
    const held = this.blockersOf(petition).flatMap((other) => (this.claims.get(other) as HeldClaim).ranges);
    this.remove(petition).resolve({ granted: [], watch: false, conflict: held.find((one) => conflicts(one, range)) });
  }

  private park(petition: Petition): void {
    petition.timer = this.clock.after(Math.max(0, petition.arrivedAtMs + PARK_MS - this.clock.now()), () => {
      this.remove(petition).resolve({ granted: [], watch: false });
      this.reportIfEmpty();
    });
  }

  private blockersOf(petition: Petition): Holder[] {
    const blockers: Holder[] = [];
    for (const [holder, claim] of this.claims) {
      if (holder !== petition.holder && blocks(claim, petition)) blockers.push(holder);
    }
    return blockers;
  }

  private async trim(holder: Holder): Promise<void> {
    const claim = this.claims.get(holder);
    if (!claim) return;
    const watch = this.line.some((petition) => petition.wait && petition.holder !== holder);
    const reply = await this.link.call(holder, TRIM, { ino: this.ino, stamps: claim.stamps, watch });
    if (this.claims.get(holder) !== claim) return;
    if (reply && reply.ranges.length > 0) this.claims.set(holder, { ranges: reply.ranges, stamps: [] });
    else this.claims.delete(holder);
  }

  /** Returns the holders whose claims grew. */
  private grantWhatIsFree(): Holder[] {
    const served: Holder[] = [];
    for (const petition of [...this.line]) {
      if (this.blockersOf(petition).length > 0) continue;
      this.grant(petition);
      served.push(petition.holder);
    }
    return served;
  }

  private grant(petition: Petition): void {
    const { holder, range, stamp, oldestStamp } = petition;
    const claim = this.claims.get(holder) ?? { ranges: [], stamps: [] };
    this.claims.set(holder, claim);
    const isAlone = this.claims.size === 1 && this.clock.now() - this.contendedAtMs > CONTENDED_MS;
    const granted = isAlone ? [...EVERYTHING] : [range];
    if (isAlone) claim.ranges = [...granted];
    else claim.ranges.push(range);
    claim.stamps = [...claim.stamps.filter((earlier) => earlier >= oldestStamp), stamp];
    const watch = this.line.some(
      (other) => other.wait && other.holder !== holder && granted.some((one) => conflicts(one, other.range)),
    );
    this.remove(petition).resolve({ granted, watch });
  }

  private remove(petition: Petition): Petition {
    petition.timer?.cancel();
    this.unanswered.delete(petition);
    const index = this.line.indexOf(petition);
    if (index >= 0) this.line.splice(index, 1);
    return petition;
  }

  private reportIfEmpty(): void {
    if (this.turns === 0 && this.claims.size === 0 && this.unanswered.size === 0) this.onEmpty();
  }
}
