import type { NodeId } from '../rpc/transport.js';
import type { Membership } from './raft.generated.js';

export const NO_MEMBERS: Membership = { voters: [], learners: [] };

export function isMajority(voters: readonly NodeId[], agrees: (voter: NodeId) => boolean): boolean {
  return voters.filter(agrees).length * 2 > voters.length;
}

/** The highest value that a majority has reached. */
export function majorityValue(voters: readonly NodeId[], valueFor: (voter: NodeId) => number): number {
  return voters.map(valueFor).sort((a, b) => b - a)[voters.length >> 1] ?? 0;
}

export interface MemberHealth {
  /** Answers the leader and counts towards a majority. */
  isLive(node: NodeId): boolean;
  isCaughtUp(node: NodeId): boolean;
}

/** The next step towards the wanted voters, if one can be taken now. It changes one voter at most, never the leader. */
export function nextMembership(
  { voters, learners }: Membership,
  wanted: readonly NodeId[],
  leader: NodeId,
  health: MemberHealth,
): Membership | undefined {
  const missing = wanted.filter((node) => !voters.includes(node));
  if (missing.length !== learners.length || missing.some((node) => !learners.includes(node))) {
    return { voters, learners: missing };
  }
  const ready = learners.find((node) => health.isCaughtUp(node));
  if (ready !== undefined) {
    return { voters: [...voters, ready].sort((a, b) => a - b), learners: learners.filter((node) => node !== ready) };
  }
  // A voter goes only once its replacement has come, and the dead go first.
  if (voters.length <= wanted.length) return undefined;
  const unwanted = voters.filter((node) => node !== leader && !wanted.includes(node));
  const leaving = unwanted.find((node) => !health.isLive(node)) ?? unwanted[0];
  const staying = voters.filter((node) => node !== leaving);
  if (leaving === undefined || !isMajority(staying, (node) => health.isLive(node))) return undefined;
  return { voters: staying, learners };
}
