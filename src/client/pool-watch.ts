import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import { isUp } from '../../cluster/nsd/serving.js';
import { countGroups, MAX_COPIES, openDisks } from '../../cluster/space/pools.js';
import type { Placement } from '../../cluster/space/space.generated.js';
import type { FileSystemContext } from '../node/context.js';

/** `closed`: too few failure groups take new data. `down`: enough do, but too few of them are up. */
export type PoolState = 'ready' | 'closed' | 'down';

/**
 * Whether data could be stored now. Credit outlives the disks that it was granted for, and a write that is accepted
 * but cannot be stored holds up the whole journal.
 */
export class PoolWatch {
  private readonly states = new Map<number, PoolState>();
  private config: ClusterConfig | undefined;

  constructor(private readonly context: FileSystemContext) {}

  stateOf(placement: Placement): PoolState {
    const config = this.context.cluster.config();
    if (config !== this.config) this.states.clear();
    this.config = config;
    const key = placement.pool * (MAX_COPIES + 1) + placement.copies;
    let state = this.states.get(key);
    if (!state) {
      const fileSystem = this.context.fileSystem();
      const needed = fileSystem.strictness === 'always' ? placement.copies : 1;
      const open = openDisks(config, fileSystem, placement.pool);
      if (countGroups(open) < needed) state = 'closed';
      else state = countGroups(open.filter((disk) => isUp(config, disk))) < needed ? 'down' : 'ready';
      this.states.set(key, state);
    }
    return state;
  }
}
