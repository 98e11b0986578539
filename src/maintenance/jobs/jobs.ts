/**
 * Long work on a file system, as any node sees it. A job is a record in the metadata, so it outlives its command and
 * every node.
 *
 *   service -> job-table -> job -> steps (removal, restripe, scrub) -> sweep -> dispatch -> helper
 *   (the manager)                                                                           (any node)
 */
import type { QosClass } from '../../../cluster/membership/file-system-config.generated.js';
import type { NodeId } from '../../../cluster/rpc/transport.js';
import type { FileSystemHost } from '../../node/file-system-host.js';
import { askManager } from '../ask-manager.js';
import type { JobRecord, JobSpec } from './jobs.generated.js';
import { cancelMethod, listMethod, startMethod, watchMethod } from './protocol.js';

/** What every command that starts a job may say about it. */
export interface JobOptions {
  /** Absent or empty for all that are active. */
  readonly nodes?: readonly NodeId[];
  readonly qosClass?: QosClass;
}

/** A suspension holds back every change to a job's record. */
export function requireUnsuspended(host: FileSystemHost): void {
  const { name, suspension } = host.context.fileSystem();
  if (suspension !== 'none') throw new Error(`${name} is suspended: run mmfsctl ${name} resume first`);
}

export async function startJob(
  host: FileSystemHost,
  work: Omit<JobSpec, keyof JobOptions>,
  { nodes = [], qosClass = 'maintenance' }: JobOptions,
): Promise<JobRecord> {
  requireUnsuspended(host);
  const spec = { ...work, nodes: [...nodes], qosClass };
  return askManager(host, startMethod, { spec, configVersion: host.context.cluster.config().version });
}

/** Resolves when the job has ended, or with its progress after a second. */
export async function watchJob(host: FileSystemHost, id: number): Promise<JobRecord> {
  const job = await askManager(host, watchMethod, { id });
  // An empty change fetches the configuration, so that the next command here sees what the job did to it.
  if (job.state === 'done' && host.context.cluster.config().version < job.configVersion) {
    await host.membership.change(() => {});
  }
  return job;
}

export async function cancelJob(host: FileSystemHost, id: number): Promise<JobRecord> {
  requireUnsuspended(host);
  return askManager(host, cancelMethod, { id });
}

/** Those that run and the last that ended, oldest first. */
export async function listJobs(host: FileSystemHost, timeoutMs?: number): Promise<JobRecord[]> {
  return (await askManager(host, listMethod, {}, timeoutMs)).jobs;
}
