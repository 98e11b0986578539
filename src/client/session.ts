import { LockClient } from '../../cluster/locks/lock-client.js';
import type { Holder } from '../../cluster/session/links.js';
import { SessionClient } from '../../cluster/session/session-client.js';
import { ReplicaWriter } from '../../cluster/space/replica-writer.js';
import { SpaceClient } from '../../cluster/space/space-client.js';
import { Holdings, type UsageReport } from '../manager/protocol.generated.js';
import { groupOf, usageMethod } from '../manager/protocol.js';
import type { FileSystemContext } from '../node/context.js';
import { replicaNodes } from '../node/members.js';
import { InodeCache, type InodeUsers } from './cache/inode-cache.js';
import { serveCatalogChanges } from './catalog-changes.js';
import { Compactor } from './data/compactor.js';
import { CopyRanking } from './data/copy-ranking.js';
import { ExtentReader } from './data/extent-reader.js';
import { Repairer } from './data/repairer.js';
import { InodeAllowance } from './inode-allowance.js';
import { Journal } from './journal/journal.js';
import type { Transaction } from './journal/transaction.js';
import { Operations } from './operation.js';
import type { Qos } from './qos/qos.js';
import { QuotaShares } from './quota-shares.js';
import { WriteGate } from './write-gate.js';

/** Everything that one incarnation holds and caches of one file system. When the incarnation ends, all of it goes. */
export class Session {
  readonly link: SessionClient;
  readonly gate: WriteGate;
  readonly space: SpaceClient;
  readonly journal: Journal;
  readonly cache: InodeCache;
  readonly ops: Operations;
  readonly locks: LockClient;
  readonly reader: ExtentReader;
  readonly compactor: Compactor;
  readonly repairer: Repairer;
  private readonly replicas: ReplicaWriter;

  constructor(
    context: FileSystemContext,
    readonly holder: Holder,
    readonly qos: Qos,
    users: InodeUsers,
  ) {
    const { rpc, runtime, cluster, nsds, fileSystem } = context;
    const link = new SessionClient({
      group: groupOf(fileSystem().id),
      holder,
      rpc,
      runtime,
      cluster,
      members: () => replicaNodes(fileSystem()),
      holdings: () =>
        Holdings.encode({ tokens: this.cache.tokens.declare(), locks: this.locks.declare(), space: space.holdings() }),
    });
    const space = new SpaceClient(link, runtime, () => this.settle());
    const replicas = new ReplicaWriter({ holder, runtime, cluster, nsds, space, fileSystem });
    this.link = link;
    this.space = space;
    this.gate = new WriteGate(context);
    this.replicas = replicas;
    this.journal = new Journal({ context, link, space, replicas, qos, onCommit: (done) => this.afterCommit(done) });
    this.cache = new InodeCache(context, link, this.journal, users);
    serveCatalogChanges(
      link,
      users,
      (filesets) => this.cache.inodesIn(filesets),
      () => this.journal.commit(),
    );
    const inodes = new InodeAllowance(context, link, () => this.settle());
    const quotas = new QuotaShares(link, runtime.clock, () => this.settle());
    const limits = { space, inodes, quotas, qos, gate: this.gate };
    this.locks = new LockClient({ link, runtime });
    this.ops = new Operations(context, link, this.cache, this.journal, limits, (ino) => this.locks.anticipate(ino));
    this.repairer = new Repairer(context, link, space, replicas, this);
    const onBadCopy = (extent: number): void => this.repairer.schedule(extent);
    const reading = { context, link, qos, ranking: new CopyRanking(context), onBadCopy };
    this.reader = new ExtentReader({ ...reading, paced: true });
    this.compactor = new Compactor(this.ops, new ExtentReader({ ...reading, paced: false }));
  }

  /** Commits the journal and hands deleted inodes to the manager. */
  async settle(): Promise<void> {
    await this.journal.commit();
    await this.cache.releaseRemoved();
  }

  /** Includes all that this node has done. */
  async usage(): Promise<UsageReport> {
    await this.settle();
    return this.link.call(usageMethod, {});
  }

  stop(): void {
    const { gate, ops, link, journal, cache, locks, compactor, replicas } = this;
    for (const part of [gate, ops, link, journal, cache, locks, compactor, replicas]) part.stop();
  }

  private afterCommit({ blocks, weight }: Transaction): void {
    for (const block of blocks) this.compactor.consider(block);
    this.cache.grew(weight);
  }
}
