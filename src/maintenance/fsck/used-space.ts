import { emptyBitmap, fill, forEachRegion } from '../../../cluster/space/bitmap.js';
import type { DiskRuns } from '../../../cluster/space/space.generated.js';
import { REGION_UNITS } from '../../../cluster/space/space.js';
import type { Key } from '../../../cluster/storage/store.js';
import { bitmapKey } from '../../metadata/keys.js';

/** Full regions share this, so memory grows only with those that are partly used. */
const FULL = { bitmap: emptyBitmap().fill(255), units: REGION_UNITS };

/** The allocation bitmaps as they follow from the extents. */
export class UsedSpace {
  /** By bitmap key. */
  readonly regions = new Map<Key, { readonly bitmap: Uint8Array; units: number }>();
  readonly unitsByDisk = new Map<number, number>();

  /** Returns whether all of the copy's units were free. */
  claim({ disk, runs }: DiskRuns): boolean {
    let free = true;
    for (const run of runs) {
      forEachRegion(run, (index, from, to) => {
        const key = bitmapKey(disk, index);
        const region = this.regions.get(key) ?? { bitmap: emptyBitmap(), units: 0 };
        const changed = fill(region.bitmap, from, to, true);
        region.units += changed;
        this.regions.set(key, region.units === REGION_UNITS ? FULL : region);
        this.unitsByDisk.set(disk, (this.unitsByDisk.get(disk) ?? 0) + changed);
        free &&= changed === to - from;
      });
    }
    return free;
  }
}
