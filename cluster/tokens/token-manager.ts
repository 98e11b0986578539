import { NO_BYTES } from '../rpc/codec.js';
import { RpcError } from '../rpc/method.js';
import { messageOf, type Runtime, sleep } from '../runtime/runtime.js';
import type { Holder, HolderLink } from '../session/links.js';
import {
  acquireMethod,
  EXCLUSIVE,
  NONE,
  type ObjectId,
  prefetchMethod,
  READ,
  releaseMethod,
  revokeManyMethod,
  revokeMethod,
  withdrawMethod,
} from './token.js';
import { TokenTable } from './token-table.js';
import type { Grant, Prefetch, Revoke, Token } from './tokens.generated.js';

/** A prefetch leaves out what cannot be revoked in this time. */
const PREFETCH_WAIT_MS = 100;
const MAX_PARALLEL_REVOKES = 256;
const WITHDRAW_RETRY_MS = 100;

/** What the tokens are about. */
export interface TokenObjects {
  /** Whether tokens on the object may be granted, given whether anyone has one. */
  exists(id: ObjectId, used: boolean): boolean;
  /** Travels with a grant. */
  contents(id: ObjectId): Uint8Array;
  unused(id: ObjectId): void;
}

type Answer = (grant: Grant | undefined) => void;

/** Serves a token table to the sessions of one term. A grant is always replied to in the turn in which it is made. */
export class TokenManager {
  private readonly table = new TokenTable<Answer>();
  private readonly waiting = new Set<Answer>();
  private readonly dropped = new Set<Holder>();
  private readonly bars = new Set<(id: ObjectId) => boolean>();
  /** The manager's own requests pass for those of holders with negative numbers. */
  private lastStandIn: Holder = 0;
  private stopped = false;

  constructor(
    private readonly link: HolderLink,
    private readonly runtime: Runtime,
    private readonly objects: TokenObjects,
  ) {
    link.serve(acquireMethod, ({ id, token }, holder) => this.acquire(holder, id, token));
    link.serve(prefetchMethod, async (request, holder) => ({ grants: await this.prefetch(holder, request) }));
    link.serve(releaseMethod, ({ ids }, holder) => {
      for (const id of ids) this.table.release(id, holder);
      this.act();
      return {};
    });
  }

  isUsed(id: ObjectId): boolean {
    return this.table.isUsed(id);
  }

  inUse(): ObjectId[] {
    return this.table.inUse();
  }

  /**
   * Refuses new requests for these objects with `barred`, until the function that it returns is called. A holder that
   * hears this lets go of its pins before it asks again, so the manager can take tokens back in any order.
   */
  bar(isBarred: (id: ObjectId) => boolean): () => void {
    this.bars.add(isBarred);
    return () => this.bars.delete(isBarred);
  }

  /** Resolves once no holder caches any of the objects, which must be barred or gone. */
  async takeBack(ids: Iterable<ObjectId>): Promise<void> {
    const standIn = --this.lastStandIn;
    const queue = [...new Set(ids)].filter((id) => this.table.isUsed(id));
    const work = async (): Promise<void> => {
      while (queue.length > 0 && !this.stopped) await this.request(standIn, queue.pop() as ObjectId, EXCLUSIVE, true);
    };
    await Promise.all(Array.from({ length: Math.min(queue.length, MAX_PARALLEL_REVOKES) }, work));
    if (this.stopped) throw new RpcError('not-leader', 'this node is no longer the manager');
  }

  /**
   * Like `takeBack`, but resolves with false after the time-out, and then the holders that are late keep their tokens.
   * It is only for an object whose surrender forgets nothing.
   */
  async takeBackWithin(id: ObjectId, timeoutMs: number): Promise<boolean> {
    const standIn = --this.lastStandIn;
    let inTime = true;
    const timer = this.runtime.clock.after(timeoutMs, () => {
      inTime = false;
      this.table.release(id, standIn);
      this.act();
    });
    if (!this.stopped) await this.request(standIn, id, EXCLUSIVE, true);
    timer.cancel();
    if (this.stopped) throw new RpcError('not-leader', 'this node is no longer the manager');
    if (!inTime) await Promise.all(this.table.revokingFrom(id).map((holder) => this.withdraw(holder, id)));
    return inTime;
  }

  adopt(holder: Holder, id: ObjectId, token: Token): void {
    this.table.adopt(holder, id, token);
  }

  drop(holder: Holder): void {
    this.dropped.add(holder);
    this.table.drop(holder);
    this.act();
  }

  stop(): void {
    this.stopped = true;
    for (const answer of this.waiting) answer(undefined);
  }

  private exists(id: ObjectId): boolean {
    return this.objects.exists(id, this.table.isUsed(id));
  }

  private isBarred(id: ObjectId): boolean {
    for (const isBarred of this.bars) if (isBarred(id)) return true;
    return false;
  }

  private async acquire(holder: Holder, id: ObjectId, wanted: Token): Promise<Grant> {
    if (this.isBarred(id)) throw new RpcError('barred', 'the manager is changing this object');
    if (!this.exists(id)) return { id, token: NONE, stamp: 0, contents: NO_BYTES };
    const grant = await this.request(holder, id, wanted, false);
    if (!grant) throw new RpcError('superseded', 'the request for a token was withdrawn');
    return grant;
  }

  private async prefetch(holder: Holder, { ids, upgrade }: Prefetch): Promise<Grant[]> {
    const wanted = upgrade ? EXCLUSIVE : READ;
    // Nodes that write side by side are not disturbed on a guess.
    const yields = upgrade ? 'read' : 'exclusive';
    const blocked = ids.filter((id) =>
      this.table.holdingsOf(id).some((other) => other.holder !== holder && other.token.mode === yields),
    );
    if (blocked.length > 0) {
      const { promise, resolve } = Promise.withResolvers<void>();
      const timer = this.runtime.clock.after(PREFETCH_WAIT_MS, resolve);
      const cleared = blocked.map((id) => this.enqueue(holder, id, wanted, true));
      this.act();
      await Promise.race([promise, Promise.all(cleared)]);
      timer.cancel();
    }
    if (this.stopped || this.dropped.has(holder)) return [];
    return ids.flatMap((id) => {
      const reads = this.table.holdingsOf(id).some((own) => own.holder === holder && own.token.mode === 'read');
      const holding =
        (upgrade ? reads : this.exists(id)) && !this.isBarred(id) && this.table.tryGrant(id, holder, wanted);
      if (!holding) return [];
      const contents = upgrade ? NO_BYTES : this.objects.contents(id);
      return [{ id, token: holding.token, stamp: holding.stamp, contents }];
    });
  }

  private request(holder: Holder, id: ObjectId, wanted: Token, clearOnly: boolean): Promise<Grant | undefined> {
    const answer = this.enqueue(holder, id, wanted, clearOnly);
    this.act();
    return answer;
  }

  /** The caller acts on it. */
  private enqueue(holder: Holder, id: ObjectId, wanted: Token, clearOnly: boolean): Promise<Grant | undefined> {
    return new Promise((resolve) => {
      const tag: Answer = (grant) => {
        this.waiting.delete(tag);
        resolve(grant);
      };
      this.waiting.add(tag);
      this.table.request(id, { holder, wanted, clearOnly, tag });
    });
  }

  private act(): void {
    const revokes = new Map<Holder, Revoke[]>();
    for (const effect of this.table.takeEffects()) {
      if (effect.kind === 'revoke') {
        if (!revokes.get(effect.holder)?.push(effect.revoke)) revokes.set(effect.holder, [effect.revoke]);
      } else if (effect.kind === 'dismiss') effect.tag(undefined);
      else if (effect.kind === 'unused') this.objects.unused(effect.id);
      else {
        const { id, token, stamp } = effect;
        effect.tag({ id, token, stamp, contents: this.objects.contents(id) });
      }
    }
    for (const [holder, some] of revokes) {
      if (some.length === 1) this.revoke(holder, some[0] as Revoke);
      else this.revokeMany(holder, some);
    }
  }

  /** A revoke that is sent again may overtake its withdrawal. */
  private async withdraw(holder: Holder, id: ObjectId): Promise<void> {
    while (this.table.revokingFrom(id).includes(holder)) {
      await this.link.call(holder, withdrawMethod, { ids: [id] });
      await sleep(this.runtime.clock, WITHDRAW_RETRY_MS);
    }
  }

  private revoke(holder: Holder, revoke: Revoke): void {
    this.link
      .call(holder, revokeMethod, revoke)
      .then((kept) => {
        if (!kept || this.stopped) return;
        this.table.revoked(revoke.id, holder, kept);
        this.act();
      })
      .catch((error) => this.report(`token ${revoke.id}`, error));
  }

  private revokeMany(holder: Holder, revokes: Revoke[]): void {
    this.link
      .call(holder, revokeManyMethod, { revokes })
      .then((reply) => {
        if (!reply || this.stopped) return;
        const answers = new Map(reply.kept.map(({ id, token }) => [id, token]));
        for (const revoke of revokes) {
          const kept = answers.get(revoke.id);
          if (kept) this.table.revoked(revoke.id, holder, kept);
          else this.revoke(holder, revoke);
        }
        this.act();
      })
      .catch((error) => this.report(`${revokes.length} tokens`, error));
  }

  /** When the term is over, so is this table; a damaged store ends the term before it throws. */
  private report(what: string, error: unknown): void {
    if (!this.stopped) this.runtime.log.error(`revoking ${what}: ${messageOf(error)}`);
  }
}
