import type { QosClass } from '../../../cluster/membership/file-system-config.generated.js';
import type { Clock } from '../../../cluster/runtime/runtime.js';
import type { QosSample } from './qos.generated.js';

export const INTERVAL_SECONDS = 5;
export const MAX_HISTORY_SECONDS = 999;
const MAX_INTERVALS = Math.ceil(MAX_HISTORY_SECONDS / INTERVAL_SECONDS) + 1;

/** One node's recent I/O. The intervals follow the wall clock, so that those of different nodes can be added. */
export class QosStatistics {
  /** By their end, oldest first. */
  private readonly intervals = new Map<number, QosSample[]>();

  constructor(private readonly clock: Clock) {}

  /** The sample to add to now. */
  current(pool: number, qosClass: QosClass): QosSample {
    const endsAt = this.lastEnd() + INTERVAL_SECONDS;
    let samples = this.intervals.get(endsAt);
    if (!samples) {
      samples = [];
      this.intervals.set(endsAt, samples);
      if (this.intervals.size > MAX_INTERVALS) this.intervals.delete(this.intervals.keys().next().value as number);
    }
    let sample = samples.find((each) => each.pool === pool && each.qosClass === qosClass);
    if (!sample) {
      sample = { pool, qosClass, endsAt, ios: 0, bytes: 0, serviceMs: 0, delayMs: 0 };
      samples.push(sample);
    }
    return sample;
  }

  /** Of the finished intervals that cover so many seconds. */
  recent(seconds: number): QosSample[] {
    const last = this.lastEnd();
    return [...this.intervals].flatMap(([endsAt, samples]) =>
      endsAt <= last && endsAt > last - seconds ? samples : [],
    );
  }

  private lastEnd(): number {
    return Math.floor(this.clock.wallMs() / 1000 / INTERVAL_SECONDS) * INTERVAL_SECONDS;
  }
}
