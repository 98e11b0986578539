/** How much filesets and snapshots hold. */

import { roundToUnits } from '../../../cluster/space/space.js';
import type { StoreReader } from '../../../cluster/storage/store.js';
import { PreservedRecord } from '../../metadata/catalog.generated.js';
import type { Catalog } from '../../metadata/catalog.js';
import { extentKey, keyOfPreservedKey, kindOfKey, preservedKeys, usageKey } from '../../metadata/keys.js';
import { extentsOf } from '../../metadata/pieces.js';
import { BlockRecord, ExtentRecord, UsageRecord } from '../../metadata/records.generated.js';
import { decodeIfSound, type RecordSource, scanAll } from '../../metadata/records.js';
import { heirOf } from '../../metadata/versions.js';
import type { SnapshotSize } from './catalog-protocol.generated.js';

export function usageOf(state: RecordSource, fileset: number): UsageRecord {
  return decodeIfSound(state.get(usageKey('f', fileset, 0)), UsageRecord) ?? { bytes: 0, inodes: 0 };
}

/** What deleting the snapshot, and no other, would free. `state` must stand still. */
export async function measureSnapshot(state: StoreReader, catalog: Catalog, snapshot: number): Promise<SnapshotSize> {
  const size = { snapshot, dataBytes: 0, metadataBytes: 0 };
  /** Of the extents that have more references than have been met so far. */
  const met = new Map<number, number>();
  for await (const [preserved, value] of scanAll(state, preservedKeys(snapshot))) {
    const key = keyOfPreservedKey(preserved);
    const version = decodeIfSound(value, PreservedRecord);
    if (!version || heirOf(state, catalog, key, version.fileset, snapshot) !== 0) continue;
    size.metadataBytes += preserved.length + value.length;
    const block = kindOfKey(key) === 'block' ? decodeIfSound(version.record, BlockRecord) : undefined;
    for (const id of extentsOf(block?.pieces ?? [])) {
      const extent = decodeIfSound(state.get(extentKey(id)), ExtentRecord);
      const references = (met.get(id) ?? 0) + 1;
      met.set(id, references);
      if (extent?.references !== references) continue;
      met.delete(id);
      size.dataBytes += roundToUnits(extent.length);
    }
  }
  return size;
}
