/** What a run has seen, and whether that is acceptable. It touches nothing and reads no clock. */
import type { Involved } from './worker.js';

/** A call gives up after `callTimeoutMs`, 60 s. */
export const HANG_MS = 90_000;
export const MAX_PAUSE_MS = 10_000;
const VICTIM_ERRORS = ['EIO', 'ESTALE', 'ENOTCONN', 'ECONNABORTED', 'ETIMEDOUT'];
const MAX_LISTED = 30;

const TITLES = {
  lost: 'Acknowledged writes lost',
  stale: 'Stale reads',
  wrong: 'Reads of wrong data',
  hang: `Hangs (over ${HANG_MS / 1000} s)`,
  error: 'Unexpected errors',
  pause: `Pauses of ${MAX_PAUSE_MS / 1000} s or more`,
  other: 'Other failures',
};

export type Violation = keyof typeof TITLES;

/** A fault, from its start until the cluster has recovered. */
export interface Episode {
  readonly kind: string;
  /** The nodes on which applications may see errors. */
  readonly victims: readonly number[];
  readonly startMs: number;
  endMs: number;
  /** The longest step on an unaffected node. */
  pause?: { readonly tookMs: number; readonly who: string };
}

/** A step of an application, such as open, write, fsync and close. */
export interface Step {
  readonly node: number;
  readonly workload: string;
  readonly startMs: number;
  readonly endMs: number;
  /** A command, whose time includes the start of a process and several waits, and so is no measure of a pause. */
  readonly isCommand?: boolean;
  readonly error?: { readonly code: string; readonly message: string; readonly involved?: Involved };
}

export const seconds = (ms: number): string => `${(ms / 1000).toFixed(1)} s`;

export class Verdict {
  readonly counts: Record<Violation, number> = { lost: 0, stale: 0, wrong: 0, hang: 0, error: 0, pause: 0, other: 0 };
  acknowledgedWrites = 0;
  /** The others were overwritten before anything read them. */
  checkedWrites = 0;
  checkedReads = 0;
  readonly snapshots = { taken: 0, checked: 0, restored: 0, deleted: 0 };
  fsck: 'clean' | 'not clean' | 'not run' = 'not run';
  private victimErrors = 0;
  /** Nodes and names whose changes may have been lost with a lease, which one `fsync` reports, however late. */
  private readonly unreported = new Set<string>();
  private readonly listed: string[] = [];
  private readonly episodes: Episode[] = [];
  private readonly pausesMs = new Map<string, number>();

  constructor(private readonly log: (line: string) => void) {}

  begin(kind: string, victims: readonly number[], startMs: number): Episode {
    const episode = { kind, victims, startMs, endMs: Number.POSITIVE_INFINITY };
    this.episodes.push(episode);
    return episode;
  }

  violate(violation: Violation, text: string): void {
    this.counts[violation]++;
    const line = `${violation}: ${text} (last fault: ${this.episodes.at(-1)?.kind ?? 'none'})`;
    if (this.listed.length < MAX_LISTED) this.listed.push(line);
    if (this.counts[violation] <= MAX_LISTED) this.log(`FAILURE ${line}`);
  }

  hasTouched(node: number, sinceMs: number): boolean {
    return this.episodes.some(({ victims, endMs }) => victims.includes(node) && endMs >= sinceMs);
  }

  judge({ node, workload, startMs, endMs, isCommand, error }: Step): void {
    const during = this.episodes.filter((episode) => episode.startMs <= endMs && startMs <= episode.endMs);
    const isVictim = during.some(({ victims }) => victims.includes(node));
    const who = `${workload} on node${node}`;
    const { changed = [], synced = [] } = error?.involved ?? {};
    if (error && isVictim && VICTIM_ERRORS.includes(error.code)) {
      this.victimErrors++;
      for (const name of changed) this.unreported.add(`${node} ${name}`);
    } else if (error?.code === 'EIO' && synced.some((name) => this.unreported.delete(`${node} ${name}`))) {
      this.victimErrors++;
    } else if (error) this.violate('error', `${who} got ${error.code}: ${error.message}`);
    const tookMs = endMs - startMs;
    if (tookMs >= HANG_MS) this.violate('hang', `${who} has waited ${seconds(tookMs)}`);
    if (isVictim || isCommand) return;
    const episode = during.at(-1);
    if (episode && tookMs > (episode.pause?.tookMs ?? 0)) episode.pause = { tookMs, who };
    const { kind = '', victims = [] } = episode ?? {};
    this.pausesMs.set(kind, Math.max(tookMs, this.pausesMs.get(kind) ?? 0));
    if (tookMs >= MAX_PAUSE_MS && victims.length <= 1) this.violate('pause', `${who} paused for ${seconds(tookMs)}`);
  }

  passed(): boolean {
    return this.fsck === 'clean' && this.checkedWrites > 0 && Object.values(this.counts).every((count) => count === 0);
  }

  report(): string {
    const kinds = [...new Set(this.episodes.map(({ kind }) => kind))].sort();
    const row = (kind: string, count: number | string, pause: string): string =>
      `${kind.padEnd(16)}${`${count}`.padStart(8)}  ${pause}`;
    const rowOf = (kind: string): string => {
      const pauseMs = this.pausesMs.get(kind);
      const count = this.episodes.filter((episode) => episode.kind === kind).length;
      return row(kind, count, pauseMs === undefined ? '-' : seconds(pauseMs));
    };
    const facts = [
      ['Acknowledged writes', this.acknowledgedWrites],
      ['Acknowledged writes checked', this.checkedWrites],
      ['Reads checked', this.checkedReads],
      ...Object.entries(this.snapshots).map(([what, count]) => [`Snapshots ${what}`, count]),
      ['Allowed errors on victims', this.victimErrors],
      ...Object.entries(TITLES).map(([violation, title]) => [title, this.counts[violation as Violation]]),
      ['mmfsck', this.fsck],
    ];
    return [
      row('Fault', 'Injected', 'Longest pause on unaffected nodes'),
      ...kinds.map(rowOf),
      row('all', this.episodes.length, seconds(Math.max(0, ...this.pausesMs.values()))),
      '',
      ...facts.map(([title, value]) => `${`${title}:`.padEnd(30)}${value}`),
      '',
      ...this.listed,
      this.passed() ? 'PASSED' : 'FAILED',
    ].join('\n');
  }
}
