import { settingsOf } from '../../../cluster/membership/settings.js';
import { Signal } from '../../../cluster/runtime/signal.js';
import type { Holder } from '../../../cluster/session/links.js';
import { flushMethod, Refusal } from './protocol.js';
import type { Steward } from './steward.js';

/** For a session that has already had its time. */
const LAST_CHANCE_MS = 1000;

/** Has sessions commit. One whose disks are down cannot, for any length of time, so it is not waited for twice. */
export class Flushes {
  private readonly stuck = new Set<Holder>();
  private readonly answered: Signal;

  constructor(private readonly steward: Steward) {
    this.answered = new Signal(steward.context.runtime.clock);
  }

  /** It outlasts the end of a node that has died, and ends before the calls that wait meanwhile would fail. */
  get patienceMs(): number {
    const { callTimeoutMs, leaseDurationMs } = settingsOf(this.steward.context.cluster.config());
    return Math.max(callTimeoutMs / 2, 5 * leaseDurationMs);
  }

  /** Resolves once every write that has returned on any node is in the state. */
  async flushAll(patienceMs = this.patienceMs): Promise<void> {
    const { link } = this.steward;
    await this.requireNoneStuck();
    const waiting = new Set(link.holders());
    const flush = async (holder: Holder): Promise<void> => {
      await link.call(holder, flushMethod, {});
      waiting.delete(holder);
      this.stuck.delete(holder);
      this.answered.notify();
    };
    await Promise.race([
      Promise.all([...waiting].map(flush)),
      this.answered.until(() => waiting.size === 0, patienceMs),
    ]);
    for (const holder of waiting) this.stuck.add(holder);
    await this.requireNoneStuck();
  }

  async requireNoneStuck(): Promise<void> {
    const { stuck } = this;
    if (await this.answered.until(() => stuck.size === 0, LAST_CHANCE_MS)) return;
    const nodes = this.steward.context.cluster.config().nodes.filter(({ incarnation }) => stuck.has(incarnation));
    const names = nodes.map(({ name }) => name).join(', ') || 'a node';
    throw new Refusal(`${names} could not commit in time: see whether mmlsdisk shows disks that are down`);
  }
}
