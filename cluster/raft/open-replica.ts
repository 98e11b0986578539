import '../runtime/with-resolvers.js';
import { StoreDamaged } from '../storage/store.js';
import { type OpenStores, openStores } from './open-stores.js';
import type { Replica } from './replica.js';
import { type ReplicaOptions, RunningReplica } from './running-replica.js';
import { DEFAULT_TUNING } from './tuning.js';

export type { ReplicaOptions };

/**
 * Starts this node's member of a group. A sole voter is leading by the time that this resolves, unless replaying its log
 * takes very long. Rejects with `StoreDamaged` if the stores are damaged and may be the only copy.
 */
export async function openReplica<Outcome>(options: ReplicaOptions<Outcome>): Promise<Replica<Outcome>> {
  const tuning = { ...DEFAULT_TUNING, ...options.tuning };
  const start = async (stores: OpenStores): Promise<Replica<Outcome>> => {
    const replica = new RunningReplica(options, tuning, stores);
    await replica.start();
    return replica;
  };
  const stores = await openStores(options, tuning);
  try {
    return await start(stores);
  } catch (error) {
    if (!(error instanceof StoreDamaged)) throw error;
    // The store has noted the damage, so opening it again sets it aside, unless it is the only copy.
    return start(await openStores(options, tuning));
  }
}
