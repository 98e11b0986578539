/**
 * Raft with no clock, disk or socket. Feed it messages and ticks, then call `takeEffects` and carry them out. It hands
 * out one log write at a time; whatever comes up before `written` is called goes into the next, which is group commit.
 */
import type { NodeId } from '../rpc/transport.js';
import { Election, type EntryId, isOutdated } from './election.js';
import { type LeaderHost, Leadership, type SnapshotOrder } from './leadership.js';
import type {
  Append,
  AppendReply,
  Ballot,
  LogEntry,
  LogHeader,
  RaftMessage,
  StatePosition,
  VoteReply,
  VoteRequest,
} from './raft.generated.js';
import type { RaftLog } from './raft-log.js';
import type { RaftTuning } from './tuning.js';

/** Behind a hung disk, further replies are dropped, as the network might drop them. */
const MAX_HELD_MESSAGES = 4096;
const MAX_COMPACTION_ENTRIES = 4096;
/** How many times its usual tail the log may keep for a follower that is catching up from a snapshot. */
const MAX_TAILS = 4;

export interface Outgoing {
  readonly to: NodeId;
  readonly message: RaftMessage;
}

export interface LogWrite {
  readonly header: LogHeader;
  /** They end at the header's last index. */
  readonly entries: readonly LogEntry[];
  readonly sendOnceDurable: readonly Outgoing[];
}

export interface Effects {
  readonly sendNow: readonly Outgoing[];
  readonly write: LogWrite | undefined;
  readonly snapshots: readonly SnapshotOrder[];
}

export interface CoreStart {
  readonly log: RaftLog;
  readonly term: number;
  readonly vote: NodeId;
  readonly recovering: boolean;
  readonly stateless: boolean;
  readonly commitIndex: number;
}

export class RaftCore implements LeaderHost {
  readonly log: RaftLog;
  term: number;
  commitIndex: number;
  leader: NodeId = 0;
  leadership: Leadership | undefined;
  wantedVoters: readonly NodeId[] = [];
  /** A snapshot has begun to replace the state. Until one is complete, this member votes but its log stands still. */
  stateless: boolean;
  private vote: NodeId;
  /** Nonzero while this member may have forgotten votes or acknowledgements: see leadership.ts. */
  private recovery: number;
  private election: Election | undefined;
  private elapsedMs = 0;
  private timeoutMs = 0;
  private hasKnownLeader = false;
  private outbox: Outgoing[] = [];
  private durableOutbox: Outgoing[] = [];
  private headerChanged = false;
  private writing: 'nothing' | 'entries' | 'header' = 'nothing';

  constructor(
    readonly self: NodeId,
    start: CoreStart,
    readonly tuning: RaftTuning,
    private readonly random: () => number,
    private readonly knownCommitted?: () => EntryId | undefined,
  ) {
    this.log = start.log;
    this.term = start.term;
    this.vote = start.vote;
    this.commitIndex = start.commitIndex;
    this.stateless = start.stateless;
    this.recovery = start.recovering ? this.newRecoveryId() : 0;
    this.resetTimer('short');
    if (this.canLeadAlone) this.campaign('pre-vote');
  }

  get recovering(): boolean {
    return this.recovery !== 0;
  }

  get canLeadAlone(): boolean {
    const { voters } = this.log.members.membership;
    return voters.length === 1 && voters[0] === this.self && this.mayCampaign();
  }

  get isDurable(): boolean {
    return this.writing === 'nothing' && !this.headerChanged && !this.log.hasUnwritten;
  }

  peers(): NodeId[] {
    const { voters, learners } = this.log.members.membership;
    const nodes = new Set([...voters, ...learners, ...this.log.membershipAt(this.commitIndex).voters]);
    return [...nodes].filter((node) => node !== this.self);
  }

  tick(): void {
    if (this.leadership) {
      if (!this.leadership.tick()) this.stepDown();
      return;
    }
    this.elapsedMs += this.tuning.tickMs;
    if (this.elapsedMs < this.timeoutMs) return;
    if (this.mayCampaign()) this.campaign('pre-vote');
    else this.stepDown();
  }

  receive(from: NodeId, message: RaftMessage): void {
    const { term, append, appendReply, voteRequest, voteReply, campaignNow } = message;
    if (voteRequest) this.receiveVoteRequest(from, term, voteRequest);
    else if (voteReply) this.receiveVoteReply(from, term, voteReply);
    else if (append) {
      if (this.acceptLeader(from, term)) this.receiveAppend(from, append);
      // No epoch is 0, so this tells the term and nothing else, even if the sender has come to lead in it.
      else this.answerAppend(from, append, { verdict: 'mismatch', epoch: 0 });
    } else if (term > this.term) this.enterTerm(term);
    else if (term === this.term && appendReply) this.leadership?.receive(from, appendReply);
    else if (term === this.term && campaignNow && this.mayCampaign()) this.campaign('transfer');
  }

  /** Follows the sender of an append or a snapshot, unless its term is over. */
  acceptLeader(from: NodeId, term: number): boolean {
    if (term < this.term) return false;
    if (term > this.term) this.enterTerm(term);
    if (this.leadership) throw new Error(`nodes ${from} and ${this.self} both lead in term ${term}`);
    if (this.leader !== from) this.stepDown();
    this.leader = from;
    this.hasKnownLeader = true;
    this.elapsedMs = 0;
    return true;
  }

  stepDown(): void {
    this.leadership = this.election = undefined;
    this.leader = 0;
    this.resetTimer('full');
  }

  /** Whether the log makes this snapshot needless. */
  covers({ index, term }: StatePosition): boolean {
    return !this.stateless && (index <= this.commitIndex || this.log.termAt(index) === term);
  }

  /** Makes the log fit a snapshot that has arrived whole. */
  restore({ index, term, membership }: StatePosition): void {
    this.log.restore(index, term, membership);
    this.commitIndex = index;
    this.headerChanged = true;
  }

  /** Drops one bounded run of entries that the durable state covers, if enough of them are beyond the tail. */
  compact(durableStateIndex: number): void {
    const { log, tuning } = this;
    if (this.stateless || durableStateIndex <= log.baseIndex) return;
    const tailsAfter = (index: number): number =>
      Math.max(
        (durableStateIndex - index) / tuning.logTailEntries,
        log.bytesBetween(index, durableStateIndex) / tuning.logTailBytes,
      );
    // The slack makes the extra write a rare one.
    if (tailsAfter(log.baseIndex) <= 1.1) return;
    const neededIndex = this.leadership?.neededIndex() ?? Infinity;
    const limit = Math.min(durableStateIndex, log.baseIndex + MAX_COMPACTION_ENTRIES);
    let index = log.baseIndex;
    while (index < limit && tailsAfter(index) > (index < neededIndex ? 1 : MAX_TAILS)) index++;
    if (index === log.baseIndex) return;
    log.compact(index);
    this.headerChanged = true;
  }

  takeEffects(): Effects {
    const snapshots = this.leadership?.advance() ?? [];
    const write = this.takeWrite();
    const sendNow = this.outbox;
    this.outbox = [];
    return { sendNow, write, snapshots };
  }

  /** The write that `takeEffects` last handed out is durable. */
  written(): void {
    this.writing = 'nothing';
    this.log.written();
    // A leader that could forget its term might lead in it twice.
    if (this.election?.preVote === false && !this.headerChanged) this.count(this.self, 'granted');
  }

  sendNow(to: NodeId, message: RaftMessage): void {
    this.outbox.push({ to, message });
  }

  private sendOnceDurable(to: NodeId, message: RaftMessage): void {
    if (this.durableOutbox.length < MAX_HELD_MESSAGES) this.durableOutbox.push({ to, message });
  }

  private takeWrite(): LogWrite | undefined {
    if (this.writing !== 'nothing') return undefined;
    const sendOnceDurable = this.durableOutbox;
    this.durableOutbox = [];
    if (this.isDurable) {
      this.outbox.push(...sendOnceDurable);
      return undefined;
    }
    this.writing = this.headerChanged ? 'header' : 'entries';
    this.headerChanged = false;
    const { term, vote, recovering, log } = this;
    const { baseIndex, baseTerm, lastIndex } = log;
    const header = { term, vote, recovering, baseIndex, baseTerm, lastIndex, voters: log.members.membership.voters };
    return { header, entries: log.takeUnwritten(), sendOnceDurable };
  }

  private enterTerm(term: number): void {
    this.term = term;
    this.vote = 0;
    this.headerChanged = true;
    this.stepDown();
  }

  /** The short time-out is for when there is probably no leader. It leads only to a pre-vote, which disturbs nobody. */
  private resetTimer(length: 'short' | 'full'): void {
    const { tickMs, heartbeatMs, electionMinMs, electionMaxMs } = this.tuning;
    const [minMs, maxMs] = length === 'full' ? [electionMinMs, electionMaxMs] : [tickMs, tickMs + 2 * heartbeatMs];
    this.elapsedMs = 0;
    this.timeoutMs = minMs + this.random() * (maxMs - minMs);
  }

  private newRecoveryId(): number {
    return 1 + Math.floor(this.random() * 2 ** 48);
  }

  private mayCampaign(): boolean {
    if (this.recovering || this.stateless || this.leadership) return false;
    if (isOutdated(this.log, this.knownCommitted?.())) return false;
    // A voter whose removal is uncommitted may hold the only log that can win.
    const memberships = [this.log.members.membership, this.log.membershipAt(this.commitIndex)];
    return memberships.some(({ voters }) => voters.includes(this.self));
  }

  private campaign(kind: 'pre-vote' | 'vote' | 'transfer'): void {
    const { self, log } = this;
    const preVote = kind === 'pre-vote';
    const term = this.term + 1;
    if (preVote) {
      this.leader = 0;
      this.resetTimer(this.hasKnownLeader ? 'full' : 'short');
    } else {
      this.enterTerm(term);
      this.vote = self;
    }
    this.election = new Election(preVote, log.members.membership.voters, [self, ...this.peers()]);
    const voteRequest = { preVote, transfer: kind === 'transfer', lastIndex: log.lastIndex, lastTerm: log.lastTerm };
    for (const node of this.election.electorate) {
      if (node === self) continue;
      if (preVote) this.sendNow(node, { term, voteRequest });
      else this.sendOnceDurable(node, { term, voteRequest });
    }
    if (preVote) this.count(self, 'granted');
  }

  private count(from: NodeId, ballot: Ballot): void {
    const { election } = this;
    election?.record(from, ballot);
    // A refusal after a pre-vote that was won means a rival. If the vote is split, a full time-out would double the
    // fail-over; if the rival wins, its first append ends this candidacy.
    if (election && !election.preVote && ballot === 'refused') this.resetTimer('short');
    if (!election?.won) return;
    if (election.preVote) this.campaign('vote');
    else {
      this.election = undefined;
      this.leader = this.self;
      this.hasKnownLeader = true;
      this.leadership = new Leadership(this, this.term);
    }
  }

  private receiveVoteRequest(from: NodeId, term: number, request: VoteRequest): void {
    // Even a refusal would tell it a term in which to outbid the rightful leader.
    if (isOutdated(request, this.knownCommitted?.())) return;
    const { preVote, lastIndex, lastTerm } = request;
    const loyal = this.leadership !== undefined || (this.leader !== 0 && this.elapsedMs < this.tuning.electionMinMs);
    if (loyal && term > this.term && !request.transfer) return;
    if (term > this.term && !preVote) this.enterTerm(term);
    const free = term > this.term || (term === this.term && (this.vote === from || (!this.vote && !this.leader)));
    const { log } = this;
    const upToDate = lastTerm > log.lastTerm || (lastTerm === log.lastTerm && lastIndex >= log.lastIndex);
    let ballot: Ballot = 'refused';
    if (free && this.recovering) ballot = 'abstained';
    else if (free && upToDate) ballot = 'granted';
    const reply = { term: ballot === 'refused' ? this.term : term, voteReply: { preVote, ballot } };
    if (ballot === 'granted' && !preVote && this.vote !== from) {
      this.vote = from;
      this.headerChanged = true;
      this.stepDown();
    }
    if (preVote) this.sendNow(from, reply);
    else this.sendOnceDurable(from, reply);
  }

  private receiveVoteReply(from: NodeId, term: number, { preVote, ballot }: VoteReply): void {
    // A pre-vote that is not refused carries the term that was asked about, which nobody has entered.
    const future = preVote && ballot !== 'refused';
    if (term > this.term && !future) this.enterTerm(term);
    else if (this.election?.preVote === preVote && term === this.term + (future ? 1 : 0)) this.count(from, ballot);
  }

  private receiveAppend(from: NodeId, append: Append): void {
    const { log } = this;
    const { previousIndex, previousTerm, entries } = append;
    if (this.recovering && append.completedRecovery === this.recovery) {
      this.recovery = 0;
      this.vote = from;
      this.headerChanged = true;
    } else if (!this.recovering && append.matchIndex > log.lastIndex) {
      // The store has lost writes without noticing, so it may have lost votes as well.
      this.recovery = this.newRecoveryId();
      this.headerChanged = true;
    }
    if (this.stateless) {
      this.answerAppend(from, append, { verdict: 'needs-snapshot', index: this.commitIndex });
    } else if (previousIndex > this.commitIndex && log.termAt(previousIndex) !== previousTerm) {
      const hintIndex = log.lastPossibleMatch(previousIndex, previousTerm);
      const hintTerm = log.termAt(hintIndex) ?? 0;
      this.answerAppend(from, append, { verdict: 'mismatch', index: previousIndex, hintIndex, hintTerm });
    } else {
      this.mergeEntries(previousIndex, entries);
      const matchIndex = Math.max(previousIndex + entries.length, this.commitIndex);
      this.commitIndex = Math.max(this.commitIndex, Math.min(append.commitIndex, matchIndex));
      // A heartbeat claims only what is durable already, so that its answer need not wait for the disk.
      const index = entries.length > 0 ? matchIndex : Math.min(matchIndex, log.durableIndex);
      this.answerAppend(from, append, { verdict: 'accepted', index });
    }
  }

  private mergeEntries(previousIndex: number, entries: readonly LogEntry[]): void {
    for (const [offset, entry] of entries.entries()) {
      const index = previousIndex + 1 + offset;
      if (index <= this.commitIndex || this.log.termAt(index) === entry.term) continue;
      if (index <= this.log.lastIndex) this.log.truncateAfter(index - 1);
      this.log.append(entry);
    }
  }

  private answerAppend(to: NodeId, { epoch, round }: Append, answer: Partial<AppendReply>): void {
    const blank = { verdict: 'accepted', index: 0, hintIndex: 0, hintTerm: 0 } as const;
    const appendReply = { ...blank, epoch, round, recovery: this.recovery, ...answer };
    const claimsUnwritten = appendReply.verdict === 'accepted' && appendReply.index > this.log.durableIndex;
    const message = { term: this.term, appendReply };
    if (claimsUnwritten || this.headerChanged || this.writing === 'header') this.sendOnceDurable(to, message);
    else this.sendNow(to, message);
  }
}
