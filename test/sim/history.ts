/**
 * Checks a history against the model. Operations come in rounds; those of a round are concurrent, one per node. The
 * checker keeps every state that some order of them explains. When a session ends uncleanly, any suffix of its
 * operations may be undone, but only if no `fsync` covered them and every other node's results still hold without them.
 */
import { initialState, step } from './model.js';
import { fingerprint } from './model-inodes.js';

function* orders(items) {
  if (items.length === 0) yield [];
  for (const item of items) for (const rest of orders(items.filter((other) => other !== item))) yield [item, ...rest];
}

export class History {
  /** Each has the state `base`, the operations applied since, and the resulting `state`. */
  private worlds;
  private readonly lost = new Set<number>();
  private readonly retired = new Set<number>();
  private readonly rounds = [];

  /** `isDurable` says whether an `fsync` has covered an operation. */
  constructor(
    root: number,
    private readonly isDurable: (operation) => boolean,
  ) {
    const state = initialState(root);
    this.worlds = [{ base: state, since: [], state }];
  }

  /** One of the possible states, to draw sensible operations from. */
  get state() {
    return this.worlds[0].state;
  }

  get possibilities(): number {
    return this.worlds.length;
  }

  /** Whether an inode is gone, short of a restore. Nothing may be asked of it any more, so its contents no longer matter. */
  readonly isRetired = (tag: number): boolean => this.retired.has(tag);

  /** An operation without a `result` may or may not have happened. `hasEnded` is asked about sessions. */
  check(operations, hasEnded: (session: number) => boolean): void {
    const sessionsOf = (some) => new Set(some.map(({ session }) => session));
    const active = sessionsOf(operations);
    const earlier = sessionsOf(this.worlds.flatMap(({ since }) => since));
    const ended = [...new Set([...active, ...earlier])].filter(
      (session) => (active.has(session) || !this.lost.has(session)) && hasEnded(session),
    );
    this.rounds.push([...operations, ...ended.map((session) => ({ ended: session }))]);
    // A loss can be moved up to just after the session's last operation: nobody saw what it undoes.
    for (const session of ended.filter((each) => !active.has(each))) {
      this.lost.add(session);
      this.worlds = this.distinct(this.worlds.flatMap((world) => this.undo(world, session)));
    }
    if (operations.some(({ kind }) => kind === 'restoreSnapshot')) this.retired.clear();
    const next = [];
    for (const order of orders(operations)) {
      let { worlds } = this;
      for (const operation of order) {
        worlds = worlds.flatMap((world) => this.apply(world, operation));
        if (ended.includes(operation.session)) worlds = worlds.flatMap((world) => this.undo(world, operation.session));
      }
      for (const world of worlds) next.push(world);
    }
    if (next.length === 0) throw new Error(this.explain());
    for (const session of ended) this.lost.add(session);
    this.worlds = this.distinct(next);
    const isDead = (tag) => this.worlds.every(({ base, state }) => base.get(tag)?.nlink === 0 && !state.get(tag).nlink);
    for (const tag of this.state.keys()) if (isDead(tag)) this.retired.add(tag);
  }

  private apply(world, operation) {
    const state = step(world.state, operation);
    // Kept on record, an operation that may have failed would succeed once what was in its way is undone.
    if (operation.result === undefined && state === world.state) return [world];
    const applied = state ? [{ base: world.base, since: [...world.since, operation], state }] : [];
    return operation.result === undefined ? [...applied, world] : applied;
  }

  private undo(world, session) {
    const worlds = [world];
    let { since } = world;
    for (const operation of world.since.toReversed()) {
      if (operation.session !== session) continue;
      if (this.isDurable(operation)) break;
      since = since.filter((other) => other !== operation);
      const state = operation.changes && since.reduce((before, each) => before && step(before, each), world.base);
      if (state) worlds.push({ base: world.base, since, state });
    }
    return worlds;
  }

  private distinct(worlds) {
    const mayBeUndone = (operation) =>
      operation.changes && !this.lost.has(operation.session) && !this.isDurable(operation);
    const byKey = new Map();
    for (const world of worlds) {
      const open = world.since.filter(mayBeUndone);
      const key = worlds.length === 1 ? '' : `${this.undoable(world, open)}${fingerprint(world.state, this.isRetired)}`;
      if (byKey.has(key)) continue;
      const settled = open.length === 0 ? world.since.length : world.since.indexOf(open[0]);
      const base = open.length === 0 ? world.state : world.since.slice(0, settled).reduce(step, world.base);
      byKey.set(key, { base, since: world.since.slice(settled), state: world.state });
    }
    return [...byKey.values()];
  }

  /** What undoing would bring back. Equal states may differ in that: a truncation hides the order of earlier writes. */
  private undoable({ base, since }, open): string {
    const parts = [];
    let state = base;
    for (const operation of open.length > 0 ? since : []) {
      const isOther = (tag) => ![operation.at, operation.to, operation.file].includes(tag);
      if (open.includes(operation)) parts.push(operation.id + fingerprint(state, isOther));
      if (operation.changes) state = step(state, operation);
    }
    return parts.sort().join();
  }

  private explain(): string {
    const recent = this.rounds.slice(-12).map((round) => round.map((event) => JSON.stringify(event)).join('\n    '));
    return `no single file system gives these results; the last round fails:\n  - ${recent.join('\n  - ')}`;
  }
}
