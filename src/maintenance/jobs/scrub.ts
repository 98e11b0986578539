import type { Job, Plan } from './job.js';
import { extentSweep } from './sweep.js';

/** Reads every copy on the disks that are up, and rewrites those that fail their checksums. */
export const SCRUB: Plan = { steps: [{ activity: 'Reading every copy', weight: 1, run: scrub }] };

async function scrub(job: Job): Promise<void> {
  const sweep = extentSweep(job.manager, () => {
    for (const name of job.downDisks()) job.note(`${name} was down for a time, so not all its copies were read`);
    return () => ({});
  });
  const tally = await job.pass({ ...sweep, trusting: true });
  const summary = `${tally.examined} extents checked, ${tally.changed} repaired`;
  if (tally.lost > 0) throw new Error(`${summary}; ${job.explain(tally)}; mmfsck names the files`);
  job.note(tally.left > 0 ? `${summary}; ${job.explain(tally)}` : summary);
}
