/**
 * Moves one file's data to where its inode says it belongs, a window of its map at a time. Extents never change and
 * a move counts only if nothing else moved the extent first, so the file stays in use on every node meanwhile.
 */
import { hasCode } from '../../../cluster/rpc/method.js';
import { samePlacement } from '../../../cluster/space/pools.js';
import type { Placement } from '../../../cluster/space/space.generated.js';
import { LAST_BLOCK } from '../../../cluster/tokens/token.js';
import { FsError } from '../../../fuse/errno.js';
import type { Ino } from '../../../fuse/file-system.js';
import { Balancer } from '../../maintenance/jobs/balancer.js';
import type { BlockRange } from '../../manager/protocol.generated.js';
import { blocksMethod } from '../../manager/protocol.js';
import { isDirectory, isRegular } from '../../metadata/inode.js';
import type { ExtentRecord } from '../../metadata/records.generated.js';
import {
  closedDisks,
  copiesInReach,
  type Goal,
  needsRepair,
  placementFor,
  placementOfExtent,
} from '../data/copy-plan.js';
import { moveReservation } from '../operations/placement.js';
import type { Session } from '../session.js';
import type { Volume } from '../volume.js';
import { committedRecord, surveyExtent } from './survey.js';

const WINDOW_BLOCKS = 128;
const PARALLEL_MOVES = 4;
/** A pass after the first finds only what lost a race with another move or another change of the file's placement. */
const MAX_PASSES = 4;

/**
 * What is moved. `pool`: data in the wrong pool. `migrate`: data on disks that take no new data. `placement`: data in
 * the wrong pool or with the wrong number of copies. `replicate`: all of these. `balance`: also what evens out the disks.
 */
export type RestripeMode = 'pool' | 'migrate' | 'placement' | 'replicate' | 'balance';

export interface RestripeStep {
  /** The block that the next step starts at; absent after the last. */
  readonly next?: number;
  /** Extents and reservations that found no disk with room in a suitable failure group. */
  readonly stuck: number;
  /** Extents without a good copy in reach. */
  readonly lost: number;
}

/** The first step starts at block 0. What a step has moved is committed when it resolves. */
export async function restripeStep(volume: Volume, ino: Ino, mode: RestripeMode, start: number): Promise<RestripeStep> {
  return volume.call(async (session) => {
    if (start === 0) {
      const { mode: type } = await committedRecord(session, ino);
      if (isDirectory(type)) return { stuck: 0, lost: 0 };
      if (!isRegular(type)) throw new Error('not a regular file or directory');
    }
    return new Window(session, ino, mode).run(start);
  });
}

class Window {
  /** By extent. They are not tried again. */
  private readonly failures = new Map<number, 'stuck' | 'lost'>();
  private stuckReservations = 0;
  private readonly stuckBlocks = new Set<number>();

  constructor(
    private readonly session: Session,
    private readonly ino: Ino,
    private readonly mode: RestripeMode,
  ) {}

  async run(start: number): Promise<RestripeStep> {
    const { session, ino } = this;
    const { ops, link, journal } = session;
    for (let pass = 1, next = LAST_BLOCK; ; pass++) {
      const placement = await ops.run(() => {
        ops.room();
        return ops.placementOf(ops.stableInode(ino));
      });
      const range = await link.call(blocksMethod, { ino, start, limit: WINDOW_BLOCKS });
      next = Math.min(next, range.end);
      const balancer = this.mode === 'balance' && pass === 1 ? await this.newBalancer() : undefined;
      const moves = range.extents.flatMap(({ id, extent }) => {
        const goal = this.failures.has(id) ? undefined : this.goalFor(extent, placement, balancer);
        return goal && this.isFeasible(id, extent, goal) ? [{ id, goal }] : [];
      });
      const reservations = this.misplacedReservations(range, placement);
      const shared = this.sharedBlocksAstray(range, placement);
      const left = moves.length + reservations.length + shared.length;
      if (left === 0 || pass === MAX_PASSES) {
        const lost = [...this.failures.values()].filter((failure) => failure === 'lost').length;
        const stuck = this.failures.size - lost + this.stuckReservations + this.stuckBlocks.size + left;
        return { next: next < LAST_BLOCK ? next : undefined, stuck, lost };
      }
      await this.moveExtents(moves.values());
      await this.moveReservations(reservations);
      await this.unshare(shared);
      await journal.commit();
    }
  }

  private async newBalancer(): Promise<Balancer> {
    const { cluster, fileSystem } = this.session.ops.context;
    const { disks } = await this.session.usage();
    return new Balancer(
      cluster.config(),
      fileSystem(),
      ({ id }) => disks.find(({ disk }) => disk === id)?.freeBytes ?? 0,
    );
  }

  private goalFor(extent: ExtentRecord, wanted: Placement, balancer: Balancer | undefined): Goal | undefined {
    const placement = placementFor(extent, wanted) ?? (this.mode === 'migrate' ? placementOfExtent(extent) : undefined);
    if (extent.inline.length > 0 || !placement) return undefined;
    const { cluster, fileSystem } = this.session.ops.context;
    const { flags } = surveyExtent(cluster.config(), fileSystem(), extent, placement);
    const vacate = closedDisks(cluster.config(), fileSystem());
    const isLeaving = extent.copies.some(({ disk }) => vacate.has(disk));
    const isAstray = flags.includes('illplaced') || extent.pool !== placement.pool;
    if (this.mode === 'pool') return isAstray ? { placement } : undefined;
    if (this.mode === 'migrate') return isLeaving ? { placement, vacate } : undefined;
    if (isLeaving && this.mode !== 'placement') return { placement, vacate };
    const isWrong = flags.some((flag) => flag !== 'exposed') || !samePlacement(placementOfExtent(extent), placement);
    return isWrong ? { placement } : balancer?.goalFor(extent);
  }

  /** Notes the failure of a move that the configuration already rules out, which saves reading the data. */
  private isFeasible(id: number, extent: ExtentRecord, goal: Goal): boolean {
    const { cluster, fileSystem } = this.session.ops.context;
    if (needsRepair(cluster.config(), fileSystem(), extent, goal)) return true;
    this.failures.set(id, copiesInReach(cluster.config(), extent, goal).length > 0 ? 'stuck' : 'lost');
    return false;
  }

  private misplacedReservations({ blocks }: BlockRange, placement: Placement): number[] {
    if (this.mode === 'migrate' || this.stuckReservations > 0) return [];
    const isRight = (reservedIn: Placement): boolean =>
      this.mode === 'pool' ? reservedIn.pool === placement.pool : samePlacement(reservedIn, placement);
    return blocks.filter(({ block }) => block.reservedIn && !isRight(block.reservedIn)).map(({ index }) => index);
  }

  private sharedBlocksAstray({ blocks, extents }: BlockRange, placement: Placement): number[] {
    if (this.mode === 'migrate') return [];
    const astray = new Set(extents.filter(({ extent }) => !placementFor(extent, placement)).map(({ id }) => id));
    const found = blocks.filter(({ block }) => block.pieces.some(({ extent }) => astray.has(extent)));
    return found.map(({ index }) => index).filter((index) => !this.stuckBlocks.has(index));
  }

  private async unshare(indexes: readonly number[]): Promise<void> {
    for (const [done, index] of indexes.entries()) {
      try {
        await this.session.compactor.unshare(this.ino, index);
      } catch (error) {
        const isFull = hasCode(error, 'no-space');
        if (!isFull && !(error instanceof FsError && error.code === 'EIO')) throw error;
        for (const stuck of isFull ? indexes.slice(done) : [index]) this.stuckBlocks.add(stuck);
        if (isFull) return;
      }
    }
  }

  private async moveExtents(moves: IterableIterator<{ id: number; goal: Goal }>): Promise<void> {
    const work = async (): Promise<void> => {
      for (const { id, goal } of moves) {
        const outcome = await this.session.repairer.repair(id, goal);
        if (outcome === 'stuck' || outcome === 'lost') this.failures.set(id, outcome);
      }
    };
    await Promise.all(Array.from({ length: PARALLEL_MOVES }, work));
  }

  private async moveReservations(indexes: readonly number[]): Promise<void> {
    const { ops } = this.session;
    for (const [done, index] of indexes.entries()) {
      try {
        await ops.run(() => moveReservation(ops, this.ino, index));
      } catch (error) {
        if (!hasCode(error, 'no-space')) throw error;
        this.stuckReservations = indexes.length - done;
        return;
      }
    }
  }
}
