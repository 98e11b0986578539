/** Counts what a simulated cluster sends and flushes. A call counts once, with its reply, even one to the node itself. */
import type { SimCluster } from '../sim/cluster.js';
import { add, type Counts } from './budget.js';

/** Outlasts what follows a call unasked: the journal's commit, compaction, deletions and the writing of the state. */
const SETTLE_MS = 4000;

export interface Reading {
  /** Calls by method, and `raft.entries`: the appends that carry entries to a follower. */
  readonly messages: Counts;
  /** Flushes of disks, logs and states on all nodes together, and the KiB read from and written to disks. */
  readonly storage: Counts;
  /** Per second, what is also sent when nobody works: lease renewals, and appends without entries. */
  readonly background: Counts;
}

export class Meter {
  private messages: Counts = {};
  private background: Counts = {};
  private diskKiB: Counts = {};

  constructor(private readonly cluster: SimCluster) {
    for (const host of cluster.hosts) {
      const { rpc } = host.node;
      for (const way of ['call', 'notify']) {
        const send = rpc[way].bind(rpc);
        rpc[way] = (to, method, request, ...rest) => {
          this.note(method.name, request);
          return send(to, method, request, ...rest);
        };
      }
      host.onDiskWrite = (_offset, length) => add(this.diskKiB, 'KiB written', length / 1024);
      if (host.device) host.device.onRead = (length) => add(this.diskKiB, 'KiB read', length / 1024);
    }
  }

  /** All that the work causes, be it after its end, and nothing that earlier work caused. */
  async measure(work: () => Promise<unknown>): Promise<Reading> {
    const { cluster } = this;
    await cluster.sleep(SETTLE_MS);
    [this.messages, this.background, this.diskKiB] = [{}, {}, {}];
    const [flushedBefore, startMs] = [this.flushes(), cluster.scheduler.now];
    await work();
    await cluster.sleep(SETTLE_MS);
    const storage = { ...this.diskKiB };
    for (const [name, count] of Object.entries(this.flushes())) add(storage, name, count - (flushedBefore[name] ?? 0));
    const seconds = (cluster.scheduler.now - startMs) / 1000;
    const rates = Object.entries(this.background).map(([name, count]) => [name, count / seconds]);
    return { messages: { ...this.messages }, storage, background: Object.fromEntries(rates) };
  }

  private note(method: string, request): void {
    if (method === 'membership.ask') add(this.background, 'renewals');
    else if (!method.endsWith('.raft')) add(this.messages, method.replace(/^fs\d+\//, ''));
    else if (request.append?.entries.length === 0) add(this.background, 'heartbeats');
    else if (!request.appendReply) add(this.messages, request.append ? 'raft.entries' : 'raft.election');
  }

  private flushes(): Counts {
    const flushes = {};
    for (const { stores, device } of this.cluster.hosts) {
      add(flushes, 'disk flushes', device?.counts.flushes ?? 0);
      for (const [name, count] of stores.writes) add(flushes, `${name.split('-').at(-1)} flushes`, count);
    }
    return flushes;
  }
}
