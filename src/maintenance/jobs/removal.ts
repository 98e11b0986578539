/** The job behind mmdeldisk and mmrpldisk. The command has given the disks their status. */

import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import { nameOf } from '../../../cluster/membership/config-rules.js';
import type { NsdConfig } from '../../../cluster/membership/nsd-config.generated.js';
import { settingsOf } from '../../../cluster/membership/settings.js';
import { isUp } from '../../../cluster/nsd/serving.js';
import { releaseDisk } from '../../node/disk-roles.js';
import { reconcileMembers } from '../../node/members.js';
import { fileSystemIn, isLeaving } from '../disks/disk-facts.js';
import type { Job, Plan, Step } from './job.js';
import type { Removal } from './jobs.generated.js';
import { balancing } from './restripe.js';
import { changeSealed, seal, usedBytesOf } from './seal.js';
import { extentSweep, type Sweep } from './sweep.js';

/** A new member has to be sent all the metadata. */
const MEMBER_MOVE_MS = 3_600_000;

export function planRemoval(removal: Removal): Plan {
  // A disk gets a new id when it is released, so these are the ones that have yet to go.
  const remainingIn = (config: ClusterConfig): NsdConfig[] =>
    config.nsds.filter(({ id }) => removal.disks.includes(id));
  const steps: Step[] = [
    { activity: 'Recalling leased space', weight: 1, run: async (job) => void (await seal(job, remainingIn)) },
    { activity: 'Moving data', weight: 96, run: (job) => empty(job, removal) },
    { activity: 'Moving metadata', weight: 2, run: awaitMembers },
    { activity: 'Releasing disks', weight: 1, run: (job) => release(job, removal, remainingIn) },
  ];
  return {
    steps: removal.rebalance ? [...steps, balancing(undefined)] : steps,
    objection(config) {
      const disk = remainingIn(config).find((each) => !isLeaving(each));
      return disk && `the status of ${disk.name} was changed`;
    },
  };
}

function sweepOf({ manager, context }: Job, removal: Removal, acceptLoss: boolean): Sweep {
  const { replacement: prefer, permanent, minimal } = removal;
  const vacate = new Set(removal.disks);
  return extentSweep(manager, () => {
    const mayLoseCopies = context.fileSystem().strictness !== 'always';
    const goal = { vacate, lost: permanent ? vacate : undefined, prefer, mayLoseCopies, minimal, acceptLoss };
    return ({ copies }) => (copies.some(({ disk }) => vacate.has(disk)) ? goal : undefined);
  });
}

async function empty(job: Job, removal: Removal): Promise<void> {
  const { permanent, acceptLoss } = removal;
  await awaitReplacement(job, removal);
  let tally = await job.exhaust(sweepOf(job, removal, acceptLoss && permanent));
  // A disk that is still read gets every chance before anything on it is given up.
  if (tally.lost > 0 && acceptLoss && !permanent) tally = await job.exhaust(sweepOf(job, removal, true));
  if (tally.left > 0) throw new Error(`${job.explain(tally)}; mmfileid lists the files that are left`);
}

async function awaitReplacement(job: Job, { replacement }: Removal): Promise<void> {
  const { cluster } = job.context;
  const down = (): NsdConfig | undefined =>
    cluster.config().nsds.find((disk) => disk.id === replacement && !isUp(cluster.config(), disk));
  if (await job.waitFor(() => !down(), settingsOf(cluster.config()).callTimeoutMs)) return;
  throw new Error(`the new disk ${down()?.name} is down`);
}

/** The manager itself may be on its way out, in which case its successor ends the wait. */
async function awaitMembers(job: Job): Promise<void> {
  const { cluster, fileSystem, runtime } = job.context;
  const { callTimeoutMs } = settingsOf(cluster.config());
  let allActiveAt = runtime.clock.now();
  const haveMoved = (): boolean => {
    const { members, leaving } = fileSystem();
    const { voters } = job.manager.replica.status();
    if (leaving.length === 0 && voters.every((voter) => members.includes(voter))) return true;
    const absent = cluster
      .config()
      .nodes.find(({ id, incarnation }) => incarnation === 0 && members.includes(id) && !voters.includes(id));
    if (!absent) allActiveAt = runtime.clock.now();
    else if (runtime.clock.now() - allActiveAt > callTimeoutMs) {
      throw new Error(`${absent.name} is to take over a replica of the metadata, but is not active`);
    }
    return false;
  };
  if (await job.waitFor(haveMoved, MEMBER_MOVE_MS)) return;
  const names = fileSystem().members.map((member) => nameOf(cluster.config(), member));
  throw new Error(`the metadata has not moved to ${names.join(', ')} in an hour`);
}

/** The scan has found no extent on the disks; their count of used space must say the same. */
async function release(job: Job, removal: Removal, remainingIn: (config: ClusterConfig) => NsdConfig[]): Promise<void> {
  const inUse = (): NsdConfig | undefined =>
    remainingIn(job.context.cluster.config()).find((disk) => usedBytesOf(job, disk) > 0);
  const version = await seal(job, remainingIn);
  // The disks may have been resumed for a time since the first seal.
  if (inUse()) await empty(job, removal);
  const disk = inUse();
  if (disk) throw new Error(`no sound record names ${disk.name}, yet space on it counts as used: run mmfsck -y`);
  await changeSealed(job, version, (config) => {
    for (const each of remainingIn(config)) releaseDisk(config, each);
    // A replacement that was begun may have ended as a deletion of the old disk.
    const disks = config.nsds.filter(({ fileSystem }) => fileSystem === fileSystemIn(config, job.host).id);
    const othersReplace = disks.some(({ status }) => status === 'replacing');
    for (const each of disks) {
      if (each.status === 'replacement' && (each.id === removal.replacement || !othersReplace)) each.status = 'ready';
    }
    reconcileMembers(config, fileSystemIn(config, job.host));
  });
}
