import { RpcError } from '../rpc/method.js';
import type { Leadership } from './leadership.js';
import type { RaftTuning } from './tuning.js';

interface Proposal<Outcome> {
  readonly command: Uint8Array;
  readonly resolve: (outcome: Outcome) => void;
  readonly reject: (error: Error) => void;
}

/** The callers that wait on one term of leadership. */
export class LeaderRequests<Outcome> {
  /** Not in the log yet. They wait out a transfer here, so that one which fails costs nothing but time. */
  private held: Proposal<Outcome>[] = [];
  private readonly appended = new Map<number, Proposal<Outcome>>();
  private readonly confirmations = new Map<number, PromiseWithResolvers<void>>();
  private pendingBytes = 0;
  private waitedMs = 0;

  constructor(
    readonly leadership: Leadership,
    private readonly tuning: RaftTuning,
  ) {}

  propose(command: Uint8Array): Promise<Outcome> {
    const count = this.held.length + this.appended.size;
    if (
      count >= this.tuning.pendingCommands ||
      (count > 0 && this.pendingBytes + command.length > this.tuning.pendingBytes)
    ) {
      return Promise.reject(new RpcError('busy', `${count} commands (${this.pendingBytes} bytes) wait to commit`));
    }
    this.pendingBytes += command.length;
    return new Promise((resolve, reject) => this.held.push({ command, resolve, reject }));
  }

  confirm(): Promise<void> {
    const round = this.leadership.requestRound();
    const confirmation = this.confirmations.get(round) ?? Promise.withResolvers<void>();
    this.confirmations.set(round, confirmation);
    return confirmation.promise;
  }

  appendHeld(): void {
    if (this.leadership.transfer || this.held.length === 0) return;
    for (const proposal of this.held) this.appended.set(this.leadership.propose(proposal.command), proposal);
    this.held = [];
  }

  applied(index: number, outcome: Outcome): void {
    this.progressed();
    const proposal = this.appended.get(index);
    if (!proposal) return;
    this.appended.delete(index);
    this.pendingBytes -= proposal.command.length;
    proposal.resolve(outcome);
  }

  resolveConfirmed(): void {
    if (this.confirmations.size === 0) return;
    const { confirmedRound } = this.leadership;
    for (const [round, confirmation] of this.confirmations) {
      if (round > confirmedRound) break;
      this.confirmations.delete(round);
      confirmation.resolve();
      if (this.appended.size === 0) this.progressed();
    }
  }

  progressed(): void {
    this.waitedMs = 0;
  }

  /** Returns whether callers have waited too long. */
  tickIsStalled(): boolean {
    this.waitedMs = this.appended.size + this.confirmations.size > 0 ? this.waitedMs + this.tuning.tickMs : 0;
    return this.waitedMs >= this.tuning.stallMs;
  }

  rejectAll(error: RpcError): void {
    for (const waiter of [...this.appended.values(), ...this.held, ...this.confirmations.values()])
      waiter.reject(error);
  }
}
