import '../../cluster/runtime/with-resolvers.js';

/** A seeded generator, uniform in [0, 1): a counter through an integer hash. */
export function seededRandom(seed: number): () => number {
  let state = Math.imul(seed + 1, 0x9e3779b1) >>> 0;
  return () => {
    state = (state + 0x9e3779b9) >>> 0;
    let x = Math.imul(state ^ (state >>> 16), 0x7feb352d);
    x = Math.imul(x ^ (x >>> 15), 0x846ca68b);
    return ((x ^ (x >>> 16)) >>> 0) / 2 ** 32;
  };
}

const earlier = (a, b) => a.at < b.at || (a.at === b.at && a.order < b.order);

/** Simulated time: runs events in order, and lets every promise settle between two of them. */
export class Scheduler {
  now = 0;
  private order = 0;
  private readonly heap = [];

  after(delayMs: number, callback: () => void) {
    const event = { at: this.now + Math.max(0, delayMs), order: this.order++, callback };
    const { heap } = this;
    let index = heap.length;
    for (; index > 0 && earlier(event, heap[(index - 1) >> 1]); index = (index - 1) >> 1) {
      heap[index] = heap[(index - 1) >> 1];
    }
    heap[index] = event;
    return {
      cancel: () => {
        event.callback = undefined;
      },
    };
  }

  /** Runs until the condition holds or `limitMs` have passed, and says which. */
  runUntil(condition: () => boolean, limitMs: number): Promise<boolean> {
    const deadline = this.now + limitMs;
    return new Promise((resolve, reject) => {
      // A tick queued from a microtask runs only after the microtask queue has drained.
      const next = () => queueMicrotask(() => process.nextTick(step));
      let steps = 0;
      const step = () => {
        try {
          if (condition()) return resolve(true);
          while (this.heap.length > 0 && !this.heap[0].callback) this.pop();
          if (this.heap.length === 0 || this.heap[0].at > deadline) {
            this.now = deadline;
            return resolve(false);
          }
          const event = this.pop();
          this.now = event.at;
          event.callback();
          // Node reports unhandled rejections, and ava its progress, only between turns of the event loop.
          if (++steps % 10_000 === 0) setImmediate(next);
          else next();
        } catch (error) {
          reject(error);
        }
      };
      next();
    });
  }

  async runFor(durationMs: number): Promise<void> {
    await this.runUntil(() => false, durationMs);
  }

  /** Runs until the work settles, and gives its result. */
  async finish<T>(work: T | Promise<T>, limitMs = 120_000): Promise<T> {
    let settled = false;
    const settle = () => {
      settled = true;
    };
    Promise.resolve(work).then(settle, settle);
    if (!(await this.runUntil(() => settled, limitMs))) throw new Error(`no result in ${limitMs} simulated ms`);
    return work;
  }

  private pop() {
    const { heap } = this;
    const first = heap[0];
    const last = heap.pop();
    let index = 0;
    for (let child = 1; child < heap.length; child = 2 * index + 1) {
      if (child + 1 < heap.length && earlier(heap[child + 1], heap[child])) child++;
      if (!earlier(heap[child], last)) break;
      heap[index] = heap[child];
      index = child;
    }
    if (heap.length > 0) heap[index] = last;
    return first;
  }
}
