/** Which copy of an extent to read first: the setting `readReplicaPolicy`. */
import { settingsOf } from '../../../cluster/membership/settings.js';
import type { DiskRuns } from '../../../cluster/space/space.generated.js';
import type { FileSystemContext } from '../../node/context.js';
import { bestFirst } from './copies.js';

/** Under `fastest`, one read in so many goes to the copy whose disk was timed longest ago. */
const SAMPLE_EVERY = 32;
/** The weight of a new time in a disk's average. */
const SMOOTHING = 0.25;

interface Timing {
  readonly averageMs: number;
  readonly at: number;
}

/** From 0 for the same node to 3 for another rack. Numbers that a vector leaves out count as 0. */
function distance(a: string, b: string): number {
  const [ours, theirs] = [a.split(','), b.split(',')];
  const level = [0, 1, 2].findIndex((at) => (ours[at] ?? '0') !== (theirs[at] ?? '0'));
  return level < 0 ? 0 : 3 - level;
}

/** Only reads of about the same length can be compared. There are seven such classes up to 16 MiB. */
const timingKey = (disk: number, length: number): number => disk * 16 + (Math.clz32(length | 4096) >> 1);

export class CopyRanking {
  private readonly timings = new Map<number, Timing>();

  constructor(private readonly context: FileSystemContext) {}

  /** Under every policy, disks that are in doubt come last. */
  order(copies: readonly DiskRuns[], length: number): DiskRuns[] {
    const { cluster, nsds } = this.context;
    const ordered = bestFirst(nsds, copies);
    const policy = settingsOf(cluster.config()).readReplicaPolicy;
    if (policy === 'default' || copies.length < 2) return ordered;
    const cost = policy === 'local' ? this.distanceOf() : this.slownessOf(length);
    const inDoubt = ({ disk }: DiskRuns): number => Number(!nsds.isUsable(disk));
    return ordered.sort((a, b) => inDoubt(a) - inDoubt(b) || cost(a.disk) - cost(b.disk));
  }

  /** Whether a copy on this node always comes first, and needs no timing. */
  get prefersOwnDisks(): boolean {
    return settingsOf(this.context.cluster.config()).readReplicaPolicy !== 'fastest';
  }

  /** A read that went to this disk first, at that time, has ended. */
  noteRead(disk: number, length: number, since: number): void {
    const { cluster, runtime } = this.context;
    if (settingsOf(cluster.config()).readReplicaPolicy !== 'fastest') return;
    const at = runtime.clock.now();
    const old = this.timings.get(timingKey(disk, length))?.averageMs ?? at - since;
    this.timings.set(timingKey(disk, length), { averageMs: old + SMOOTHING * (at - since - old), at });
  }

  /** A node is where its disks are. One without disks is equally far from all. */
  private distanceOf(): (disk: number) => number {
    const { cluster, nsds } = this.context;
    const disks = cluster.config().nsds.filter(({ failureGroup }) => failureGroup !== '-1');
    const own = disks.filter(({ id }) => nsds.isLocal(id));
    return (disk) => {
      if (nsds.isLocal(disk)) return -1;
      const place = disks.find(({ id }) => id === disk)?.failureGroup;
      return place === undefined ? 3 : Math.min(3, ...own.map(({ failureGroup }) => distance(failureGroup, place)));
    };
  }

  /** A disk that has never been timed comes first. */
  private slownessOf(length: number): (disk: number) => number {
    const sampling = this.context.runtime.random() * SAMPLE_EVERY < 1;
    return (disk) => this.timings.get(timingKey(disk, length))?.[sampling ? 'at' : 'averageMs'] ?? -Number.MAX_VALUE;
  }
}
