/** Serves administrators' requests. A node repeats one until it is done, so the work runs apart from the calls. */
import { RpcError } from '../../../cluster/rpc/method.js';
import type { StoreReader } from '../../../cluster/storage/store.js';
import type { CatalogRecord } from '../../metadata/catalog.generated.js';
import { type Catalog, readCatalogOf } from '../../metadata/catalog.js';
import { isFrozen } from '../../metadata/frozen.js';
import { inodeKey } from '../../metadata/keys.js';
import { InodeRecord } from '../../metadata/records.generated.js';
import { decodeIfSound } from '../../metadata/records.js';
import type { CatalogReply, CatalogRequest } from './catalog-protocol.generated.js';
import { Chores } from './chores.js';
import { DiffService } from './diff-service.js';
import { changeFileset, condemnFileset, createFileset } from './filesets.js';
import { findJunctions, linkFileset, unlinkFileset } from './junctions.js';
import { CatalogKeeper, type Change } from './keeper.js';
import { measureSnapshot, usageOf } from './measure.js';
import { catalogRequestMethod, Refusal, readCatalogMethod, withinPatience } from './protocol.js';
import { beginRestore } from './restore.js';
import { Scheduler, setSchedule } from './schedules.js';
import { changeSnapshotDirectory, condemnSnapshot, createSnapshots } from './snapshots.js';
import type { Steward } from './steward.js';

const MAX_REQUESTS = 256;
const DELETION_WAIT_MS = 30_000;
const UNDER_WAY: CatalogReply = { done: false, sizes: [], usages: [], junctions: [] };

export class CatalogService {
  readonly keeper: CatalogKeeper;
  private readonly chores: Chores;
  private readonly diffs: DiffService;
  private readonly scheduler: Scheduler;
  /** Those under way, and the latest that are over. */
  private readonly requests = new Map<number, { reply: Promise<CatalogReply>; over: boolean }>();
  private stopped = false;

  constructor(private readonly steward: Steward) {
    this.keeper = new CatalogKeeper(steward);
    this.chores = new Chores(this.keeper);
    this.scheduler = new Scheduler(this.keeper, this.chores);
    this.diffs = new DiffService(this.keeper);
    steward.tokens.bar((id) => this.isBeingRestored(id));
    steward.link.serve(readCatalogMethod, () => steward.catalog().record);
    steward.link.serve(catalogRequestMethod, (request) => this.serve(request));
  }

  /** Once every session has declared its tokens. */
  start(): void {
    this.chores.start();
    this.scheduler.start();
  }

  stop(): void {
    this.stopped = true;
    this.chores.stop();
    this.scheduler.stop();
    this.diffs.stop();
  }

  isBeingRestored(ino: number): boolean {
    const { restoring } = this.steward.catalog();
    if (restoring.size === 0 || isFrozen(ino)) return false;
    return restoring.has(decodeIfSound(this.steward.replica.state.get(inodeKey(ino)), InodeRecord)?.fileset ?? -1);
  }

  private async serve(request: CatalogRequest): Promise<CatalogReply> {
    const { reply } = this.requests.get(request.id) ?? this.admit(request);
    const answer = await withinPatience(this.steward.context.runtime.clock, reply);
    if (this.stopped) throw new RpcError('not-leader', 'this node is no longer the manager');
    return answer ?? UNDER_WAY;
  }

  private admit(request: CatalogRequest): { reply: Promise<CatalogReply> } {
    const { requests } = this;
    for (const [id, { over }] of requests) if (over && requests.size >= MAX_REQUESTS) requests.delete(id);
    if (requests.size >= MAX_REQUESTS) throw new RpcError('busy', 'too many commands are waiting');
    const reply = this.carryOut(request).then(
      (result) => ({ ...UNDER_WAY, ...result, done: true }),
      (error) => {
        if (error instanceof Refusal) return { ...UNDER_WAY, refusal: error.message };
        requests.delete(request.id);
        throw error;
      },
    );
    const entry = { reply, over: false };
    reply.then(
      () => Object.assign(entry, { over: true }),
      () => {}, // Whoever waits hears of it, and whoever comes later starts afresh.
    );
    requests.set(request.id, entry);
    return entry;
  }

  private async carryOut(request: CatalogRequest): Promise<Partial<CatalogReply>> {
    const { steward, keeper } = this;
    const { id, measure, usage, junctions, deleteFileset, deleteSnapshot, restoreSnapshot } = request;
    if (usage) {
      const ofEach = ({ id: fileset }: { id: number }) => ({ fileset, usage: usageOf(steward.replica.state, fileset) });
      await keeper.gatherWrites();
      return { usages: steward.catalog().record.filesets.map(ofEach) };
    }
    if (junctions)
      return this.onStillState(async (state, catalog) => ({ junctions: await findJunctions(state, catalog) }));
    if (measure) {
      return this.onStillState(async (state, catalog) => {
        const sizes = [];
        for (const snapshot of measure.snapshots) sizes.push(await measureSnapshot(state, catalog, snapshot));
        return { sizes };
      });
    }
    if (!steward.catalog().record.requests.includes(id)) {
      if (!steward.gate.isOpen)
        throw new Refusal(`${steward.context.fileSystem().name} is suspended: run mmfsctl resume`);
      await keeper.change((change) => {
        if (change.next.restore) throw new Refusal('a snapshot is being restored: wait until mmrestorefs has ended');
        change.next.requests = [...change.next.requests, id].slice(-MAX_REQUESTS);
        return edit(change, request);
      });
    }
    if (deleteFileset || deleteSnapshot || restoreSnapshot) {
      await this.chores.until(() => !isPending(steward.catalog().record, request));
      if (!deleteSnapshot) await steward.reaper.done(DELETION_WAIT_MS);
    }
    return {};
  }

  private async onStillState<T>(read: (state: StoreReader, catalog: Catalog) => Promise<T>): Promise<T> {
    const { steward } = this;
    await this.keeper.gatherWrites();
    const state = steward.replica.snapshot();
    try {
      return await read(state, readCatalogOf(state, steward.superblock()));
    } finally {
      await state.close();
    }
  }
}

function edit(change: Change, request: CatalogRequest): void | Promise<void> {
  if (request.createFileset) return createFileset(change, request.createFileset);
  if (request.changeFileset) return changeFileset(change, request.changeFileset);
  if (request.linkFileset) return linkFileset(change, request.linkFileset);
  if (request.unlinkFileset) return unlinkFileset(change, request.unlinkFileset);
  if (request.deleteFileset) return condemnFileset(change, request.deleteFileset);
  if (request.createSnapshots) return createSnapshots(change, request.createSnapshots);
  if (request.deleteSnapshot) return condemnSnapshot(change, request.deleteSnapshot);
  if (request.restoreSnapshot) return beginRestore(change, request.restoreSnapshot);
  if (request.changeDirectory) return changeSnapshotDirectory(change, request.changeDirectory);
  if (request.setSchedule) return setSchedule(change, request.setSchedule);
  throw new Refusal('the manager runs an older Shoal, which does not know this request');
}

function isPending({ restore, snapshots, filesets }: CatalogRecord, request: CatalogRequest): boolean {
  const { deleteFileset, deleteSnapshot } = request;
  if (deleteFileset) return filesets.some(({ name, state }) => name === deleteFileset.name && state === 'deleting');
  if (deleteSnapshot) return snapshots.some(({ name, deleting }) => name === deleteSnapshot.name && deleting);
  return restore !== undefined;
}
