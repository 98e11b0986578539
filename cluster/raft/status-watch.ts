import { type Logger, messageOf } from '../runtime/runtime.js';
import type { RaftCore } from './core.js';
import type { ReplicaStatus } from './replica.js';
import type { StateStore } from './state-store.js';

/** A replica's status, which changes only together with a call to its listeners. The members are the applied ones. */
export class StatusWatch {
  private readonly listeners = new Set<() => void>();
  private published: Omit<ReplicaStatus, 'appliedIndex'>;

  constructor(
    private readonly group: string,
    private readonly core: RaftCore,
    private readonly state: StateStore,
    private readonly log: Logger,
  ) {
    this.published = { term: core.term, leader: 0, leading: false, ...state.position.membership };
  }

  get leading(): boolean {
    return this.published.leading;
  }

  status(): ReplicaStatus {
    return { ...this.published, appliedIndex: this.state.position.index };
  }

  add(listener: () => void): () => void {
    const call = (): void => listener();
    this.listeners.add(call);
    return () => void this.listeners.delete(call);
  }

  publish(stateReplaced = false): void {
    const { term, leader, leadership } = this.core;
    const { index, membership } = this.state.position;
    const leading = leadership !== undefined && index >= leadership.startIndex;
    const old = this.published;
    const sameRole = term === old.term && leader === old.leader && leading === old.leading;
    const sameMembers = membership.voters === old.voters && membership.learners === old.learners;
    if (sameRole && sameMembers && !stateReplaced) return;
    this.published = { term, leader, leading, ...membership };
    if (stateReplaced) this.log.info(`group ${this.group}: installed a snapshot at entry ${index}`);
    if (leader !== 0 && leader !== old.leader)
      this.log.info(`group ${this.group}: node ${leader} leads in term ${term}`);
    for (const listener of [...this.listeners]) {
      try {
        if (this.listeners.has(listener)) listener();
      } catch (error) {
        this.log.error(`group ${this.group}: a listener failed: ${(error as Error).stack ?? messageOf(error)}`);
      }
    }
  }
}
