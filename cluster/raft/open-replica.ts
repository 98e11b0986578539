import '../runtime/with-resolvers.js';
import { openStores } from './open-stores.js';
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
  const replica = new RunningReplica(options, tuning, await openStores(options, tuning));
  await replica.start();
  return replica;
}
