/**
 * Makes a stopped replica the only voter of its group, once the majority is gone for good. This gives up Raft's
 * guarantee: whatever the others committed without this replica is lost.
 *
 * The new history begins as a snapshot does, far beyond any term and index that the old one can reach. So every other
 * replica, however it has diverged, loses each election to it and can follow it only by taking its whole state. Those
 * replicas could still elect one another, so the caller must tell them of the new history through `knownCommitted`.
 */
import type { NodeId } from '../rpc/transport.js';
import { StoreDamaged, type StoreProvider, type StoreReader } from '../storage/store.js';
import { forcedLogHeader } from './log-store.js';
import { isMajority } from './membership.js';
import { blankStores, loadStores, type OpenStores } from './open-stores.js';
import type { StateMachine, StateWriter } from './replica.js';
import { DEFAULT_TUNING } from './tuning.js';

/** More terms, entries or numbers than a lost majority can have used up unseen. */
export const FORCE_GAP = 2 ** 32;

export interface StoppedReplica {
  readonly group: string;
  readonly self: NodeId;
  readonly stores: StoreProvider;
  readonly machine: StateMachine<unknown>;
}

export interface ReplicaSurvey {
  readonly node: NodeId;
  readonly lastTerm: number;
  readonly lastIndex: number;
  readonly voters: readonly NodeId[];
  readonly recovering: boolean;
}

/**
 * Changes nothing. `inspect` sees the state with the whole log applied. The result is `undefined` if the stores are
 * damaged or hold no whole state, or if `inspect` finds nothing.
 */
export async function surveyReplica<Found>(
  replica: StoppedReplica,
  inspect: (state: StoreReader) => Found | undefined,
): Promise<{ survey: ReplicaSurvey; found: Found } | undefined> {
  try {
    return await withWholeLog(replica, ({ state, start: { log, recovering, stateless } }) => {
      const found = stateless ? undefined : inspect(state);
      if (found === undefined) return undefined;
      const { lastTerm, lastIndex, members } = log;
      const { voters } = members.membership;
      return { survey: { node: replica.self, lastTerm, lastIndex, voters, recovering }, found };
    });
  } catch (error) {
    if (error instanceof StoreDamaged) return undefined;
    throw error;
  }
}

/** By the rule of elections. */
export function mostAdvanced(surveys: readonly ReplicaSurvey[]): ReplicaSurvey | undefined {
  return surveys.toSorted((a, b) => b.lastTerm - a.lastTerm || b.lastIndex - a.lastIndex || a.node - b.node)[0];
}

/** Whether these replicas can elect a leader with no help, and so hold everything that was committed. */
export function formMajority(surveys: readonly ReplicaSurvey[]): boolean {
  const votes = (voter: NodeId): boolean => surveys.some(({ node, recovering }) => node === voter && !recovering);
  return isMajority(mostAdvanced(surveys)?.voters ?? [], votes);
}

/**
 * Takes the whole log as committed, and lets `amend` change the result. A crash leaves the replica either as it was or
 * forced. `floor` is a term and an index to pass, for stores that may have forgotten how far the group had come.
 */
export function forceReplica(replica: StoppedReplica, amend: (state: StateWriter) => void, floor = 0): Promise<void> {
  return withWholeLog(replica, async ({ logStore, state, start }) => {
    if (start.stateless) throw new StoreDamaged(`group ${replica.group} has no whole state on this node`);
    state.apply({ term: start.term, command: new Uint8Array() }, amend);
    const position = {
      index: Math.max(start.log.lastIndex, floor) + FORCE_GAP,
      term: Math.max(start.term, floor) + FORCE_GAP,
      membership: { voters: [replica.self], learners: [] },
    };
    await state.writeForced(position);
    await logStore.write(forcedLogHeader(position), []);
  });
}

/** Like `forceReplica`, for a caller that supplies the whole state. What the stores held is set aside. */
export async function refoundReplica(
  replica: StoppedReplica,
  fill: (state: StateWriter) => void,
  floor: number,
): Promise<void> {
  await blankStores(replica.group, replica.stores);
  await forceReplica(replica, fill, floor);
}

/** The entries are applied in memory only. */
async function withWholeLog<T>(replica: StoppedReplica, use: (stores: OpenStores) => T | Promise<T>): Promise<T> {
  const stores = await loadStores(replica.group, replica.stores, DEFAULT_TUNING);
  const { logStore, state, start } = stores;
  try {
    while (!start.stateless && state.position.index < start.log.lastIndex) {
      state.apply(start.log.entryAt(state.position.index + 1), replica.machine);
    }
    return await use(stores);
  } finally {
    await Promise.all([logStore.close(), state.close()]);
  }
}
