import { settingsOf } from '../../../cluster/membership/settings.js';
import { RpcError } from '../../../cluster/rpc/method.js';
import { Signal } from '../../../cluster/runtime/signal.js';
import type { Manager } from '../../manager/manager.js';
import { jobKeys, ROOT_FILESET } from '../../metadata/keys.js';
import { decodeIfSound, scanAll } from '../../metadata/records.js';
import type { FileSystemHost } from '../../node/file-system-host.js';
import { Job, type Plan } from './job.js';
import { type JobOrder, JobRecord, JobSpec } from './jobs.generated.js';
import { WATCH_MS } from './protocol.js';
import { planRemoval } from './removal.js';
import { planRestripe } from './restripe.js';
import { SCRUB } from './scrub.js';
import { NO_TALLY } from './sweep.js';

const MAX_RUNNING_JOBS = 16;
/** Beside the last scrub, which the schedule counts from. */
const MAX_ENDED_JOBS = 32;

const UNKNOWN: Plan = { steps: [], objection: () => 'its kind is of a newer Shoal' };

function planOf({ removal, restripe, scrub }: JobSpec): Plan {
  if (removal) return planRemoval(removal);
  if (restripe) return planRestripe(restripe);
  return scrub ? SCRUB : UNKNOWN;
}

/** The jobs of one file system during one manager's term. */
export class JobTable {
  /** By id, rising. */
  private readonly jobs = new Map<number, Job>();
  private readonly changed: Signal;
  private starting = false;
  private stopped = false;
  private loaded = false;

  constructor(
    private readonly host: FileSystemHost,
    readonly manager: Manager,
  ) {
    this.changed = new Signal(host.context.runtime.clock);
  }

  /** Goes on with the jobs that earlier managers left. */
  async load(): Promise<void> {
    for await (const [, value] of scanAll(this.manager.replica.state, jobKeys)) {
      const record = decodeIfSound(value, JobRecord);
      if (record) this.adopt(record);
    }
    this.loaded = true;
    this.changed.notify();
  }

  stop(): void {
    this.stopped = true;
    for (const job of this.jobs.values()) job.abandon();
    this.changed.notify();
  }

  async list(): Promise<JobRecord[]> {
    await this.ready();
    return this.records();
  }

  async watch(id: number): Promise<JobRecord> {
    await this.ready();
    await this.changed.until(() => this.stopped || this.jobWith(id).saved.state !== 'running', WATCH_MS);
    return this.jobWith(id).saved;
  }

  async cancel(id: number): Promise<JobRecord> {
    await this.ready();
    const job = this.jobWith(id);
    await job.cancel('an administrator cancelled it');
    return job.saved;
  }

  /**
   * An order for what a running job does already starts that job afresh, since the disks may have changed behind its
   * cursor; a scrub just goes on. A removal takes its disks from an earlier one, whose flags no longer count.
   */
  async start({ spec, configVersion }: JobOrder): Promise<JobRecord> {
    await this.ready();
    if (this.starting) throw new RpcError('busy', 'another job is starting');
    const running = this.records().filter(({ state }) => state === 'running');
    const scrub = spec.scrub && running.find((job) => job.spec.scrub);
    if (scrub) return scrub;
    const same = running.find((job) => JobSpec.encode(job.spec).equals(JobSpec.encode(spec)));
    if (!same && running.length >= MAX_RUNNING_JOBS) {
      throw new RpcError('too-many', `${running.length} jobs are running already: wait for one, or cancel it`);
    }
    const id = same?.id ?? Math.max(0, ...this.jobs.keys()) + 1;
    const startedMs = Math.floor(this.host.context.runtime.clock.wallMs());
    const record = { ...blankRecord(spec), id, configVersion, startedMs };
    this.starting = true;
    try {
      for (const job of running) {
        const shares = job.spec.removal?.disks.some((disk) => spec.removal?.disks.includes(disk));
        if (shares && job !== same) await this.jobWith(job.id).cancel(`job ${id} took over its disks`);
      }
      await this.forgetOld();
      const saving = this.manager.propose({ job: { id, record: JobRecord.encode(record) } });
      this.jobs.get(id)?.abandon();
      // Whatever becomes of the proposal, the record must not be left without a `Job` to save it again.
      await saving.finally(() => this.adopt(record));
    } finally {
      this.starting = false;
    }
    return record;
  }

  /** The interval counts from the end of the last scrub, however it ended, or else from the file system's creation. */
  async scrubIfDue(): Promise<void> {
    const { cluster, runtime, fileSystem } = this.host.context;
    const { scrubIntervalMs } = settingsOf(cluster.config());
    const last = this.lastScrub();
    if (!this.loaded || scrubIntervalMs === 0 || last?.state === 'running' || fileSystem().suspension !== 'none')
      return;
    const fileset = this.manager.catalog().fileset(ROOT_FILESET);
    const sinceMs = last?.endedMs ?? 1000 * (fileset?.created.seconds ?? 0);
    if (runtime.clock.wallMs() - sinceMs < scrubIntervalMs) return;
    const spec: JobSpec = { title: 'scheduled scrub', nodes: [], qosClass: 'maintenance', scrub: {} };
    await this.start({ spec, configVersion: cluster.config().version });
  }

  private async ready(): Promise<void> {
    await this.changed.until(() => this.loaded || this.stopped, WATCH_MS);
    if (this.stopped || !this.loaded) throw new RpcError('not-leader', 'this node is not the manager');
  }

  private records(): JobRecord[] {
    return [...this.jobs.values()].map(({ saved }) => saved);
  }

  private lastScrub(): JobRecord | undefined {
    return this.records().findLast(({ spec }) => spec.scrub);
  }

  private jobWith(id: number): Job {
    const job = this.jobs.get(id);
    if (!job) throw new RpcError('unknown-job', `${this.host.context.fileSystem().name} has no job ${id}`);
    return job;
  }

  private adopt(record: JobRecord): void {
    const job = new Job(this.host, this.manager, record, planOf(record.spec), () => this.changed.notify());
    this.jobs.set(record.id, job);
    if (record.state === 'running' && !this.stopped) void job.run();
  }

  private async forgetOld(): Promise<void> {
    const ended = this.records().filter((job) => job.state !== 'running' && job !== this.lastScrub());
    for (const { id } of ended.sort((a, b) => a.endedMs - b.endedMs).slice(0, 1 - MAX_ENDED_JOBS)) {
      await this.manager.propose({ job: { id } });
      this.jobs.delete(id);
    }
  }
}

function blankRecord(spec: JobSpec): Omit<JobRecord, 'id' | 'configVersion' | 'startedMs'> {
  const progress = { step: 0, cursor: '', pass: NO_TALLY, changed: 0, percent: 0, activity: '' };
  return { spec, state: 'running', ...progress, endedMs: 0, failure: '', notes: [] };
}
