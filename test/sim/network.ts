import type { Transport } from '../../cluster/rpc/transport.js';
import type { SimProcess } from './process.js';

/** A network that delivers in order until told to lose, repeat, reorder or cut. */
export class SimNetwork {
  /** Chances per frame. */
  faults = { loss: 0, duplication: 0, reordering: 0 };
  /** The most that a frame is delayed, beyond the base latency. */
  jitterMs = 0.1;
  framesSent = 0;
  /** Until when each of these processes' file data is stuck on the way. */
  readonly jams = new Map<SimProcess, number>();
  private readonly endpoints = new Map();
  private readonly cuts = new Set<string>();
  private readonly lastArrival = new Map<string, number>();

  constructor(private readonly random: () => number) {}

  /** Frames from `from` to `to` vanish. The other direction is untouched. */
  cut(from: number, to: number): void {
    this.cuts.add(`${from}>${to}`);
  }

  mend(from: number, to: number): void {
    this.cuts.delete(`${from}>${to}`);
  }

  isolate(node: number): void {
    for (const other of this.endpoints.keys()) {
      this.cut(node, other);
      this.cut(other, node);
    }
  }

  heal(): void {
    this.cuts.clear();
  }

  /** Replaces the node's earlier process, if any. */
  attach(node: number, process: SimProcess): Transport {
    const endpoint = { node, process, receiver: undefined };
    this.endpoints.set(node, endpoint);
    return {
      send: (to, lane, parts) => this.send(endpoint, to, lane, parts),
      backlogBytes: () => 0,
      listen: (receiver) => {
        endpoint.receiver = receiver;
      },
    };
  }

  private send(sender, to, lane, parts): void {
    const link = `${sender.node}>${to}`;
    if (!sender.process.alive || this.cuts.has(link)) return;
    this.framesSent++;
    const target = this.endpoints.get(to);
    const reportLoss = () => sender.process.schedule(1, () => sender.receiver.lost(to, lane));
    if (!target?.process.alive || this.random() < this.faults.loss) {
      // A refused or reset connection tells the sender; a dead host does not.
      if (this.random() < 0.7) reportLoss();
      return;
    }
    const { now } = sender.process.scheduler;
    const frame = Buffer.concat(parts);
    const deliver = (delayMs, bytes) =>
      target.process.schedule(delayMs, () => target.receiver?.frame(sender.node, lane, bytes));
    const jamMs = lane === 'bulk' ? (this.jams.get(sender.process) ?? 0) - now : 0;
    if (jamMs > 0) return void deliver(jamMs, frame);
    if (this.random() < this.faults.duplication) deliver(this.random() * 3000, Buffer.from(frame));
    if (this.random() < this.faults.reordering) return void deliver(this.random() ** 3 * 3000, frame);
    const arrival = Math.max(
      now + 0.05 + this.random() * this.jitterMs,
      (this.lastArrival.get(link + lane) ?? 0) + 1e-6,
    );
    this.lastArrival.set(link + lane, arrival);
    deliver(arrival - now, frame);
  }
}
