import type { RaftTuning } from './tuning.js';

/** What a leader knows of one follower. */
export class Progress {
  /**
   * - `replicate`: entries are streamed ahead of their acknowledgements.
   * - `probe`: empty appends search for the point at which the logs match.
   * - `snapshot`: the state is being sent.
   */
  mode: 'replicate' | 'probe' | 'snapshot' = 'replicate';
  matchIndex = 0;
  round = 0;
  silentMs = 0;
  heard = false;
  /** An append is to go out even if it has no entries. */
  appendDue = false;
  /** The position of the last snapshot sent in this term. */
  snapshotIndex = 0;
  /** While this is set, the follower counts towards nothing. */
  recovery: { readonly markIndex: number; complete: boolean } | undefined;
  /** Outlasts the recovery, so that a late reply does not begin it again. */
  recoveryId = 0;
  private inflight: { readonly lastIndex: number; readonly bytes: number }[] = [];
  private inflightBytes = 0;

  constructor(
    public nextIndex: number,
    public epoch: number,
  ) {}

  hasRoom(tuning: RaftTuning): boolean {
    if (this.mode !== 'replicate') return false;
    return this.inflight.length < tuning.inflightAppends && this.inflightBytes < tuning.inflightBytes;
  }

  sent(lastIndex: number, bytes: number): void {
    this.nextIndex = lastIndex + 1;
    this.inflight.push({ lastIndex, bytes });
    this.inflightBytes += bytes;
  }

  acknowledged(index: number): void {
    this.matchIndex = Math.max(this.matchIndex, index);
    if (this.mode === 'probe' && index >= this.nextIndex - 1) this.mode = 'replicate';
    this.nextIndex = Math.max(this.nextIndex, index + 1);
    while ((this.inflight[0]?.lastIndex ?? Infinity) <= index) this.inflightBytes -= this.inflight.shift()?.bytes ?? 0;
  }

  /** Whether a mismatch at `index` is news, rather than the answer to an append that has been superseded. */
  isCurrentMismatch(index: number): boolean {
    if (this.mode === 'snapshot' || index <= this.matchIndex) return false;
    return this.mode === 'replicate' || index === this.nextIndex - 1;
  }

  probeAfter(index: number): void {
    this.mode = 'probe';
    this.nextIndex = Math.max(index, this.matchIndex) + 1;
    this.inflight = [];
    this.inflightBytes = 0;
  }

  /** Takes back all that the follower has acknowledged. */
  beginRecovery(id: number, epoch: number, markIndex: number): void {
    this.recoveryId = id;
    this.recovery = { markIndex, complete: false };
    this.epoch = epoch;
    this.matchIndex = this.round = this.snapshotIndex = 0;
    this.probeAfter(markIndex - 1);
    this.appendDue = true;
  }
}
