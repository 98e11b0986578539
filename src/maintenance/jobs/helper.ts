import { hasCode, RpcError } from '../../../cluster/rpc/method.js';
import { messageOf } from '../../../cluster/runtime/runtime.js';
import { FsError } from '../../../fuse/errno.js';
import { reachConfig } from '../../client/config-wait.js';
import type { Goal } from '../../client/data/copy-plan.js';
import { moveReservation, setPlacement } from '../../client/operations/placement.js';
import type { Session } from '../../client/session.js';
import type { Volume } from '../../client/volume.js';
import type { Assignment, FileTask, Results, Task, TaskResult } from './jobs.generated.js';

/** Each holds the copies of one extent in memory. */
const PARALLEL_TASKS = 4;
/** After this long a helper starts no more tasks of an assignment. */
const SHIFT_MS = 1000;

export function extentTask(id: number, { vacate = new Set(), lost = new Set(), ...goal }: Goal): Task {
  return { extent: { id, ...goal, vacate: [...vacate], lost: [...lost] } };
}

/** Does the first tasks of an assignment, at least one, and commits them. Every task is harmless to repeat. */
export async function help(volume: Volume, assignment: Assignment): Promise<Results> {
  const { runtime } = volume.context;
  const { tasks, configVersion } = assignment;
  await reachConfig(volume.context, configVersion);
  const session = volume.current;
  if (!session) throw new RpcError('busy', 'this node is not in the cluster');
  const deadline = runtime.clock.now() + SHIFT_MS;
  const results: TaskResult[] = [];
  let started = 0;
  const work = async (): Promise<void> => {
    while (started < tasks.length && (started === 0 || runtime.clock.now() < deadline)) {
      const index = started++;
      results[index] = await perform(volume, session, tasks[index] as Task, assignment).catch((error) => {
        if (error instanceof RpcError) throw error;
        // One damaged record must not hold up the others.
        runtime.log.warn(`a maintenance task failed: ${messageOf(error)}`);
        return 'stuck';
      });
    }
  };
  await Promise.all(Array.from({ length: PARALLEL_TASKS }, work));
  await session.journal.commit();
  return { results };
}

async function perform(
  volume: Volume,
  session: Session,
  { extent, file }: Task,
  { qosClass }: Assignment,
): Promise<TaskResult> {
  if (file) return changeFile(volume, session, file);
  if (!extent) throw new RpcError('malformed', 'the task is of a newer Shoal: upgrade this node');
  const vacate = extent.vacate.length > 0 ? new Set(extent.vacate) : undefined;
  return session.repairer.repair(extent.id, { ...extent, vacate, lost: new Set(extent.lost), qosClass });
}

async function changeFile(
  volume: Volume,
  { ops, compactor }: Session,
  { ino, copies, reservation, unshare }: FileTask,
): Promise<TaskResult> {
  try {
    if (reservation !== undefined) await ops.maintain(() => moveReservation(ops, ino, reservation));
    else if (unshare !== undefined) await compactor.unshare(ino, unshare);
    else if (await ops.maintain(() => setPlacement(ops, ino, { copies }))) await volume.kernel?.invalidate(ino, false);
    return 'sound';
  } catch (error) {
    // The manager sees by the record whether the file has gone.
    if (error instanceof FsError || hasCode(error, 'no-space')) return 'stuck';
    throw error;
  }
}
