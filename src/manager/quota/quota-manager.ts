import { hasCode, type Method } from '../../../cluster/rpc/method.js';
import { messageOf } from '../../../cluster/runtime/runtime.js';
import type { SessionServer } from '../../../cluster/session/session-server.js';
import type { Key, StoreReader } from '../../../cluster/storage/store.js';
import { reachConfig } from '../../client/config-wait.js';
import type { CatalogRecord } from '../../metadata/catalog.generated.js';
import { accountOfKey, inodeKey, nameOfQuotaKey, quotaKeys } from '../../metadata/keys.js';
import { type QuotaChange, QuotaRecord } from '../../metadata/quota.generated.js';
import { accountIn, partsOf, WHOLE_FILE_SYSTEM } from '../../metadata/quota.js';
import { InodeRecord } from '../../metadata/records.generated.js';
import { decodeIfSound, scanAll } from '../../metadata/records.js';
import type { FileSystemContext } from '../../node/context.js';
import type { FreshOrphans } from '../fresh-orphans.js';
import { changesFor, checkScope, refuse, requireQuotas } from './edits.js';
import { GraceClocks } from './grace-clocks.js';
import { listPage, listPolicies, roomOf } from './listing.js';
import {
  editMethod,
  followMethod,
  grantMethod,
  listMethod,
  policiesMethod,
  recallMethod,
  roomMethod,
  rulesMethod,
  settleMethod,
} from './protocol.js';
import type { QuotaEdits, QuotaPage, QuotaQuery, QuotaRules } from './quota-protocol.generated.js';
import { QuotaTable } from './quota-table.js';
import { NO_QUOTAS, type Setting, settingOf } from './setting.js';
import { ShareLedger } from './share-ledger.js';
import { countsOn, usageOf } from './usage.js';

const MAX_RECORDED_CHANGES = 4096;

export interface QuotaOptions {
  readonly context: FileSystemContext;
  readonly link: SessionServer;
  readonly state: StoreReader;
  readonly orphans: FreshOrphans;
  catalog(): CatalogRecord;
  store(changes: QuotaChange[]): Promise<unknown>;
  /** Waits a short while for the inodes that are being deleted. It rejects if the term has ended. */
  deletionsDone(): Promise<void>;
}

/** Quotas, and the inode limits of filesets, for one term. The records are all in memory. */
export class QuotaManager {
  private readonly table: QuotaTable;
  private readonly ledger: ShareLedger;
  private readonly clocks: GraceClocks;
  private readonly unwatch: () => void;
  /** Changed in the table and not yet in the store. */
  private readonly unstored = new Set<string>();
  private storing = false;
  private loading: Promise<void> | undefined;
  private editing: Promise<unknown> = Promise.resolve();
  private stopped = false;

  constructor(private readonly options: QuotaOptions) {
    const { context, link, state } = options;
    const { runtime } = context;
    const table = new QuotaTable(NO_QUOTAS);
    this.table = table;
    this.ledger = new ShareLedger({
      clock: runtime.clock,
      usage: (meter) => usageOf(state, table.setting, meter),
      ceiling: (meter) => table.ceiling(meter, runtime.clock.wallMs()),
      graceEndMs: (meter) => table.graceEndMs(meter),
      lateDeletions: (meter) => this.options.orphans.outlast((record) => countsOn(table.setting, meter, record)),
      newRules: () => this.newRules(),
      recall: async (recall) => {
        await this.callAll(recallMethod, recall);
        if (recall.meters.length > 0) await options.deletionsDone();
      },
    });
    const started = (meter: string): void => this.ledger.watchGrace(meter);
    this.clocks = new GraceClocks({ state, runtime, table, started, record: (change) => this.record(change) });
    link.serve(grantMethod, ({ needs }) => this.ledger.grant(needs));
    link.serve(rulesMethod, () => this.load().then(() => table.rules()));
    link.serve(editMethod, (edits) => this.edit(edits).then(() => ({})));
    link.serve(followMethod, async ({ configVersion }) => {
      await reachConfig(context, configVersion);
      await this.refresh();
      return {};
    });
    link.serve(listMethod, (query) => this.list(query));
    link.serve(policiesMethod, () => this.load().then(() => ({ rows: listPolicies(table) })));
    link.serve(roomMethod, async ({ id }) => {
      await this.load();
      const inode = decodeIfSound(state.get(inodeKey(id)), InodeRecord);
      return inode ? roomOf(state, table, inode.fileset, runtime.clock.wallMs()) : {};
    });
    this.unwatch = context.cluster.watch(() => {
      if (this.loading && this.lagsConfig()) this.start();
    });
  }

  /** For a new term, once every session has declared or ended: their shares and rules are a former manager's. */
  start(): void {
    this.refresh().catch((error) => this.complain('could not pass on the quota rules', error));
  }

  /**
   * Resolves once every session obeys the limits as they are now, with shares that fit the usage as it is now. It is due
   * after a change of filesets, and after whatever adds to usage without a share.
   */
  refresh(): Promise<void> {
    return this.ledger.renewRules();
  }

  /** A command has changed these usage records. */
  noteUsage(keys: Iterable<Key>): void {
    if (this.clocks.isNeeded && !this.stopped) for (const key of keys) this.clocks.review(accountOfKey(key));
  }

  stop(): void {
    this.stopped = true;
    this.unwatch();
    this.ledger.stop();
  }

  private lagsConfig(): boolean {
    const { quotas, perFilesetQuotas } = this.options.context.fileSystem();
    return quotas !== this.table.setting.isOn || perFilesetQuotas !== this.table.setting.perFileset;
  }

  private setting(): Setting {
    return settingOf(this.options.context.fileSystem(), this.options.catalog());
  }

  private load(): Promise<void> {
    this.loading ??= (async () => {
      for await (const [key, value] of scanAll(this.options.state, quotaKeys)) {
        // A damaged record is no limit; mmfsck reports it.
        this.table.apply({ name: nameOfQuotaKey(key), record: decodeIfSound(value, QuotaRecord) });
      }
      this.table.setting = this.setting();
    })();
    return this.loading;
  }

  private async newRules(): Promise<QuotaRules> {
    const { table } = this;
    await this.load();
    table.setting = this.setting();
    for (const name of table.records.keys()) {
      const { fileset } = partsOf(accountIn(name));
      if (fileset !== WHOLE_FILE_SYSTEM && !table.setting.filesets.has(fileset)) this.record({ name });
    }
    await this.clocks.reviewAll();
    return table.rules();
  }

  private async callAll<Request>(method: Method<Request, object>, request: Request): Promise<void> {
    const { link } = this.options;
    await Promise.all(link.holders().map((holder) => link.call(holder, method, request)));
  }

  /** Has every session commit and give back what it no longer needs, and waits for the deletions. */
  async settle(): Promise<void> {
    await this.callAll(settleMethod, {});
    await this.options.deletionsDone();
  }

  private async catchUp(configVersion: number): Promise<void> {
    await reachConfig(this.options.context, configVersion);
    await this.load();
    if (this.lagsConfig()) await this.refresh();
  }

  private async edit(edits: QuotaEdits): Promise<void> {
    const { context, store } = this.options;
    await this.catchUp(edits.configVersion);
    const stored = this.editing.then(async () => {
      const { name, suspension } = context.fileSystem();
      if (suspension !== 'none') refuse(`${name} is suspended: run mmfsctl ${name} resume first`);
      const changes = changesFor(this.table, name, edits);
      if (edits.checkOnly) return;
      await store(changes);
      for (const change of changes) this.table.apply(change);
    });
    this.editing = stored.catch(() => {});
    await stored;
    if (!edits.checkOnly) await this.refresh();
  }

  private async list(query: QuotaQuery): Promise<QuotaPage> {
    const { context, state } = this.options;
    const { name } = context.fileSystem();
    await this.catchUp(query.configVersion);
    requireQuotas(this.table, name);
    checkScope(this.table, name, query.kind, query.fileset);
    if (query.after === undefined) {
      await this.settle();
      await this.options.orphans.outlast(() => true);
    }
    return listPage(state, this.table, query, context.runtime.clock.wallMs());
  }

  private record(change: QuotaChange): void {
    this.table.apply(change);
    this.unstored.add(change.name);
    if (!this.storing) this.storeRecorded().catch((error) => this.complain('could not store a quota record', error));
  }

  private async storeRecorded(): Promise<void> {
    this.storing = true;
    try {
      while (this.unstored.size > 0) {
        const names = [...this.unstored].slice(0, MAX_RECORDED_CHANGES);
        for (const name of names) this.unstored.delete(name);
        await this.options.store(names.map((name) => ({ name, record: this.table.records.get(name) })));
      }
    } finally {
      this.storing = false;
    }
  }

  /** The next manager makes up for what the end of the term cuts short. */
  private complain(what: string, error: unknown): void {
    if (!this.stopped && !hasCode(error, 'not-leader'))
      this.options.context.runtime.log.warn(`${what}: ${messageOf(error)}`);
  }
}
