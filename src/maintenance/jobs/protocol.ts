import { defineMethod, type Method } from '../../../cluster/rpc/method.js';
import { Empty } from '../../../cluster/rpc/rpc.generated.js';
import { groupOf } from '../../manager/protocol.js';
import { Assignment, JobId, JobOrder, JobRecord, Jobs, Results } from './jobs.generated.js';

/** A question about a job is answered when the job ends, or after this long. */
export const WATCH_MS = 1000;

export const startMethod = (fileSystem: number): Method<JobOrder, JobRecord> =>
  defineMethod(`${groupOf(fileSystem)}/start-job`, JobOrder, JobRecord);
export const watchMethod = (fileSystem: number): Method<JobId, JobRecord> =>
  defineMethod(`${groupOf(fileSystem)}/watch-job`, JobId, JobRecord);
export const cancelMethod = (fileSystem: number): Method<JobId, JobRecord> =>
  defineMethod(`${groupOf(fileSystem)}/cancel-job`, JobId, JobRecord);
export const listMethod = (fileSystem: number): Method<Empty, Jobs> =>
  defineMethod(`${groupOf(fileSystem)}/jobs`, Empty, Jobs);
/** From the manager to a helper. */
export const assignMethod = (fileSystem: number): Method<Assignment, Results> =>
  defineMethod(`${groupOf(fileSystem)}/assign`, Assignment, Results);
