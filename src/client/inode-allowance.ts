import type { SessionClient } from '../../cluster/session/session-client.js';
import { allowInodesMethod, recallInodesMethod } from '../manager/protocol.js';
import type { FileSystemContext } from '../node/context.js';
import { reachConfig } from './config-wait.js';

/** How many inodes this session may still create under the file system's `maxInodes`. See `InodeLimit`. */
export class InodeAllowance {
  private left = 0;
  /** The limit under which they were granted. */
  private limit = 0;
  private topUpAt = 0;
  private lastRecall = 0;
  private asking: Promise<void> | undefined;

  /** `settle` commits the journal and gives back deleted inodes. */
  constructor(
    private readonly context: FileSystemContext,
    private readonly link: SessionClient,
    settle: () => Promise<void>,
  ) {
    link.serve(recallInodesMethod, async ({ round, configVersion }) => {
      this.lastRecall = round;
      this.left = 0;
      await reachConfig(context, configVersion);
      await settle();
      return {};
    });
  }

  /** Whether an inode may be created; if so, it is counted. */
  take(): boolean {
    const { maxInodes } = this.context.fileSystem();
    if (maxInodes !== this.limit) [this.limit, this.left] = [maxInodes, 0];
    if (maxInodes === 0) return true;
    if (this.left === 0) return false;
    // A failure here shows again to whoever finds nothing left.
    if (--this.left === this.topUpAt && this.left > 0) this.ask(false).catch(() => {});
    return true;
  }

  /** After this, `take` is worth another try. Rejects with `no-space` if all inodes are in use. */
  obtain(): Promise<void> {
    return this.ask(true);
  }

  private ask(needed: boolean): Promise<void> {
    const build = (): { needed: boolean; configVersion: number } => ({
      needed,
      configVersion: this.context.cluster.config().version,
    });
    this.asking ??= this.link
      .persist(async () => {
        const { count, round, limit } = await this.link.attempt(allowInodesMethod, build);
        if (limit !== this.limit) this.context.cluster.refresh();
        // A recall may overtake the reply that it makes void.
        else if (round >= this.lastRecall && count > 0) {
          this.left += count;
          this.topUpAt = Math.floor(count / 2);
        }
      })
      .finally(() => {
        this.asking = undefined;
      });
    return this.asking;
  }
}
