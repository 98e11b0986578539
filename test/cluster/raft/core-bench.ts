import { RaftCore } from '../../../cluster/raft/core.js';
import { RaftLog } from '../../../cluster/raft/raft-log.js';
import { DEFAULT_TUNING } from '../../../cluster/raft/tuning.js';

/** Bare cores whose messages, writes and time-outs happen only when a test says so. */
export class CoreBench {
  readonly cores = new Map<number, RaftCore>();
  /** Nodes whose writes do not complete. */
  readonly slowDisks = new Set<number>();
  /** Sent and not yet delivered. */
  wire = [];
  readonly snapshots = [];
  private readonly writes = new Map();
  private readonly tuning;
  private draws = 0;

  /** Each node's log is given as the terms of its entries. */
  constructor(logs: number[][], { voters = logs.map((_, index) => index + 1), learners = [], tuning = {} } = {}) {
    this.tuning = { ...DEFAULT_TUNING, ...tuning };
    const term = Math.max(1, ...logs.flat());
    for (const [index, terms] of logs.entries()) this.boot(index + 1, terms, { voters, learners }, term, false);
  }

  core(id: number): RaftCore {
    return this.cores.get(id);
  }

  terms(id: number): number[] {
    return this.core(id)
      .log.entriesAfter(0, Infinity)
      .map((entry) => entry.term);
  }

  wipe(id: number): void {
    this.boot(id, [], { voters: [], learners: [] }, 0, true);
  }

  /** Runs until nothing more happens. Messages that `passes` turns down are taken off the wire and returned. */
  run(passes = (_item) => true) {
    const withheld = [];
    for (this.collect(); this.wire.length > 0; this.collect()) {
      const item = this.wire.shift();
      if (passes(item)) this.core(item.to).receive(item.from, item.message);
      else withheld.push(item);
    }
    return withheld;
  }

  among(...ids: number[]) {
    return ({ from, to }) => ids.includes(from) && ids.includes(to);
  }

  deliver(items, passes?) {
    this.wire.push(...items);
    return this.run(passes);
  }

  tick(id: number, durationMs: number): void {
    for (let elapsedMs = 0; elapsedMs < durationMs; elapsedMs += this.tuning.tickMs) this.core(id).tick();
  }

  heartbeat(id: number, passes?) {
    this.tick(id, this.tuning.heartbeatMs);
    return this.run(passes);
  }

  /** The nodes in `forgetful` lose their loyalty to a leader first, as they would in time. */
  campaign(id: number, passes?, forgetful = []) {
    for (const node of [...forgetful, id]) this.core(node).stepDown();
    this.tick(id, this.tuning.electionMaxMs);
    return this.run(passes);
  }

  propose(id: number, bytes = 1): number {
    return this.core(id).leadership.propose(Buffer.alloc(bytes));
  }

  private boot(id, terms, membership, term, recovering): void {
    const log = new RaftLog(0, 0, { index: 0, membership }, Infinity, undefined);
    for (const entryTerm of terms) log.load({ term: entryTerm });
    const start = { log, term, vote: 0, recovering, stateless: false, commitIndex: 0 };
    // Always close to the longest time-out, yet different each time, for the names of recoveries.
    this.cores.set(id, new RaftCore(id, start, this.tuning, () => 1 - ++this.draws / 1e6));
    this.writes.delete(id);
  }

  private collect(): void {
    for (const [from, core] of this.cores) {
      const send = (items) => this.wire.push(...items.map((item) => ({ from, ...item })));
      for (;;) {
        const { sendNow, write, snapshots } = core.takeEffects();
        send(sendNow);
        this.snapshots.push(...snapshots);
        if (write) this.writes.set(from, write);
        if (!this.writes.has(from) || this.slowDisks.has(from)) break;
        this.completeWrite(from);
      }
    }
  }

  completeWrite(from: number): void {
    this.wire.push(...this.writes.get(from).sendOnceDurable.map((item) => ({ from, ...item })));
    this.writes.delete(from);
    this.core(from).written();
  }
}
