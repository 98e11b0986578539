/** Brings a member's two stores into a state that the core can start from: as they are, founded, or discarded. */
import type { Codec } from '../rpc/codec.js';
import type { Rpc } from '../rpc/rpc.js';
import type { NodeId } from '../rpc/transport.js';
import type { Runtime } from '../runtime/runtime.js';
import { Signal } from '../runtime/signal.js';
import { type Store, StoreDamaged, type StoreProvider } from '../storage/store.js';
import type { CoreStart } from './core.js';
import { BLANK_LOG, forcedLogHeader, LogStore } from './log-store.js';
import { raftMethods } from './methods.js';
import { LogHeader, StateHeader } from './raft.generated.js';
import { RaftLog } from './raft-log.js';
import { START, StateStore } from './state-store.js';
import { readHeader } from './stored-header.js';
import type { RaftTuning } from './tuning.js';

const OTHER_MEMBER_WAIT_MS = 15_000;

export interface StoreOptions {
  /** Names the group's stores and RPC methods. */
  readonly group: string;
  readonly rpc: Rpc;
  readonly runtime: Runtime;
  readonly stores: StoreProvider;
  /** If the stores are empty, begin a new group with this node as its only voter. */
  readonly found?: boolean;
  /** Set the stores aside and rebuild from the others. The caller knows that a majority of the voters is sound. */
  readonly discard?: boolean;
}

export interface OpenStores {
  readonly logStore: LogStore;
  readonly state: StateStore;
  readonly start: CoreStart;
}

/** The voters according to each store that could be read; none if it does not know. */
type KnownVoters = (readonly NodeId[])[];

export async function openStores(options: StoreOptions, tuning: RaftTuning): Promise<OpenStores> {
  if (options.discard) return startAfresh(options, tuning);
  const { group, stores, rpc, runtime } = options;
  const known: KnownVoters = [];
  try {
    return await loadStores(group, stores, tuning, known, options.found ? rpc.self : undefined);
  } catch (error) {
    if (!(error instanceof StoreDamaged)) throw error;
    if (!(await hasOtherCopies(options, known))) {
      const problem = `group ${group} has no other known voter to rebuild from, so its damaged stores are left as they are`;
      throw new StoreDamaged(`${problem}: ${error.message}`, { cause: error });
    }
    runtime.log.warn(`group ${group}: ${error.message}; setting both stores aside to rebuild from the other members`);
  }
  return startAfresh(options, tuning);
}

async function startAfresh({ group, stores }: StoreOptions, tuning: RaftTuning): Promise<OpenStores> {
  await blankStores(group, stores);
  return loadStores(group, stores, tuning);
}

export async function blankStores(group: string, stores: StoreProvider): Promise<void> {
  // The blank header comes first, so that a crash in between does not leave empty stores in which to found a rival group.
  await stores.discard(`${group}-log`);
  const logStore = new LogStore(await stores.open(`${group}-log`), `${group}-log`, BLANK_LOG);
  await logStore.write(BLANK_LOG, []).finally(() => logStore.close());
  await stores.discard(`${group}-state`);
}

/** Rejects with `StoreDamaged`, having added to `known` what could be read. `founder` begins a group in empty stores. */
export async function loadStores(
  group: string,
  stores: StoreProvider,
  tuning: RaftTuning,
  known: KnownVoters = [],
  founder?: NodeId,
): Promise<OpenStores> {
  const opened: Store[] = [];
  // Damage to one store must not hide what the other says, be it the voters or a newer format.
  const open = async <T>(name: string, codec: Codec<T>): Promise<{ store: Store; header?: T } | StoreDamaged> => {
    try {
      const store = await stores.open(name);
      opened.push(store);
      return { store, header: await readHeader(store, name, codec) };
    } catch (error) {
      if (error instanceof StoreDamaged) return error;
      throw error;
    }
  };
  try {
    const log = await open(`${group}-log`, LogHeader);
    const state = await open(`${group}-state`, StateHeader);
    if (!(log instanceof StoreDamaged)) known.push(log.header?.voters ?? []);
    if (!(state instanceof StoreDamaged)) known.push(state.header?.position?.membership.voters ?? []);
    if (log instanceof StoreDamaged) throw log;
    if (state instanceof StoreDamaged) throw state;
    if (state.header && !log.header) throw new StoreDamaged(`store ${group}-log is empty, but ${group}-state is not`);

    const logStore = new LogStore(log.store, `${group}-log`, log.header ?? BLANK_LOG);
    if (founder !== undefined && !log.header) {
      const voters = [founder];
      const header = { ...BLANK_LOG, term: 1, recovering: false, lastIndex: 1, voters };
      await logStore.write(header, [{ term: 1, membership: { voters, learners: [] } }]);
    }
    const stateHeader: StateHeader = state.header ?? { position: START };
    const { position, forced } = stateHeader;
    // A crash has come between the two writes of `forceReplica`.
    if (forced && position && logStore.header.term < position.term) await logStore.write(forcedLogHeader(position), []);
    const start = loadLog(group, logStore, stateHeader, tuning);
    return { logStore, state: new StateStore(state.store, position), start };
  } catch (error) {
    await Promise.allSettled(opened.map((store) => store.close()));
    throw error;
  }
}

/** Reads every entry, so that a hole or a bad checksum shows now, and not when a follower needs the entry. */
function loadLog(group: string, logStore: LogStore, { position }: StateHeader, tuning: RaftTuning): CoreStart {
  const { term, vote, recovering, baseIndex, baseTerm, lastIndex } = logStore.header;
  const members = position ?? START;
  const log = new RaftLog(baseIndex, baseTerm, members, tuning.logCacheBytes, (index) => logStore.read(index));
  for (let index = baseIndex + 1; index <= lastIndex; index++) log.load(logStore.read(index));
  if (position && log.termAt(position.index) !== position.term) {
    const range = `entries ${baseIndex + 1} to ${lastIndex}`;
    throw new StoreDamaged(`store ${group}-state, at entry ${position.index}, does not fit ${group}-log (${range})`);
  }
  return { log, term, vote, recovering, stateless: !position, commitIndex: position?.index ?? baseIndex };
}

async function hasOtherCopies({ group, rpc, runtime }: StoreOptions, known: KnownVoters): Promise<boolean> {
  const voters = known.find((list) => list.length > 0);
  if (voters) return voters.some((voter) => voter !== rpc.self);
  // Neither store can tell. Any other member will soon send a heartbeat or ask for a vote.
  const contact = new Signal(runtime.clock);
  let heard = false;
  const stopServing = rpc.serve(raftMethods(group).message, () => {
    heard = true;
    contact.notify();
    return {};
  });
  return contact.until(() => heard, OTHER_MEMBER_WAIT_MS).finally(stopServing);
}
