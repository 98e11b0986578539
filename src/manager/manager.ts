import { LockManager } from '../../cluster/locks/lock-manager.js';
import type { Replica } from '../../cluster/raft/replica.js';
import { hasCode, RpcError } from '../../cluster/rpc/method.js';
import { messageOf } from '../../cluster/runtime/runtime.js';
import type { Holder } from '../../cluster/session/links.js';
import { type SessionLedger, SessionServer } from '../../cluster/session/session-server.js';
import { dataDisks } from '../../cluster/space/pools.js';
import { UNIT_BYTES, unitsOfDisk } from '../../cluster/space/space.js';
import { type SpaceLedger, SpaceManager } from '../../cluster/space/space-manager.js';
import { EXCLUSIVE } from '../../cluster/tokens/token.js';
import { TokenManager } from '../../cluster/tokens/token-manager.js';
import { reachConfig } from '../client/config-wait.js';
import { WriteGate } from '../client/write-gate.js';
import { type Catalog, readCatalogOf } from '../metadata/catalog.js';
import { nextClone } from '../metadata/clone-index.js';
import { Batch, Command, type Commit } from '../metadata/commands.generated.js';
import { bitmapKey, diskKey, extentKey, MAX_INODES, reservationKey } from '../metadata/keys.js';
import { DiskRecord, ExtentRecord, InodeRecord, type Superblock, UsageRecord } from '../metadata/records.generated.js';
import { decodeIfSound, readRecord, readSuperblock } from '../metadata/records.js';
import type { Outcome } from '../metadata/state-machine.js';
import type { FileSystemContext } from '../node/context.js';
import { CatalogService } from './catalog/service.js';
import { FreshOrphans } from './fresh-orphans.js';
import { InodeLimit } from './inode-limit.js';
import { Objects } from './objects.js';
import { Holdings, type UsageReport } from './protocol.generated.js';
import {
  blocksMethod,
  commitMethod,
  entriesMethod,
  extentMethod,
  groupOf,
  leaseIdsMethod,
  nextCloneMethod,
  quietMethod,
  sharesMethod,
  usageMethod,
} from './protocol.js';
import { QosArbiter } from './qos-arbiter.js';
import { QuotaManager } from './quota/quota-manager.js';
import { concernsQuotas } from './quota/setting.js';
import { Reaper } from './reaper.js';

const DELETION_WAIT_MS = 1500;

/** The file system manager for one Raft term: it serves tokens, locks, space, commits and reads of the metadata. */
export class Manager {
  private readonly sessions: SessionServer;
  private readonly tokens: TokenManager;
  private readonly locks: LockManager;
  readonly space: SpaceManager;
  readonly quotas: QuotaManager;
  private readonly reaper: Reaper;
  private readonly orphans: FreshOrphans;
  private readonly catalogService: CatalogService;
  private readonly gate: WriteGate;
  private readonly unwatch: () => void;
  /** Every session has declared what it holds, or has ended. */
  recovered = false;
  private stopped = false;
  private knownCatalog: Catalog | undefined;
  /** Changes of the catalog that are under way. */
  private rewrites = 0;

  /** `holders` are the sessions that earlier managers opened. */
  constructor(
    private readonly context: FileSystemContext,
    readonly replica: Replica<Outcome>,
    readonly term: number,
    holders: readonly Holder[],
  ) {
    const { rpc, runtime, cluster, nsds, fileSystem } = context;
    const { state } = replica;
    const group = groupOf(fileSystem().id);
    const link = new SessionServer({ group, term, rpc, runtime, cluster, ledger: this.sessionLedger() });
    this.sessions = link;
    this.gate = new WriteGate(context);
    this.locks = new LockManager({ link, runtime });
    this.space = new SpaceManager({ link, runtime, cluster, nsds, fileSystem, ledger: this.spaceLedger() });
    const objects = new Objects(context, state, () => this.catalog());
    this.tokens = new TokenManager(link, runtime, {
      exists: (id, used) => objects.exists(id, used),
      contents: (id) => objects.contents(id),
      unused: (id) => this.recovered && this.reaper.consider(id),
    });
    this.reaper = new Reaper({
      state,
      runtime,
      isUsed: (ino) => this.tokens.isUsed(ino) || this.catalogService.isBeingRestored(ino),
      reap: (remains) => this.propose({ reap: { remains } }),
    });
    this.catalogService = new CatalogService({
      context,
      replica,
      link,
      tokens: this.tokens,
      reaper: this.reaper,
      gate: this.gate,
      superblock: () => this.superblock(),
      catalog: () => this.catalog(),
      apply: (command) => (command.rewrite?.catalog ? this.changeCatalog(command) : this.apply(command)),
    });
    this.orphans = new FreshOrphans(state, runtime.clock, () => this.quotas.settle());
    this.quotas = new QuotaManager({
      orphans: this.orphans,
      context,
      link,
      state,
      catalog: () => this.catalog().record,
      store: (changes) => this.propose({ quotas: { changes } }),
      deletionsDone: () => this.deletionsDone(),
    });
    link.serve(commitMethod, (commit, holder) => this.commit({ ...commit, holder }));
    link.serve(leaseIdsMethod, async (leaseIds) => ({ id: (await this.propose({ leaseIds })).firstId as number }));
    link.serve(entriesMethod, (query) => this.whileLeading(objects.entries(query)));
    link.serve(blocksMethod, (query) => this.whileLeading(objects.blocks(query)));
    link.serve(nextCloneMethod, async ({ parent, after }) => ({
      id: await this.whileLeading(nextClone(state, parent, after)),
    }));
    link.serve(extentMethod, ({ id }) => ({ extent: readRecord(state, extentKey(id), ExtentRecord) }));
    link.serve(usageMethod, () => this.usage());
    link.serve(quietMethod, async ({ configVersion }) => {
      await reachConfig(context, configVersion);
      await this.gate.drain();
      return {};
    });
    const inodeLimit = new InodeLimit(context, link, async () => {
      if ((await this.countInodes()) >= fileSystem().maxInodes) await this.orphans.outlast(() => true);
      return this.superblock().inodes;
    });
    this.unwatch = cluster.watch(() => inodeLimit.followConfig());
    const qos = new QosArbiter(context);
    link.serve(sharesMethod, ({ demands }, holder) => ({ shares: qos.divide(holder, demands) }));
    link.start(holders);
  }

  /** While the file system is suspended, a command waits for the resume unless sessions need it to come, commit or go. */
  propose(command: Command): Promise<Outcome> {
    const { commit, leaseIds, openSession, closeSession, marker } = command;
    if (commit || leaseIds || openSession || closeSession || marker) return this.apply(command);
    return this.gate
      .pass(() => this.apply(command))
      .catch((error) => {
        if (hasCode(error, 'fenced')) this.checkLeading();
        throw error;
      });
  }

  superblock(): Superblock {
    return readSuperblock(this.replica.state) as Superblock;
  }

  catalog(): Catalog {
    // Only this manager changes it, and between two changes every request for a token asks.
    if (this.rewrites > 0 || !this.knownCatalog)
      this.knownCatalog = readCatalogOf(this.replica.state, this.superblock());
    return this.knownCatalog;
  }

  stop(): void {
    this.stopped = true;
    this.catalogService.stop();
    this.sessions.stop();
    this.tokens.stop();
    this.reaper.stop();
    this.quotas.stop();
    this.gate.stop();
    this.unwatch();
  }

  private async apply(command: Command): Promise<Outcome> {
    this.checkLeading();
    const outcome = await this.replica.propose(Command.encode(command));
    if (outcome.refusal) throw new RpcError(outcome.refusal);
    for (const [disk, region] of outcome.freed ?? []) this.space.noteFreed(disk, region);
    this.quotas.noteUsage(outcome.usageKeys ?? []);
    return outcome;
  }

  private async changeCatalog(command: Command): Promise<Outcome> {
    const before = this.catalog().record;
    this.rewrites++;
    const outcome = await this.apply(command).finally(() => {
      this.rewrites--;
      this.knownCatalog = undefined;
    });
    if (concernsQuotas(before, this.catalog().record)) await this.quotas.refresh();
    return outcome;
  }

  private checkLeading(): void {
    if (this.stopped) throw new RpcError('not-leader', 'this node is no longer the manager');
  }

  /** A former manager's state may be replaced under a read. */
  private async whileLeading<T>(read: Promise<T>): Promise<T> {
    try {
      return await read;
    } finally {
      this.checkLeading();
    }
  }

  private async commit(commit: Commit): Promise<object> {
    const nameless: number[] = [];
    try {
      for (const { ino, record } of Batch.decode(commit.batch).inodes) {
        if (InodeRecord.decode(record).nlink === 0) nameless.push(ino);
      }
    } catch (error) {
      // In the log it would stop every member.
      throw new RpcError('malformed', `the batch is malformed: ${messageOf(error)}`);
    }
    for (const ino of commit.born) this.tokens.adopt(commit.holder, ino, EXCLUSIVE);
    this.orphans.note(nameless);
    await this.propose({ commit });
    return {};
  }

  private deletionsDone(): Promise<void> {
    return this.whileLeading(this.reaper.done(this.gate.isOpen ? DELETION_WAIT_MS : 0));
  }

  private async countInodes(): Promise<number> {
    await this.deletionsDone();
    return this.superblock().inodes;
  }

  private async usage(): Promise<UsageReport> {
    const usedInodes = await this.countInodes();
    const freeInodes = Math.max(0, (this.context.fileSystem().maxInodes || MAX_INODES) - usedInodes);
    const { shortExtents } = this.superblock();
    const disks = dataDisks(this.context.cluster.config(), this.context.fileSystem().id).map((disk) => ({
      disk: disk.id,
      totalBytes: unitsOfDisk(disk) * UNIT_BYTES,
      freeBytes: this.space.freeBytesOf(disk),
    }));
    return { ...this.space.usage(), usedInodes, freeInodes, disks, shortExtents };
  }

  private sessionLedger(): SessionLedger {
    const { cluster, runtime, fileSystem } = this.context;
    return {
      open: async (holder) => void (await this.propose({ openSession: { holder } })),
      close: async (holder) => {
        await this.propose({ closeSession: { holder, configVersion: cluster.config().version } });
      },
      declare: (holder, bytes) => {
        const { tokens, locks, space } = Holdings.decode(bytes);
        for (const { id, token } of tokens) this.tokens.adopt(holder, id, token);
        this.locks.declare(holder, locks);
        this.space.declare(holder, space);
      },
      drop: (holder) => {
        this.tokens.drop(holder);
        this.locks.drop(holder);
        this.space.drop(holder);
      },
      recovered: () => {
        this.recovered = true;
        runtime.log.info(`this node is the manager of ${fileSystem().name}`);
        this.quotas.start();
        this.catalogService.start();
        this.reaper.start().catch((error) => this.stopped || runtime.log.error(`orphan scan: ${messageOf(error)}`));
      },
    };
  }

  private spaceLedger(): SpaceLedger {
    const { state } = this.replica;
    return {
      usedUnits: (disk) => decodeIfSound(state.get(diskKey(disk)), DiskRecord)?.usedUnits ?? 0,
      bitmap: (disk, region) => state.get(bitmapKey(disk, region)),
      inlineBytes: () => this.superblock().inlineBytes,
      reservedBytes: (placement) => decodeIfSound(state.get(reservationKey(placement)), UsageRecord)?.bytes ?? 0,
      fenceVersion: () => this.superblock().fenceVersion,
      deletionsDone: async () => {
        await this.reaper.done(DELETION_WAIT_MS);
        await this.orphans.outlast(({ allocatedBytes }) => allocatedBytes > 0);
      },
    };
  }
}
