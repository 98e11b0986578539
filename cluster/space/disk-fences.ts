import type { NsdConfig } from '../membership/nsd-config.generated.js';
import type { NsdClient } from '../nsd/nsd-client.js';
import { rivalsOf, serviceOf } from '../nsd/serving.js';
import { messageOf, type Runtime } from '../runtime/runtime.js';
import { Signal } from '../runtime/signal.js';
import type { Run } from './space.generated.js';
import { runOf } from './space.js';

const FENCE_WAIT_MS = 200;
/** A former server may clear its slot without a word to the cluster. */
const REVIEW_MS = 1000;

interface Fence {
  readonly version: number;
  /** The former tenures when it was asked for. */
  readonly rivals: number[];
  readonly doubts: Run[];
}

/**
 * Keeps the late writes of dead sessions out of space that is leased again. A disk's server confirms that it refuses
 * them, and tells where its predecessors may still complete one. A fence outlasts a change of server, since the next
 * one has a newer configuration.
 */
export class DiskFences {
  private readonly fences = new Map<number, Fence>();
  private readonly asking = new Set<number>();
  private readonly askedAtMs = new Map<number, number>();
  private readonly answered: Signal;

  /** `version` is the configuration that servers must have seen. */
  constructor(
    private readonly nsds: Pick<NsdClient, 'fence'>,
    private readonly runtime: Runtime,
    private readonly version: () => number,
  ) {
    this.answered = new Signal(runtime.clock);
  }

  /** Even in a file system where no session has ended, a write from the disk's last one may be under way. */
  holds(disk: NsdConfig): boolean {
    const fence = this.fences.get(disk.id);
    return fence !== undefined && fence.version >= this.version();
  }

  /** Waits briefly for the fence to hold. */
  async raise(disk: NsdConfig): Promise<void> {
    void this.ask(disk);
    await this.answered.until(() => this.holds(disk), FENCE_WAIT_MS);
  }

  /** Void once the tenures that they came from have been released. */
  doubtsOn(disk: NsdConfig): Run[] {
    const fence = this.fences.get(disk.id);
    return fence && serviceOf(disk).former.some(({ serial }) => fence.rivals.includes(serial)) ? fence.doubts : [];
  }

  /** Keeps the doubts up to date, in the background. */
  review(disk: NsdConfig): void {
    if (rivalsOf(disk).length === 0) return;
    const askedAtMs = this.askedAtMs.get(disk.id) ?? Number.NEGATIVE_INFINITY;
    if (this.runtime.clock.now() - askedAtMs >= REVIEW_MS) void this.ask(disk);
  }

  /** `disk` must be from the current configuration, whose server the client calls. */
  private async ask(disk: NsdConfig): Promise<void> {
    if (this.asking.has(disk.id)) return;
    this.asking.add(disk.id);
    this.askedAtMs.set(disk.id, this.runtime.clock.now());
    try {
      const version = this.version();
      const doubts = (await this.nsds.fence(disk.id, version)).map((range) => runOf(disk, range));
      this.fences.set(disk.id, { version, rivals: rivalsOf(disk).map(({ serial }) => serial), doubts });
      this.answered.notify();
    } catch (error) {
      this.runtime.log.debug(`NSD ${disk.name} is not yet fenced: ${messageOf(error)}`);
    }
    this.asking.delete(disk.id);
  }
}
