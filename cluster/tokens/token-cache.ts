/**
 * The tokens that one session holds.
 *
 * An operation that runs without waiting only checks that its tokens are `usable`. One that must wait pins those it
 * already has, in ascending order of id so that no two nodes can wait for each other; a revoke waits for the pins.
 */
import { RpcError } from '../rpc/method.js';
import { messageOf, type Runtime, sleep } from '../runtime/runtime.js';
import { Signal } from '../runtime/signal.js';
import type { ManagerLink } from '../session/links.js';
import {
  acquireMethod,
  allowsCaching,
  conflicts,
  covers,
  EXCLUSIVE,
  NONE,
  type ObjectId,
  prefetchMethod,
  READ,
  REFERENCE,
  releaseMethod,
  revokeManyMethod,
  revokeMethod,
  withdrawMethod,
} from './token.js';
import type { Grant, Revoke, Token, TokenOnObject } from './tokens.generated.js';

/** A contended token that is in constant use stays this long, so that each hand-over pays for a batch of work. */
const MAX_HOLD_MS = 25;
const HOLD_STEP_MS = 1;
/** A program that has kept at it for a while may be waiting for the CPU, and is not taken for finished at once. */
const MAX_IDLE_STEPS = 4;
const WAIT_STEP_MS = 1000;
const MAX_RELEASE_IDS = 4096;

/** The cache that the tokens protect. */
export interface TokenOwner {
  /** The session may now cache an object of which it had nothing. */
  install(id: ObjectId, contents: Uint8Array): void;
  /** Whether the object will probably be changed here again at once. */
  isBusy(id: ObjectId): boolean;
  /** The part of `held` worth keeping beside `wanted`, or NONE. */
  worthKeeping(id: ObjectId, held: Token, wanted: Token): Token;
  /** Commits what is dirty, then forgets what `kept` does not cover. The token is out of use meanwhile. */
  surrender(id: ObjectId, kept: Token, contended: boolean): Promise<void> | void;
  /** Whether the object must outlive its last name for this node's sake. */
  isReferenced(id: ObjectId): boolean;
}

class Slot {
  token = NONE;
  stamp = 0;
  grantedAt = 0;
  uses = 0;
  pins = 0;
  /** Calls in flight that may bring a grant. */
  requests = 0;
  acquiring = false;
  prefetch: Promise<void> | undefined;
  yielding = false;
  withdrawals = 0;
  /** Ends the wait for a surrender. */
  abandon: (() => void) | undefined;
  changed: Signal | undefined;
}

export class TokenCache {
  private readonly slots = new Map<ObjectId, Slot>();
  private readonly references = new Set<ObjectId>();
  private readonly unreleased = new Set<ObjectId>();
  private releasing: Promise<void> | undefined;
  private declarations = 0;
  private stopped = false;

  constructor(
    private readonly link: ManagerLink,
    private readonly runtime: Runtime,
    private readonly owner: TokenOwner,
  ) {
    link.serve(revokeMethod, (revoke) => this.revoke(revoke));
    link.serve(revokeManyMethod, ({ revokes }) => ({ kept: revokes.flatMap((revoke) => this.revokeAtOnce(revoke)) }));
    link.serve(withdrawMethod, ({ ids }) => {
      for (const id of ids) this.withdraw(id);
      return {};
    });
  }

  /** What a new operation may rely on. With `pinned`, one that has pinned the token. */
  usable(id: ObjectId, pinned = false): Token {
    const slot = this.slots.get(id);
    if (!slot || (slot.yielding && !pinned)) return NONE;
    slot.uses++;
    return slot.token;
  }

  /** A new inode's token. The manager learns of it when the inode is committed. */
  bear(id: ObjectId): void {
    const slot = this.slotOf(id);
    slot.token = EXCLUSIVE;
    slot.grantedAt = this.runtime.clock.now();
  }

  pin(id: ObjectId): void {
    this.slotOf(id).pins++;
  }

  unpin(id: ObjectId): void {
    const slot = this.slotOf(id);
    slot.pins--;
    this.settle(id, slot);
  }

  /** Resolves with the token pinned, or with false if the object no longer exists. */
  hold(id: ObjectId, wanted: Token): Promise<boolean> {
    return this.link.persist(async () => {
      for (;;) {
        const slot = this.slotOf(id);
        if (covers(this.usable(id), wanted)) {
          slot.pins++;
          return true;
        }
        if (slot.yielding || slot.acquiring) {
          const free = await this.signalOf(slot).until(() => !slot.yielding && !slot.acquiring, WAIT_STEP_MS);
          if (!free) throw new RpcError('timeout', `the token of inode ${id} did not come`);
        } else if (!(await this.acquire(id, slot, wanted))) return false;
      }
    });
  }

  /** Tries once for READ tokens on objects that are likely to be needed next, or else to upgrade such tokens. */
  async prefetch(candidates: readonly ObjectId[], upgrade = false): Promise<void> {
    const lacking = [...new Set(candidates)].filter((id) =>
      upgrade ? this.tokenOf(id).mode === 'read' : !allowsCaching(this.tokenOf(id)),
    );
    const unasked = lacking.filter((id) => !this.slots.get(id)?.prefetch);
    if (unasked.length > 0) {
      const prefetch = this.sendPrefetch(unasked, upgrade);
      for (const id of unasked) this.slotOf(id).prefetch = prefetch;
    }
    await Promise.all(new Set(lacking.map((id) => this.slotOf(id).prefetch)));
  }

  /** Gives a token back unasked, unless it is in use. */
  async evict(id: ObjectId): Promise<void> {
    const slot = this.slots.get(id);
    if (!slot || slot.pins > 0 || slot.requests > 0 || slot.yielding) return;
    await this.yield(id, slot, EXCLUSIVE, false);
    this.queueRelease(id);
  }

  /** Gives back the references, all or one, that are no longer needed. */
  dropReferences(ids: Iterable<ObjectId> = this.references): void {
    for (const id of ids) {
      const slot = this.slots.get(id);
      if (slot?.token.mode !== 'reference' || slot.requests > 0 || this.owner.isReferenced(id)) continue;
      slot.token = NONE;
      this.settle(id, slot);
      this.queueRelease(id);
    }
    if (this.unreleased.size > 0) this.releasing ??= this.sendReleases();
  }

  /** Resolves once the manager knows of every token given back so far, or cannot be told. */
  async released(): Promise<void> {
    await this.releasing;
  }

  /** For a new manager, whose stamps start again. */
  declare(): TokenOnObject[] {
    const held: TokenOnObject[] = [];
    this.declarations++;
    for (const [id, slot] of this.slots) {
      slot.stamp = 0;
      if (slot.token.mode !== 'none') held.push({ id, token: slot.token });
    }
    return held;
  }

  stop(): void {
    this.stopped = true;
  }

  private async acquire(id: ObjectId, slot: Slot, wanted: Token): Promise<boolean> {
    slot.acquiring = true;
    slot.requests++;
    try {
      const grant = await this.link.attempt(acquireMethod, () => ({ id, token: wanted }));
      this.accept(grant);
      return grant.token.mode !== 'none';
    } catch (error) {
      // The grant may have been made and lost.
      this.queueRelease(id);
      throw error;
    } finally {
      slot.acquiring = false;
      slot.requests--;
      this.settle(id, slot);
    }
  }

  private async sendPrefetch(ids: ObjectId[], upgrade: boolean): Promise<void> {
    const slots = ids.map((id) => this.slotOf(id));
    for (const slot of slots) slot.requests++;
    try {
      const { grants } = await this.link.attempt(prefetchMethod, () => ({ ids, upgrade }));
      for (const grant of grants) if (!upgrade || allowsCaching(this.tokenOf(grant.id))) this.accept(grant);
    } catch (error) {
      if (!(error instanceof RpcError)) throw error;
    } finally {
      slots.forEach((slot, index) => {
        slot.requests--;
        slot.prefetch = undefined;
        // A grant may have been lost, or an earlier release held back for this request.
        if (slot.token.mode === 'none') this.queueRelease(ids[index] as ObjectId);
        this.settle(ids[index] as ObjectId, slot);
      });
    }
  }

  private accept({ id, token, stamp, contents }: Grant): void {
    const slot = this.slots.get(id);
    if (!slot || slot.yielding || token.mode === 'none' || stamp < slot.stamp || this.stopped) return;
    if (!allowsCaching(slot.token)) this.owner.install(id, contents);
    slot.token = token;
    slot.stamp = stamp;
    slot.grantedAt = this.runtime.clock.now();
  }

  private async revoke({ id, stamp, wanted }: Revoke): Promise<Token> {
    const { clock } = this.runtime;
    const first = this.slots.get(id);
    if (!first) return NONE;
    const { withdrawals } = first;
    if (first.stamp < stamp) await this.waitFor(first, () => first.stamp >= stamp || first.requests === 0);
    // Those who waited for the grant get to use it.
    if (clock.now() - first.grantedAt < MAX_HOLD_MS) await sleep(clock, 0);
    for (let patience = 1; patience > 0 && clock.now() - first.grantedAt < MAX_HOLD_MS; ) {
      if (!this.owner.isBusy(id)) break;
      const { uses } = first;
      await sleep(clock, HOLD_STEP_MS);
      patience = uses === first.uses && first.pins === 0 ? patience - 1 : Math.min(MAX_IDLE_STEPS, patience + 1);
    }
    for (let slot = this.slots.get(id); slot; slot = this.slots.get(id)) {
      if (!slot.yielding) {
        if (conflicts(slot.token, wanted) && first.withdrawals === withdrawals)
          await this.yield(id, slot, wanted, true);
        return slot.token;
      }
      const busy = slot;
      await this.waitFor(busy, () => !busy.yielding);
    }
    return NONE;
  }

  /** Returns nothing if the answer takes time. What it has begun by then, the repeated revoke waits for. */
  private revokeAtOnce({ id, stamp, wanted }: Revoke): TokenOnObject | [] {
    const slot = this.slots.get(id);
    if (!slot) return { id, token: NONE };
    const isNew = slot.stamp < stamp || this.runtime.clock.now() - slot.grantedAt < MAX_HOLD_MS;
    if (isNew || slot.yielding) return [];
    // The repeated revoke meets any failure again, and reports it.
    if (conflicts(slot.token, wanted)) this.yield(id, slot, wanted, true).catch(() => {});
    return slot.yielding || conflicts(slot.token, wanted) ? [] : { id, token: slot.token };
  }

  private withdraw(id: ObjectId): void {
    const slot = this.slots.get(id);
    if (!slot) return;
    slot.withdrawals++;
    slot.abandon?.();
    slot.changed?.notify();
  }

  private async yield(id: ObjectId, slot: Slot, wanted: Token, contended: boolean): Promise<void> {
    const { declarations } = this;
    const { withdrawals } = slot;
    const isWithdrawn = (): boolean => slot.withdrawals !== withdrawals;
    slot.yielding = true;
    try {
      if (slot.pins > 0) {
        await this.waitFor(slot, () => slot.pins === 0 || isWithdrawn());
        // The operation's result must reach the kernel first, or what it hands out would escape the surrender.
        await sleep(this.runtime.clock, 0);
      }
      if (isWithdrawn()) return;
      const shares = slot.token.mode === 'exclusive' && wanted.mode === 'read';
      const kept = shares ? READ : this.owner.worthKeeping(id, slot.token, wanted);
      const surrendered = allowsCaching(slot.token) ? this.owner.surrender(id, kept, contended) : undefined;
      if (surrendered) {
        await new Promise<void>((resolve, reject) => {
          slot.abandon = resolve;
          surrendered.then(resolve, reject);
        });
      }
      if (isWithdrawn()) return;
      slot.token = kept.mode === 'none' && this.owner.isReferenced(id) ? REFERENCE : kept;
      // The answer to this revoke will not reach the new manager, which was told that the token is held.
      if (declarations !== this.declarations) this.queueRelease(id);
    } finally {
      slot.yielding = false;
      slot.abandon = undefined;
      this.settle(id, slot);
    }
  }

  private async waitFor(slot: Slot, condition: () => boolean): Promise<void> {
    while (!(await this.signalOf(slot).until(condition, WAIT_STEP_MS))) {
      if (this.stopped) throw new RpcError('fenced', 'the session has ended');
    }
  }

  private queueRelease(id: ObjectId): void {
    this.unreleased.add(id);
    this.releasing ??= this.sendReleases();
  }

  private async sendReleases(): Promise<void> {
    await sleep(this.runtime.clock, 0);
    while (this.unreleased.size > 0 && !this.stopped) {
      const batch: ObjectId[] = [];
      for (const id of this.unreleased) if (batch.push(id) === MAX_RELEASE_IDS) break;
      for (const id of batch) this.unreleased.delete(id);
      // Requests keep their order, so this cannot undo a later grant as long as none is asked for yet.
      const build = (): { ids: ObjectId[] } => ({ ids: batch.filter((id) => !this.slots.has(id)) });
      try {
        await this.link.persist(() => this.link.attempt(releaseMethod, build));
      } catch (error) {
        this.runtime.log.debug(`could not give back ${batch.length} tokens: ${messageOf(error)}`);
        for (const id of batch) this.unreleased.add(id);
        break;
      }
    }
    this.releasing = undefined;
  }

  private tokenOf(id: ObjectId): Token {
    return this.slots.get(id)?.token ?? NONE;
  }

  private slotOf(id: ObjectId): Slot {
    let slot = this.slots.get(id);
    if (!slot) {
      slot = new Slot();
      this.slots.set(id, slot);
    }
    return slot;
  }

  private signalOf(slot: Slot): Signal {
    slot.changed ??= new Signal(this.runtime.clock);
    return slot.changed;
  }

  /** After any change to a slot: wakes its waiters, and forgets it if it is empty. */
  private settle(id: ObjectId, slot: Slot): void {
    slot.changed?.notify();
    if (slot.token.mode === 'reference') this.references.add(id);
    else this.references.delete(id);
    if (slot.token.mode === 'none' && slot.pins === 0 && slot.requests === 0 && !slot.yielding) this.slots.delete(id);
  }
}
