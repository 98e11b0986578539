import { messageOf, type Runtime, sleep } from '../../cluster/runtime/runtime.js';
import { Signal } from '../../cluster/runtime/signal.js';
import type { StoreReader } from '../../cluster/storage/store.js';
import type { Ino } from '../../fuse/file-system.js';
import type { Remains } from '../metadata/commands.generated.js';
import { isFrozen } from '../metadata/frozen.js';
import { blockKey, blockKeys, indexOfBlockKey, inodeKey, inoOfKey, orphanKey, orphanKeys } from '../metadata/keys.js';
import { allocatedBytesOf } from '../metadata/pieces.js';
import { BlockRecord, InodeRecord } from '../metadata/records.generated.js';
import { readRecord, scanAll } from '../metadata/records.js';

/** Inodes and blocks in one command, which keeps the event loop free for leases. */
const STEP_RECORDS = 512;
const RETRY_MS = 200;

export interface ReaperOptions {
  readonly state: StoreReader;
  readonly runtime: Runtime;
  /** Whether any session has a token on the inode, or a restore may give it a name again. */
  isUsed(ino: Ino): boolean;
  reap(remains: Remains[]): Promise<unknown>;
}

/** Deletes, in bounded steps, the inodes that have no name and that no node has open. */
export class Reaper {
  private readonly queue = new Set<Ino>();
  private readonly progressed: Signal;
  private running = false;
  private stopped = false;

  constructor(private readonly options: ReaperOptions) {
    this.progressed = new Signal(options.runtime.clock);
  }

  /** Finds the orphans that earlier managers or a restore left. */
  async start(): Promise<void> {
    for await (const [key] of scanAll(this.options.state, orphanKeys)) {
      if (this.stopped) return;
      this.consider(inoOfKey(key));
    }
  }

  consider(ino: Ino): void {
    if (!this.isDead(ino)) return;
    this.queue.add(ino);
    if (!this.running) void this.run();
  }

  async done(timeoutMs: number): Promise<void> {
    await this.progressed.until(() => this.queue.size === 0 || this.stopped, timeoutMs);
  }

  stop(): void {
    this.stopped = true;
  }

  private isDead(ino: Ino): boolean {
    return !isFrozen(ino) && !this.options.isUsed(ino) && this.options.state.get(orphanKey(ino)) !== undefined;
  }

  private async run(): Promise<void> {
    const { runtime } = this.options;
    this.running = true;
    await sleep(runtime.clock, 0);
    while (this.queue.size > 0 && !this.stopped) {
      try {
        const remains = await this.nextStep();
        if (this.stopped) break;
        await this.options.reap(remains);
        for (const { ino, last } of remains) if (last) this.queue.delete(ino);
        this.progressed.notify();
      } catch (error) {
        runtime.log.debug(`could not yet delete ${this.queue.size} inodes: ${messageOf(error)}`);
        await sleep(runtime.clock, RETRY_MS);
      }
    }
    this.running = false;
  }

  private async nextStep(): Promise<Remains[]> {
    const remains: Remains[] = [];
    let records = 0;
    for (const ino of this.queue) {
      // A repair or a restore may have given it a name again.
      if (!this.isDead(ino) && this.queue.delete(ino)) continue;
      const blocks = this.onlyBlocks(ino) ?? (await this.scanBlocks(ino));
      remains.push({ ino, blocks, last: blocks.length < STEP_RECORDS });
      records += 1 + blocks.length;
      if (records >= STEP_RECORDS) break;
    }
    return remains;
  }

  /** Most files have one block or none, which takes no scan to tell. */
  private onlyBlocks(ino: Ino): number[] | undefined {
    const { state } = this.options;
    const allocatedBytes = readRecord(state, inodeKey(ino), InodeRecord)?.allocatedBytes ?? 0;
    if (allocatedBytes === 0) return [];
    const first = readRecord(state, blockKey(ino, 0), BlockRecord);
    return first && allocatedBytesOf(first.pieces) === allocatedBytes ? [0] : undefined;
  }

  private async scanBlocks(ino: Ino): Promise<number[]> {
    const { from, to } = blockKeys(ino, 0);
    return (await this.options.state.scan(from, to, STEP_RECORDS)).map(([key]) => indexOfBlockKey(key));
  }
}
