/**
 * Who holds which tokens, and who waits. A pure core: calls in, effects out.
 *
 * What the table records for a holder is never less than what that holder believes. Requests for one object are served
 * in order, and nothing on an object is granted while a revoke on it is unanswered.
 */
import type { Holder } from '../session/links.js';
import { allowsCaching, conflicts, covers, EXCLUSIVE, LAST_BLOCK, type ObjectId, writeToken } from './token.js';
import type { Revoke, Token } from './tokens.generated.js';

export interface TokenRequest<Tag> {
  readonly holder: Holder;
  readonly wanted: Token;
  /** Only revoke what conflicts; grant nothing. */
  readonly clearOnly: boolean;
  readonly tag: Tag;
}

export interface Holding {
  readonly holder: Holder;
  token: Token;
  stamp: number;
}

export type TokenEffect<Tag> =
  | { readonly kind: 'revoke'; readonly holder: Holder; readonly revoke: Revoke }
  | { readonly kind: 'grant'; readonly tag: Tag; readonly id: ObjectId; readonly token: Token; readonly stamp: number }
  /** A request that ended without a grant: it was `clearOnly`, replaced, or withdrawn. */
  | { readonly kind: 'dismiss'; readonly tag: Tag }
  /** Nobody holds or wants the object any more. */
  | { readonly kind: 'unused'; readonly id: ObjectId };

interface Contest<Tag> {
  queue: TokenRequest<Tag>[];
  readonly revoking: Set<Holder>;
}

export class TokenTable<Tag> {
  private readonly holdings = new Map<ObjectId, Holding[]>();
  private readonly contests = new Map<ObjectId, Contest<Tag>>();
  private effects: TokenEffect<Tag>[] = [];
  private lastStamp = 0;

  takeEffects(): TokenEffect<Tag>[] {
    const { effects } = this;
    this.effects = [];
    return effects;
  }

  isUsed(id: ObjectId): boolean {
    return this.holdings.has(id) || this.contests.has(id);
  }

  inUse(): ObjectId[] {
    return [...this.holdings.keys(), ...[...this.contests.keys()].filter((id) => !this.holdings.has(id))];
  }

  holdingsOf(id: ObjectId): readonly Holding[] {
    return this.holdings.get(id) ?? [];
  }

  /** Those that have yet to answer a revoke. */
  revokingFrom(id: ObjectId): Holder[] {
    return [...(this.contests.get(id)?.revoking ?? [])];
  }

  /** Records a token that the holder already has: declared to a new manager, or born with its inode. */
  adopt(holder: Holder, id: ObjectId, token: Token): void {
    if (!this.find(id, holder)) this.holdings.set(id, [...this.holdingsOf(id), { holder, token, stamp: 0 }]);
  }

  /** A holder's new request takes the place of its earlier one. */
  request(id: ObjectId, request: TokenRequest<Tag>): void {
    const contest = this.contests.get(id) ?? { queue: [], revoking: new Set() };
    this.contests.set(id, contest);
    const index = contest.queue.findIndex(
      (old) => old.holder === request.holder && old.clearOnly === request.clearOnly,
    );
    const replaced = contest.queue[index];
    if (replaced) this.effects.push({ kind: 'dismiss', tag: replaced.tag });
    contest.queue[replaced ? index : contest.queue.length] = request;
    this.advance(id);
  }

  /** Grants only if nobody has to wait or give way. */
  tryGrant(id: ObjectId, holder: Holder, wanted: Token): Holding | undefined {
    if (this.contests.has(id) || this.obstacles(id, holder, wanted).length > 0) return undefined;
    return this.grant(id, holder, wanted);
  }

  revoked(id: ObjectId, holder: Holder, kept: Token): void {
    if (!this.contests.get(id)?.revoking.delete(holder)) return;
    const holding = this.find(id, holder);
    if (holding && kept.mode !== 'none') holding.token = kept;
    else this.remove(id, holder);
    this.advance(id);
  }

  /** The holder neither has nor wants a token. */
  release(id: ObjectId, holder: Holder): void {
    this.remove(id, holder);
    const contest = this.contests.get(id);
    if (contest) {
      for (const { holder: asker, tag } of contest.queue) {
        if (asker === holder) this.effects.push({ kind: 'dismiss', tag });
      }
      contest.queue = contest.queue.filter((request) => request.holder !== holder);
    }
    this.advance(id);
  }

  /** The holder's session has ended. */
  drop(holder: Holder): void {
    for (const id of new Set([...this.holdings.keys(), ...this.contests.keys()])) {
      this.contests.get(id)?.revoking.delete(holder);
      this.release(id, holder);
    }
  }

  private advance(id: ObjectId): void {
    const contest = this.contests.get(id);
    while (contest && contest.revoking.size === 0) {
      const request = contest.queue[0];
      if (!request) {
        this.contests.delete(id);
        break;
      }
      const { holder, wanted, tag } = request;
      for (const obstacle of this.obstacles(id, holder, wanted)) {
        contest.revoking.add(obstacle.holder);
        const room = obstacle.holder === holder ? EXCLUSIVE : wanted;
        this.effects.push({
          kind: 'revoke',
          holder: obstacle.holder,
          revoke: { id, stamp: obstacle.stamp, wanted: room },
        });
      }
      if (contest.revoking.size > 0) break;
      contest.queue.shift();
      if (request.clearOnly) this.effects.push({ kind: 'dismiss', tag });
      else {
        const { token, stamp } = this.grant(id, holder, wanted);
        this.effects.push({ kind: 'grant', tag, id, token, stamp });
      }
    }
    if (!this.isUsed(id)) this.effects.push({ kind: 'unused', id });
  }

  /** A writer among writers knows only part of the inode, so it too must give up its token to get another. */
  private obstacles(id: ObjectId, holder: Holder, wanted: Token): Holding[] {
    return this.holdingsOf(id).filter(({ holder: other, token }) =>
      other === holder ? token.mode === 'write' && !covers(token, wanted) : conflicts(token, wanted),
    );
  }

  private grant(id: ObjectId, holder: Holder, wanted: Token): Holding {
    this.adopt(holder, id, { ...wanted, mode: 'none' });
    const holding = this.find(id, holder) as Holding;
    if (!covers(holding.token, wanted))
      holding.token = wanted.mode === 'write' ? this.widest(id, holder, wanted) : wanted;
    holding.stamp = ++this.lastStamp;
    return holding;
  }

  /** All the room around a wanted range that no other writer has. */
  private widest(id: ObjectId, holder: Holder, wanted: Token): Token {
    const others = this.holdingsOf(id).filter((other) => other.holder !== holder && allowsCaching(other.token));
    if (others.length === 0) return EXCLUSIVE;
    let [start, end] = [0, LAST_BLOCK];
    for (const { token } of others) {
      if (token.end <= wanted.start) start = Math.max(start, token.end);
      else end = Math.min(end, token.start);
    }
    return writeToken(start, end);
  }

  private find(id: ObjectId, holder: Holder): Holding | undefined {
    return this.holdings.get(id)?.find((holding) => holding.holder === holder);
  }

  private remove(id: ObjectId, holder: Holder): void {
    if (!this.find(id, holder)) return;
    const rest = this.holdingsOf(id).filter((holding) => holding.holder !== holder);
    if (rest.length > 0) this.holdings.set(id, rest);
    else this.holdings.delete(id);
  }
}
