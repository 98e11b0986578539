import type { FileSystemHost } from '../../node/file-system-host.js';
import type { RestripeMode } from '../jobs/jobs.generated.js';
import { type JobOptions, startJob } from '../jobs/jobs.js';
import { disksIn, fileSystemIn } from './disk-facts.js';
import type { Started } from './remove.js';

const FLAGS: Record<RestripeMode, string> = {
  replicate: '-r',
  migrate: '-m',
  place: '-p',
  balance: '-b',
  'default-copies': '-R',
};

export interface Restriping extends JobOptions {
  readonly mode: RestripeMode;
  /** Absent for all. */
  readonly pool?: string;
}

export async function restripe(host: FileSystemHost, { mode, pool: name, ...options }: Restriping): Promise<Started> {
  const config = await host.membership.change(() => {});
  const fileSystem = fileSystemIn(config, host);
  if (name !== undefined && !disksIn(config, fileSystem).some(({ pool }) => pool === name)) {
    throw new Error(`${fileSystem.name} has no pool ${name}`);
  }
  const pool = fileSystem.pools.find((candidate) => candidate.name === name)?.id;
  const title = `restripe ${FLAGS[mode]}${name === undefined ? '' : ` -P ${name}`}`;
  return { job: (await startJob(host, { title, restripe: { mode, pool } }, options)).id, notes: [] };
}

/** If a scrub is running, this is that one. */
export async function scrub(host: FileSystemHost, options: JobOptions): Promise<Started> {
  const { id, activity } = await startJob(host, { title: 'scrub', scrub: {} }, options);
  return { job: id, notes: activity ? [`job ${id} is scrubbing already, and keeps its nodes and QoS class`] : [] };
}
