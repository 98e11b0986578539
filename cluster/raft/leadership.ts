/**
 * The leader's side of the core, for one term.
 *
 * A member that lost its stores has forgotten its votes and acknowledgements. When the leader hears of that, it appends
 * a mark. The recovery is complete once the mark has committed without that member, and the member holds it. Then:
 *
 * - No later term had a leader before the mark was made, so all that the member helped to commit lies before the mark.
 * - A candidate of a later term that still holds a forgotten vote lacks the mark, and so can never win.
 * - In this term, the member takes its vote as spent.
 *
 * Asking the other voters for their terms would not be enough: they could go on to vote for such a candidate.
 */
import type { NodeId } from '../rpc/transport.js';
import { isMajority, type MemberHealth, majorityValue, nextMembership } from './membership.js';
import { Progress } from './progress.js';
import type { AppendReply, LogEntry, Membership, RaftMessage } from './raft.generated.js';
import type { RaftLog } from './raft-log.js';
import type { RaftTuning } from './tuning.js';

export interface LeaderHost {
  readonly self: NodeId;
  readonly log: RaftLog;
  readonly tuning: RaftTuning;
  readonly wantedVoters: readonly NodeId[];
  commitIndex: number;
  /** The other members, and the voters that an uncommitted change removes. */
  peers(): NodeId[];
  sendNow(to: NodeId, message: RaftMessage): void;
}

export interface SnapshotOrder {
  readonly to: NodeId;
  readonly epoch: number;
}

export class Leadership implements MemberHealth {
  /** The first entry of this term. */
  readonly startIndex: number;
  /** While this is set, nothing may be proposed, or the successor might never catch up. */
  transfer: { readonly to: NodeId; elapsedMs: number; told: boolean } | undefined;
  private readonly followers = new Map<NodeId, Progress>();
  private readonly log: RaftLog;
  private snapshotOrders: SnapshotOrder[] = [];
  private lastEpoch = 0;
  private round = 0;
  private roundDue = false;
  /** The round that a change of the voters waits for. */
  private rollCall: number | undefined;
  private sinceHeartbeatMs = 0;
  /** The commit index at the last heartbeat: under load, a follower is always a little behind the current one. */
  private recentCommitIndex = 0;
  private handOverPauseMs = 0;
  private ticked = false;

  constructor(
    private readonly host: LeaderHost,
    readonly term: number,
  ) {
    this.log = host.log;
    this.trackPeers();
    this.startIndex = this.log.append({ term });
  }

  /** The last round that a majority has answered. */
  get confirmedRound(): number {
    return this.majorityOf(this.round, (follower) => follower.round);
  }

  propose(command: Uint8Array): number {
    return this.log.append({ term: this.term, command });
  }

  /** Returns a round that starts after this call. */
  requestRound(): number {
    this.roundDue = true;
    return this.round + 1;
  }

  /** Returns the successor, or `undefined` if there is none to be had. */
  beginTransfer(to?: NodeId): NodeId | undefined {
    if (this.transfer) return to === undefined || to === this.transfer.to ? this.transfer.to : undefined;
    const { voters } = this.log.members.membership;
    const successor = to ?? this.bestSuccessor(this.host.wantedVoters) ?? this.bestSuccessor(voters);
    if (successor === undefined || !voters.includes(successor)) return undefined;
    this.transfer = { to: successor, elapsedMs: 0, told: false };
    return successor;
  }

  /** Returns whether this member may go on leading. */
  tick(): boolean {
    const { tickMs, heartbeatMs, electionMinMs, electionMaxMs } = this.host.tuning;
    this.ticked = true;
    this.sinceHeartbeatMs += tickMs;
    this.handOverPauseMs -= tickMs;
    for (const follower of this.followers.values()) follower.silentMs += tickMs;
    if (this.sinceHeartbeatMs >= heartbeatMs) {
      this.sinceHeartbeatMs = 0;
      this.recentCommitIndex = this.host.commitIndex;
      for (const follower of this.followers.values()) follower.appendDue = true;
    }
    if (this.transfer) {
      this.transfer.elapsedMs += tickMs;
      this.transfer.told = false;
      if (this.transfer.elapsedMs >= electionMinMs) {
        this.transfer = undefined;
        this.handOverPauseMs = electionMaxMs;
      }
    }
    const { index, membership } = this.log.members;
    if (index <= this.host.commitIndex && !membership.voters.includes(this.host.self)) return false;
    return isMajority(membership.voters, (voter) => {
      const follower = this.followers.get(voter);
      if (!follower) return true;
      // Of two voters, only this one can rebuild the other, and no rival is possible meanwhile.
      return follower.silentMs < electionMaxMs && (!follower.recovery || membership.voters.length === 2);
    });
  }

  receive(from: NodeId, reply: AppendReply): void {
    const follower = this.followers.get(from);
    if (!follower || reply.epoch !== follower.epoch) return;
    follower.silentMs = 0;
    follower.heard = true;
    if (reply.recovery === 0) follower.recovery = undefined;
    else if (reply.recovery !== follower.recoveryId) {
      follower.beginRecovery(reply.recovery, ++this.lastEpoch, this.log.append({ term: this.term }));
      return;
    }
    follower.round = Math.max(follower.round, reply.round);
    if (reply.verdict === 'accepted') {
      follower.acknowledged(reply.index);
    } else if (reply.verdict === 'needs-snapshot') {
      // It takes no snapshot from before its commit index, and without it this leader may be unable to commit.
      this.host.commitIndex = Math.max(this.host.commitIndex, reply.index);
      this.orderSnapshot(from, follower);
    } else if (follower.isCurrentMismatch(reply.index)) {
      if (reply.index <= this.log.baseIndex) this.orderSnapshot(from, follower);
      else {
        follower.probeAfter(Math.min(reply.index - 1, this.log.lastPossibleMatch(reply.hintIndex, reply.hintTerm)));
        follower.appendDue = true;
      }
    }
  }

  /** Whether the snapshot is still of use. If so, the entries after `index` are kept for the follower. */
  continueSnapshot({ to, epoch }: SnapshotOrder, index: number): boolean {
    const follower = this.followers.get(to);
    if (follower?.epoch !== epoch || follower.mode !== 'snapshot') return false;
    follower.snapshotIndex = index;
    return true;
  }

  endSnapshot({ to, epoch }: SnapshotOrder, installed: boolean): void {
    const follower = this.followers.get(to);
    if (follower?.epoch !== epoch || follower.mode !== 'snapshot') return;
    follower.probeAfter(installed ? follower.snapshotIndex : 0);
    // After a failure, the next heartbeat sets the pace.
    follower.appendDue ||= installed;
  }

  /** Compacting past this would make a follower need one snapshot after another. */
  neededIndex(): number {
    const catchingUp = [...this.followers.values()].filter(
      (follower) => follower.snapshotIndex > 0 && follower.silentMs < this.host.tuning.electionMaxMs,
    );
    return Math.min(...catchingUp.map((follower) => Math.max(follower.snapshotIndex, follower.matchIndex)));
  }

  /** Acts on everything that has happened since the last call, and returns the snapshots to send. */
  advance(): SnapshotOrder[] {
    this.advanceCommit();
    this.steerMembership();
    const newRound = this.roundDue;
    if (newRound) this.round++;
    this.roundDue = false;
    const spare = this.spareFollowers();
    this.ticked = false;
    for (const [node, follower] of this.followers) {
      follower.appendDue ||= newRound;
      this.checkRecovery(node, follower);
      if (follower.appendDue || !spare.includes(follower)) this.replicate(node, follower);
    }
    this.advanceTransfer();
    const orders = this.snapshotOrders;
    this.snapshotOrders = [];
    return orders;
  }

  isLive(node: NodeId): boolean {
    const follower = this.followers.get(node);
    if (!follower) return node === this.host.self;
    return follower.heard && !follower.recovery && follower.silentMs <= 3 * this.host.tuning.heartbeatMs;
  }

  isCaughtUp(node: NodeId): boolean {
    const follower = this.followers.get(node);
    if (follower?.mode !== 'replicate' || !this.isLive(node)) return false;
    return follower.matchIndex >= Math.max(this.recentCommitIndex, this.log.members.index);
  }

  private majorityOf(own: number, valueFor: (follower: Progress) => number): number {
    return majorityValue(this.log.members.membership.voters, (voter) => {
      const follower = this.followers.get(voter);
      if (!follower) return own;
      return follower.recovery ? 0 : valueFor(follower);
    });
  }

  private advanceCommit(): void {
    const index = this.majorityOf(this.log.durableIndex, (follower) => follower.matchIndex);
    // An entry of an earlier term can be overwritten even though a majority holds it.
    if (index <= this.host.commitIndex || index < this.startIndex) return;
    const membersWerePending = this.host.commitIndex < this.log.members.index;
    this.host.commitIndex = index;
    if (membersWerePending) this.trackPeers();
  }

  private trackPeers(): void {
    const peers = this.host.peers();
    for (const [node, follower] of this.followers) {
      if (peers.includes(node)) continue;
      // Its last chance to learn that its removal has committed.
      this.sendAppend(node, follower, []);
      this.followers.delete(node);
    }
    for (const node of peers) {
      if (this.followers.has(node)) continue;
      const follower = new Progress(this.log.lastIndex + 1, ++this.lastEpoch);
      follower.appendDue = true;
      this.followers.set(node, follower);
    }
  }

  private steerMembership(): void {
    const { self, wantedVoters, commitIndex } = this.host;
    const { index, membership } = this.log.members;
    // Until an entry of this term has committed, a change that an earlier leader began may yet come back.
    if (wantedVoters.length === 0 || this.transfer || commitIndex < Math.max(index, this.startIndex)) return;
    if (!membership.voters.includes(self)) return;
    const next = this.confirmedStep(membership);
    if (next) {
      this.log.append({ term: this.term, membership: next });
      this.trackPeers();
    } else if (!wantedVoters.includes(self) && this.handOverPauseMs <= 0) {
      const successor = this.bestSuccessor(wantedVoters);
      if (successor !== undefined && this.isCaughtUp(successor)) this.beginTransfer(successor);
    }
  }

  /**
   * A voter that died a moment ago still looks live, and a majority that needed it could never undo the step. So the
   * voters change only on the word of members that have answered since the step came up.
   */
  private confirmedStep(membership: Membership): Membership | undefined {
    const { self, wantedVoters } = this.host;
    let next = nextMembership(membership, wantedVoters, self, this);
    if (next && next.voters.length !== membership.voters.length) {
      this.rollCall ??= this.requestRound();
      const { rollCall } = this;
      const answered = (node: NodeId): boolean => (this.followers.get(node)?.round ?? rollCall) >= rollCall;
      next = nextMembership(membership, wantedVoters, self, {
        isLive: (node) => answered(node) && this.isLive(node),
        isCaughtUp: (node) => answered(node) && this.isCaughtUp(node),
      });
      if (!next) return undefined;
    }
    this.rollCall = undefined;
    return next;
  }

  private checkRecovery(node: NodeId, follower: Progress): void {
    const { recovery } = follower;
    if (!recovery || recovery.complete || follower.matchIndex < recovery.markIndex) return;
    if (this.host.commitIndex < recovery.markIndex && !this.isHeldByAllOthers(node, recovery.markIndex)) return;
    recovery.complete = true;
    follower.appendDue = true;
  }

  /** Two voters commit nothing without each other. There it is enough that every possible rival holds the mark. */
  private isHeldByAllOthers(node: NodeId, markIndex: number): boolean {
    const { voters, learners } = this.log.members.membership;
    if (voters.length !== 2 || !voters.includes(node) || this.log.durableIndex < markIndex) return false;
    // Before this term's first commit, a learner may hold a promotion that this leader never saw.
    const harmless = this.host.commitIndex >= this.startIndex ? learners : [];
    return [...this.followers].every(([other, { matchIndex }]) => matchIndex >= markIndex || harmless.includes(other));
  }

  /** The voters that can wait for the next tick. Those that acknowledged most are needed, so a failed one drops out. */
  private spareFollowers(): Progress[] {
    const { log, host } = this;
    const { index, membership } = log.members;
    if (!host.tuning.thrifty || this.ticked || this.transfer) return [];
    if (host.commitIndex < Math.max(index, this.startIndex)) return [];
    return membership.voters
      .flatMap((voter) => this.followers.get(voter) ?? [])
      .filter(({ mode, recovery }) => mode === 'replicate' && !recovery)
      .sort((a, b) => b.matchIndex - a.matchIndex)
      .slice(membership.voters.length >> 1)
      .filter((follower) => this.canWait(follower));
  }

  /** One that is owed a whole append gains nothing by waiting, and with one window a tick might never catch up. */
  private canWait({ nextIndex }: Progress): boolean {
    const { log } = this;
    return nextIndex > log.baseIndex && log.bytesBetween(nextIndex - 1, log.lastIndex) < this.host.tuning.appendBytes;
  }

  private replicate(node: NodeId, follower: Progress): void {
    const { log } = this;
    if (follower.nextIndex <= log.baseIndex && follower.mode !== 'snapshot') follower.probeAfter(log.baseIndex);
    while (follower.nextIndex <= log.lastIndex && follower.hasRoom(this.host.tuning)) {
      const after = follower.nextIndex - 1;
      const entries = log.entriesAfter(after, this.host.tuning.appendBytes);
      this.sendAppend(node, follower, entries);
      follower.sent(after + entries.length, log.bytesBetween(after, after + entries.length));
    }
    if (follower.appendDue) this.sendAppend(node, follower, []);
  }

  private sendAppend(to: NodeId, follower: Progress, entries: LogEntry[]): void {
    const previousIndex = Math.max(follower.nextIndex - 1, this.log.baseIndex);
    follower.appendDue = false;
    const append = {
      previousIndex,
      previousTerm: this.log.termAt(previousIndex) as number,
      entries,
      commitIndex: this.host.commitIndex,
      matchIndex: follower.matchIndex,
      epoch: follower.epoch,
      round: this.round,
      completedRecovery: follower.recovery?.complete ? follower.recoveryId : 0,
    };
    this.host.sendNow(to, { term: this.term, append });
  }

  private orderSnapshot(to: NodeId, follower: Progress): void {
    if (follower.mode === 'snapshot') return;
    follower.mode = 'snapshot';
    this.snapshotOrders.push({ to, epoch: follower.epoch });
  }

  private bestSuccessor(among: readonly NodeId[]): NodeId | undefined {
    const { voters } = this.log.members.membership;
    return [...this.followers]
      .filter(([node]) => among.includes(node) && voters.includes(node) && this.isLive(node))
      .sort(([, a], [, b]) => b.matchIndex - a.matchIndex || a.silentMs - b.silentMs)[0]?.[0];
  }

  private advanceTransfer(): void {
    const { transfer, log } = this;
    if (!transfer || transfer.told) return;
    // Waiting for the commit as well lets every proposer learn its outcome.
    const matchIndex = this.followers.get(transfer.to)?.matchIndex ?? 0;
    if (Math.min(matchIndex, this.host.commitIndex, log.durableIndex) < log.lastIndex) return;
    transfer.told = true;
    this.host.sendNow(transfer.to, { term: this.term, campaignNow: {} });
  }
}
