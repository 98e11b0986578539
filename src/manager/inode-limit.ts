/**
 * Keeps a file system within `maxInodes`. A *recall* has every session commit and forget its allowance, so that the
 * committed count is the whole truth. What is then free is handed out, each inode once, until none is left and the next
 * recall finds what was deleted or not used. Every term and every new limit starts with a recall, so nothing is stored.
 */
import { RpcError } from '../../cluster/rpc/method.js';
import type { SessionServer } from '../../cluster/session/session-server.js';
import { LEASE_SHARE } from '../../cluster/space/capacity.js';
import { reachConfig } from '../client/config-wait.js';
import type { FileSystemContext } from '../node/context.js';
import type { InodeGrant, InodeRequest } from './protocol.generated.js';
import { allowInodesMethod, recallInodesMethod } from './protocol.js';

const MAX_GRANT = 4096;

export class InodeLimit {
  private round = 0;
  /** As of the last recall. */
  private counted = { limit: 0, free: 0 };
  private left = 0;
  private recalling: Promise<void> | undefined;

  /** `countInodes` gives the committed inodes once the deletions in progress are done. */
  constructor(
    private readonly context: FileSystemContext,
    private readonly link: SessionServer,
    private readonly countInodes: () => Promise<number>,
  ) {
    link.serve(allowInodesMethod, (request) => this.grant(request));
  }

  /** While there is no limit, sessions create inodes that no recall has counted. */
  followConfig(): void {
    if (this.context.fileSystem().maxInodes !== this.counted.limit) this.left = 0;
  }

  private async grant({ needed, configVersion }: InodeRequest): Promise<InodeGrant> {
    await reachConfig(this.context, configVersion);
    for (const askedIn = this.round; ; ) {
      const limit = this.context.fileSystem().maxInodes;
      const count = Math.min(MAX_GRANT, Math.ceil(this.left * LEASE_SHARE));
      this.left -= count;
      if (count > 0 || !needed || limit === 0) return { count, round: this.round, limit };
      if (!this.recalling && this.round > askedIn && this.counted.limit === limit && this.counted.free === 0) {
        throw new RpcError('no-space', `all ${limit} inodes are in use`);
      }
      this.recalling ??= this.recall(limit).finally(() => {
        this.recalling = undefined;
      });
      await this.recalling;
    }
  }

  private async recall(limit: number): Promise<void> {
    const { link, context } = this;
    const request = { round: ++this.round, configVersion: context.cluster.config().version };
    await Promise.all(link.holders().map((holder) => link.call(holder, recallInodesMethod, request)));
    this.counted = { limit, free: Math.max(0, limit - (await this.countInodes())) };
    this.left = this.counted.free;
    this.followConfig();
  }
}
