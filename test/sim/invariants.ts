import { DATA_START_BYTES } from '../../cluster/nsd/label.js';
import { fill, forEachRegion } from '../../cluster/space/bitmap.js';
import { UNIT_BYTES, unitsFor } from '../../cluster/space/space.js';
import { conflicts } from '../../cluster/tokens/token.js';
import { bitmapKey } from '../../src/metadata/keys.js';
import type { SimCluster } from './cluster.js';
import { diskIdOf } from './disk-changes.js';

/** What must hold at every moment. Each session and replica is watched from when `attach` first sees it. */
export class Invariants {
  private readonly watched = new WeakSet();
  private readonly leaders = new Map<string, number>();
  private lastTerm = 0;

  constructor(
    private readonly cluster: SimCluster,
    private readonly fail: (error: Error) => void,
  ) {
    for (const host of cluster.hosts)
      host.onDiskWrite = (offset, length) => this.checkUnused(diskIdOf(host), offset, length);
  }

  attach(): void {
    for (const { id, node } of this.cluster.hosts) {
      const host = node?.host('fs0');
      this.watchReplica(id, 'cluster', node?.membership.member.replica);
      this.watchReplica(id, 'fs0', host?.member?.replica);
      this.watchTokens(id, host?.volume.current?.cache.tokens);
    }
  }

  /** Nothing is ever written over a committed extent. */
  private checkUnused(disk: number, offset: number, length: number): void {
    const manager = this.cluster.manager()?.host.member.manager;
    if (!manager || manager.term < this.lastTerm || offset < DATA_START_BYTES) return;
    forEachRegion({ start: (offset - DATA_START_BYTES) / UNIT_BYTES, count: unitsFor(length) }, (region, from, to) => {
      const bitmap = manager.replica.state.get(bitmapKey(disk, region));
      if (bitmap && fill(Uint8Array.from(bitmap), from, to, false) > 0) {
        this.fail(new Error(`a write at ${offset} of disk ${disk} lands on live data`));
      }
    });
  }

  private isNew(part): boolean {
    return !!part && !this.watched.has(part) && !!this.watched.add(part);
  }

  private watchReplica(id: number, group: string, replica): void {
    if (!this.isNew(replica)) return;
    const check = () => {
      const { leader, term } = replica.status();
      if (leader === 0) return;
      if (group === 'fs0') this.lastTerm = Math.max(this.lastTerm, term);
      const key = `term ${term} of ${group}`;
      const first = this.leaders.get(key) ?? leader;
      this.leaders.set(key, first);
      if (first !== leader)
        this.fail(new Error(`${key} has two leaders: node${id} follows ${leader}, another ${first}`));
    };
    replica.watch(check);
    check();
  }

  private watchTokens(id: number, tokens): void {
    if (!this.isNew(tokens)) return;
    const accept = tokens.accept.bind(tokens);
    tokens.accept = (grant) => {
      accept(grant);
      const holders = this.cluster.hosts
        .filter(({ node }) => node?.membership.leaseLeftMs() > 0)
        .map((host) => ({ id: host.id, token: host.host?.volume.current?.cache.tokens.slots.get(grant.id)?.token }))
        .filter(({ token }) => token);
      const own = holders.find((holder) => holder.id === id);
      if (own && holders.some((other) => other !== own && conflicts(own.token, other.token))) {
        this.fail(new Error(`conflicting tokens on inode ${grant.id}: ${JSON.stringify(holders)}`));
      }
    };
  }
}
