import type { NodeId } from '../rpc/transport.js';
import { isMajority } from './membership.js';
import type { Ballot, VoteRequest } from './raft.generated.js';

export interface EntryId {
  readonly term: number;
  readonly index: number;
}

/** Such a log must never lead, even with the consent of members that are as outdated, or have empty stores. */
export function isOutdated(log: Pick<VoteRequest, 'lastTerm' | 'lastIndex'>, committed: EntryId | undefined): boolean {
  return committed !== undefined && (log.lastTerm - committed.term || log.lastIndex - committed.index) < 0;
}

/** The tally of one pre-vote or vote. */
export class Election {
  private readonly ballots = new Map<NodeId, Ballot>();

  constructor(
    readonly preVote: boolean,
    private readonly voters: readonly NodeId[],
    /** Everyone who may have a vote in some member's view, the candidate included. */
    private readonly everyone: readonly NodeId[],
  ) {}

  get electorate(): readonly NodeId[] {
    return this.voters.length === 2 ? this.everyone : this.voters;
  }

  get won(): boolean {
    const granted = (node: NodeId): boolean => this.ballots.get(node) === 'granted';
    if (isMajority(this.voters, granted)) return true;
    // Two voters both hold all that is committed, so one may lead to rebuild the other. Nobody at all may object, in
    // case the membership has moved on without the candidate.
    const consents = (node: NodeId): boolean => granted(node) || this.ballots.get(node) === 'abstained';
    return this.voters.length === 2 && this.everyone.every(consents);
  }

  record(from: NodeId, ballot: Ballot): void {
    this.ballots.set(from, ballot);
  }
}
