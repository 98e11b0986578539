import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import type { FileSystemConfig } from '../../../cluster/membership/file-system-config.generated.js';
import type { NsdConfig } from '../../../cluster/membership/nsd-config.generated.js';
import { isUp } from '../../../cluster/nsd/serving.js';
import { failureGroupOf, takesNewData } from '../../../cluster/space/pools.js';
import { roundToUnits, UNIT_BYTES, unitsOfDisk } from '../../../cluster/space/space.js';
import type { Goal } from '../../client/data/copy-plan.js';
import type { ExtentRecord } from '../../metadata/records.generated.js';
import { disksIn } from '../disks/disk-facts.js';

/** A disk is not relieved for one that is less full by under this share of its own fill. */
const TOLERANCE = 0.02;

interface Load {
  readonly disk: NsdConfig;
  readonly sizeBytes: number;
  usedBytes: number;
}

const fillOf = ({ usedBytes, sizeBytes }: Load, addedBytes = 0): number => (usedBytes + addedBytes) / sizeBytes;

/**
 * Picks moves that make the disks of each pool equally full. No move leaves its target fuller than its source, so each
 * lowers the sum of used² / size over the disks, and moving comes to an end.
 */
export class Balancer {
  /** Of the disks that are up and take data, with the moves so far. */
  private readonly loads: Load[];
  private readonly groups: ReadonlyMap<number, string>;

  constructor(config: ClusterConfig, fileSystem: FileSystemConfig, freeBytesOf: (disk: NsdConfig) => number) {
    const disks = disksIn(config, fileSystem);
    this.groups = new Map(disks.map((disk) => [disk.id, failureGroupOf(disk)]));
    this.loads = disks
      .filter((disk) => takesNewData(disk) && isUp(config, disk))
      .map((disk) => {
        const sizeBytes = unitsOfDisk(disk) * UNIT_BYTES;
        return { disk, sizeBytes, usedBytes: sizeBytes - freeBytesOf(disk) };
      });
  }

  /** The move of one copy that helps most, if any does. It counts as made. */
  goalFor({ copies, length }: ExtentRecord): Goal | undefined {
    const bytes = roundToUnits(length);
    let best: { source: Load; target: Load; gap: number } | undefined;
    for (const source of this.loads.filter(({ disk }) => copies.some((copy) => copy.disk === disk.id))) {
      const taken = copies.flatMap(({ disk }) => (disk === source.disk.id ? [] : this.groups.get(disk)));
      for (const target of this.loads) {
        const gap = fillOf(source) - fillOf(target);
        const helps = gap > TOLERANCE * fillOf(source) && fillOf(target, bytes) <= fillOf(source, -bytes);
        const fits = target.disk.pool === source.disk.pool && !taken.includes(this.groups.get(target.disk.id));
        if (helps && fits && gap > (best?.gap ?? 0)) best = { source, target, gap };
      }
    }
    if (!best) return undefined;
    best.source.usedBytes -= bytes;
    best.target.usedBytes += bytes;
    return { vacate: new Set([best.source.disk.id]), prefer: best.target.disk.id };
  }
}
