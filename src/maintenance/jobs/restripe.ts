/** The job behind mmrestripefs. */
import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import type { NsdConfig } from '../../../cluster/membership/nsd-config.generated.js';
import { effectivePlacement, poolWithId, samePlacement, takesNewData } from '../../../cluster/space/pools.js';
import { closedDisks, isOnlyOn, needsRepair, placementFor } from '../../client/data/copy-plan.js';
import { isRegular } from '../../metadata/inode.js';
import { blockKey, extentKey, indexOfBlockKey, inodeKey, inoOfKey } from '../../metadata/keys.js';
import { extentsOf } from '../../metadata/pieces.js';
import { BlockRecord, ExtentRecord, InodeRecord } from '../../metadata/records.generated.js';
import { decodeIfSound } from '../../metadata/records.js';
import { disksIn, isLeaving } from '../disks/disk-facts.js';
import { Balancer } from './balancer.js';
import { extentTask } from './helper.js';
import type { Job, Plan, Step } from './job.js';
import type { Restripe, RestripeMode } from './jobs.generated.js';
import { changeSealed, seal, usedBytesOf } from './seal.js';
import { extentSweep, fileSweep, type Planner, type Sweep } from './sweep.js';

/** Writers may keep upsetting the balance. */
const MAX_BALANCE_PASSES = 6;

/** A pool's id, or `undefined` for all. */
type Scope = number | undefined;

const covers = (scope: Scope, pool: number): boolean => scope === undefined || scope === pool;

export function planRestripe({ mode, pool: scope }: Restripe): Plan {
  const sealing: Step = {
    activity: 'Recalling leased space',
    weight: 1,
    async run(job) {
      await seal(job, (config) => toBeEmptied(job, config));
      // What nodes have written but not committed is not in the scan.
      await job.manager.space.reclaim(true);
    },
  };
  const closing: Step = { activity: 'Checking the disks', weight: 1, run: (job) => close(job, scope, mode) };
  const replicating = [
    sweeping('Placing files', (job) => placementSweep(job, scope, true)),
    sweeping('Restoring copies', (job) => replicationSweep(job, scope, false)),
  ];
  const work: Record<RestripeMode, Step[]> = {
    migrate: [sweeping('Moving data at risk', (job) => replicationSweep(job, scope, true))],
    place: [sweeping('Placing files', (job) => placementSweep(job, scope, false))],
    replicate: replicating,
    balance: [...replicating, balancing(scope)],
    'default-copies': [
      sweeping('Giving files the default copies', (job) => defaultsSweep(job, scope)),
      sweeping('Giving data the default copies', (job) => defaultCopiesSweep(job, scope)),
      ...replicating,
    ],
  };
  return { steps: [sealing, ...work[mode], closing] };
}

export function balancing(scope: Scope): Step {
  const run = async (job: Job): Promise<void> => {
    const { manager, context } = job;
    const sweep = extentSweep(manager, () => {
      const freeBytesOf = (disk: NsdConfig): number => manager.space.freeBytesOf(disk);
      const balancer = new Balancer(context.cluster.config(), context.fileSystem(), freeBytesOf);
      return (extent) => (covers(scope, extent.pool) ? balancer.goalFor(extent) : undefined);
    });
    for (let passes = 0; passes < MAX_BALANCE_PASSES; passes++) {
      const tally = await job.pass({ ...sweep, trusting: true });
      if (tally.changed > 0) continue;
      if (tally.left > 0) job.note(`the disks are not fully balanced: ${job.explain(tally)}`);
      return;
    }
  };
  return { activity: 'Rebalancing', weight: 100, run };
}

function sweeping(activity: string, sweepOf: (job: Job) => Sweep): Step {
  const run = async (job: Job): Promise<void> => {
    const tally = await job.exhaust(sweepOf(job));
    if (tally.left > 0) throw new Error(job.explain(tally));
  };
  return { activity, weight: 50, run };
}

/** By extent. A copy on a suspended disk stays if no failure group can take its place, unless all are on such disks. */
function replicationSweep({ manager, context }: Job, scope: Scope, onlyAtRisk: boolean): Sweep {
  return extentSweep(manager, () => {
    const [config, fileSystem] = [context.cluster.config(), context.fileSystem()];
    const goal = { vacate: closedDisks(config, fileSystem) };
    return (extent) => {
      if (!covers(scope, extent.pool)) return undefined;
      const needed = isOnlyOn(extent, goal.vacate) || (!onlyAtRisk && needsRepair(config, fileSystem, extent, goal));
      return needed ? goal : undefined;
    };
  });
}

/** By block, since only its inode says where an extent belongs. */
function placementSweep({ manager, context }: Job, scope: Scope, withCopies: boolean): Sweep {
  const { state } = manager.replica;
  const planner = (): Planner => {
    const [config, fileSystem] = [context.cluster.config(), context.fileSystem()];
    const vacate = withCopies ? closedDisks(config, fileSystem) : undefined;
    return (key, value) => {
      const file = decodeIfSound(state.get(inodeKey(inoOfKey(key))), InodeRecord);
      const block = decodeIfSound(value, BlockRecord);
      if (!file || !block || !covers(scope, file.pool)) return [];
      const wanted = effectivePlacement(config, fileSystem, file);
      let isSharedAstray = false;
      const tasks = [...extentsOf(block.pieces)].flatMap((id) => {
        const extent = decodeIfSound(state.get(extentKey(id)), ExtentRecord);
        if (!extent) return [];
        const placement = placementFor(extent, {
          pool: file.pool,
          copies: withCopies ? file.copies : extent.wantedCopies,
        });
        isSharedAstray ||= !placement && extent.pool !== wanted.pool;
        const goal = { vacate, placement };
        return placement && needsRepair(config, fileSystem, extent, goal) ? extentTask(id, goal) : [];
      });
      if (isSharedAstray && file.nlink > 0) tasks.push({ file: { ino: inoOfKey(key), unshare: indexOfBlockKey(key) } });
      const isMisreserved = file.nlink > 0 && block.reservedIn && !samePlacement(block.reservedIn, wanted);
      return isMisreserved ? [...tasks, { file: { ino: inoOfKey(key), reservation: indexOfBlockKey(key) } }] : tasks;
    };
  };
  return fileSweep(manager, (ino) => blockKey(ino, 0), planner);
}

function defaultsSweep({ manager, context }: Job, scope: Scope): Sweep {
  return fileSweep(manager, inodeKey, () => {
    const copies = context.fileSystem().dataCopies;
    return (key, value) => {
      const file = decodeIfSound(value, InodeRecord);
      const differs = file && isRegular(file.mode) && file.nlink > 0 && file.copies !== copies;
      return differs && covers(scope, file.pool) ? [{ file: { ino: inoOfKey(key), copies } }] : [];
    };
  });
}

/** By extent, since some belong only to snapshots, or to several files. */
function defaultCopiesSweep({ manager, context }: Job, scope: Scope): Sweep {
  return extentSweep(manager, () => {
    const [config, fileSystem] = [context.cluster.config(), context.fileSystem()];
    const vacate = closedDisks(config, fileSystem);
    return (extent) => {
      const goal = { vacate, placement: { pool: extent.pool, copies: fileSystem.dataCopies } };
      const differs = covers(scope, extent.pool) && extent.wantedCopies !== fileSystem.dataCopies;
      return differs && needsRepair(config, fileSystem, extent, goal) ? goal : undefined;
    };
  });
}

function toBeEmptied({ context }: Job, config: ClusterConfig): NsdConfig[] {
  return config.nsds.filter((disk) => disk.fileSystem === context.fileSystem().id && disk.status === 'to-be-emptied');
}

/** Marks the disks that are now empty, and says what was left undone. */
async function close(job: Job, scope: Scope, mode: RestripeMode): Promise<void> {
  const { cluster, fileSystem } = job.context;
  if (toBeEmptied(job, cluster.config()).length > 0) {
    await changeSealed(job, await seal(job, (config) => toBeEmptied(job, config)), (config) => {
      for (const disk of toBeEmptied(job, config)) if (usedBytesOf(job, disk) === 0) disk.status = 'emptied';
    });
  }
  const down = job.downDisks();
  if (down.length > 0) job.note(`what needs a disk that is down was left as it is: ${down.join(', ')}`);
  if (mode === 'migrate' || mode === 'place') return;
  for (const disk of disksIn(cluster.config(), fileSystem())) {
    const isMeant = scope === undefined || disk.pool === poolWithId(fileSystem(), scope).name;
    if (isMeant && !takesNewData(disk) && !isLeaving(disk) && usedBytesOf(job, disk) > 0) {
      job.note(`${disk.name} keeps the copies that no other failure group can take`);
    }
  }
}
