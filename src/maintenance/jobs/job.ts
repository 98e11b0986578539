import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import type { QosClass } from '../../../cluster/membership/file-system-config.generated.js';
import { settingsOf } from '../../../cluster/membership/settings.js';
import { isUp } from '../../../cluster/nsd/serving.js';
import { hasCode, RpcError } from '../../../cluster/rpc/method.js';
import type { NodeId } from '../../../cluster/rpc/transport.js';
import { messageOf, sleep } from '../../../cluster/runtime/runtime.js';
import { dataDisks } from '../../../cluster/space/pools.js';
import type { Manager } from '../../manager/manager.js';
import type { FileSystemContext } from '../../node/context.js';
import type { FileSystemHost } from '../../node/file-system-host.js';
import type { Foreman } from './dispatch.js';
import { JobRecord, type JobState, type Tally } from './jobs.generated.js';
import { addTallies, NO_TALLY, roundsOf, type Sweep } from './sweep.js';

const POLL_MS = 100;
const MAX_PAUSE_MS = 4000;
const RETRY_MS = 1000;
/** Failures in a row, with no progress between them, of the kinds that pass by themselves. */
const MAX_RETRIES = 120;
const TRANSIENT = ['not-leader', 'busy', 'no-quorum', 'timeout', 'unreachable', 'closed'];
/** Outlasts the time that the cluster needs to notice a dead node. */
const PATIENCE_LEASES = 3;
const MAX_NOTES = 16;

/** A new manager runs the current step again, so each must be harmless to repeat. */
export interface Step {
  readonly activity: string;
  /** Its share of the job's progress. */
  readonly weight: number;
  run(job: Job): Promise<void>;
}

/** What a kind of job does. The steps are stored by their number: they depend on the spec alone. */
export interface Plan {
  readonly steps: readonly Step[];
  /** Why the configuration no longer lets the job go on, if so. */
  objection?(config: ClusterConfig): string | undefined;
}

/** One job during one manager's term. */
export class Job implements Foreman {
  readonly context: FileSystemContext;
  readonly nodes: readonly NodeId[];
  readonly qosClass: QosClass;
  /** As last committed: nobody hears of an end that a new manager could undo. */
  saved: JobRecord;
  private record: JobRecord;
  private retries = 0;
  private abandoned = false;

  constructor(
    readonly host: FileSystemHost,
    readonly manager: Manager,
    record: JobRecord,
    private readonly plan: Plan,
    private readonly onSave: () => void,
  ) {
    this.context = host.context;
    this.nodes = record.spec.nodes;
    this.qosClass = record.spec.qosClass;
    this.saved = record;
    this.record = record;
  }

  /** Never rejects. */
  async run(): Promise<void> {
    const { runtime, fileSystem } = this.context;
    while (!this.abandoned && this.saved.state === 'running') {
      try {
        await (this.record.state === 'running' ? this.runStep() : this.save({}));
      } catch (error) {
        if (this.abandoned || this.host.member?.manager !== this.manager) return;
        const passes = hasCode(error, ...TRANSIENT) && ++this.retries < MAX_RETRIES;
        if (passes || this.record.state !== 'running') await sleep(runtime.clock, RETRY_MS);
        else this.end(hasCode(error, 'cancelled') ? 'cancelled' : 'failed', messageOf(error));
      }
    }
    const { id, spec, state, failure } = this.saved;
    const text = `job ${id} of ${fileSystem().name} (${spec.title}): ${state}${failure && `: ${failure}`}`;
    if (!this.abandoned) runtime.log[state === 'failed' ? 'warn' : 'info'](text);
  }

  async cancel(reason: string): Promise<void> {
    this.end('cancelled', reason);
    await this.save({});
  }

  /** Stops without a trace: another manager, or another `Job`, takes over the record. */
  abandon(): void {
    this.abandoned = true;
  }

  requireWanted(): void {
    if (this.abandoned || this.host.member?.manager !== this.manager) throw new RpcError('not-leader');
    const config = this.context.cluster.config();
    if (config.version < this.record.configVersion) {
      this.context.cluster.refresh();
      throw new RpcError('busy', "the manager's copy of the configuration is behind");
    }
    const objection = this.record.state === 'running' ? this.plan.objection?.(config) : 'the job has ended';
    if (objection) throw new RpcError('cancelled', objection);
  }

  note(text: string): void {
    const { notes } = this.record;
    if (notes.length < MAX_NOTES && !notes.includes(text)) this.record = { ...this.record, notes: [...notes, text] };
  }

  /** One pass, or the rest of the one that an earlier manager began. */
  async pass(sweep: Sweep): Promise<Tally> {
    for await (const [cursor, tally] of roundsOf(this, sweep, this.record.cursor)) {
      this.retries = 0;
      const { pass, changed } = this.record;
      const percent = this.percentAt(sweep.shareAt(cursor));
      await this.save({ cursor, pass: addTallies(pass, tally), changed: changed + tally.changed, percent });
    }
    const { pass } = this.record;
    this.record = { ...this.record, cursor: '', pass: NO_TALLY };
    return pass;
  }

  /** Repeats passes until one leaves no work, or they stop getting anywhere. Resolves with the last one's tally. */
  async exhaust(sweep: Sweep): Promise<Tally> {
    const { clock } = this.context.runtime;
    let fewest = Number.POSITIVE_INFINITY;
    let progressAt = 0;
    for (let pauseMs = POLL_MS; ; pauseMs = Math.min(2 * pauseMs, MAX_PAUSE_MS)) {
      const startedAt = clock.now();
      const tally = await this.pass(sweep);
      if (tally.left === 0) return tally;
      if (tally.left < fewest) [fewest, progressAt] = [tally.left, clock.now()];
      if (startedAt - progressAt > this.patienceMs()) return tally;
      await sleep(clock, pauseMs);
    }
  }

  /** Resolves with whether the condition came true in time. */
  async waitFor(condition: () => boolean | Promise<boolean>, timeoutMs: number): Promise<boolean> {
    const { clock } = this.context.runtime;
    for (const deadline = clock.now() + timeoutMs; ; await sleep(clock, POLL_MS)) {
      this.requireWanted();
      if (await condition()) return true;
      if (clock.now() >= deadline) return false;
    }
  }

  /** The names of the file system's disks for data that are not up. */
  downDisks(): string[] {
    const config = this.context.cluster.config();
    return dataDisks(config, this.context.fileSystem().id).flatMap((disk) => (isUp(config, disk) ? [] : disk.name));
  }

  /** Why a pass left work, for a job that fails on that. */
  explain({ left, lost }: Tally): string {
    const down = this.downDisks();
    const causes = [
      lost > 0 && `${lost} extents have no readable copy`,
      left > lost && `${left - lost} extents found no working disk with room in a failure group of its own`,
      down.length > 0 && `down: ${down.join(', ')}`,
    ];
    return causes.filter(Boolean).join('; ');
  }

  /** A disk that is down gets the time of a restart to come back. */
  private patienceMs(): number {
    const { leaseDurationMs, callTimeoutMs } = settingsOf(this.context.cluster.config());
    return Math.max(PATIENCE_LEASES * leaseDurationMs, this.downDisks().length > 0 ? callTimeoutMs : 0);
  }

  private async runStep(): Promise<void> {
    const { step: index } = this.record;
    const step = this.plan.steps[index];
    this.requireWanted();
    if (!step) return this.end('done', '');
    if (this.record.activity !== step.activity) await this.save({ activity: step.activity });
    await step.run(this);
    this.retries = 0;
    await this.save({ step: index + 1, cursor: '', pass: NO_TALLY, percent: this.percentAt(1) });
  }

  private percentAt(share: number): number {
    const { step, percent } = this.record;
    const weights = this.plan.steps.map(({ weight }) => weight);
    const done = weights.reduce((sum, weight, index) => sum + weight * (index === step ? share : +(index < step)), 0);
    const total = weights.reduce((sum, weight) => sum + weight, 0);
    return Math.max(percent, Math.min(99, Math.floor((100 * done) / total)));
  }

  private end(state: JobState, failure: string): void {
    if (this.record.state !== 'running') return;
    const { runtime, cluster } = this.context;
    const percent = state === 'done' ? 100 : this.record.percent;
    const [endedMs, configVersion] = [Math.floor(runtime.clock.wallMs()), cluster.config().version];
    this.record = { ...this.record, state, failure, percent, endedMs, configVersion, activity: '' };
  }

  private async save(change: Partial<JobRecord>): Promise<void> {
    if (this.abandoned) throw new RpcError('not-leader');
    if (this.saved.state !== 'running') return;
    if (this.record.state === 'running') this.record = { ...this.record, ...change };
    const { record } = this;
    await this.manager.propose({ job: { id: record.id, record: JobRecord.encode(record) } });
    if (this.saved.state === 'running') this.saved = record;
    this.onSave();
  }
}
