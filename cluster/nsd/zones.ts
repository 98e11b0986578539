/**
 * How a disk changes its server without a clock.
 *
 * A server that was only paused may wake and complete a write that it had admitted long ago. So before a server of a
 * shared disk first writes into a zone, it records the zone in its slot, flushes, and then has the cluster confirm that
 * its tenure is still current. A successor reads the slot only after that tenure has ended. So it sees every zone that
 * was or ever will be confirmed, and no space there is used again until the slot is cleared or the tenure is released.
 */
import type { NsdConfig, Tenure } from '../membership/nsd-config.generated.js';
import type { Device } from './device.js';
import { isBlank } from './disk-contents.js';
import { LABEL_BLOCK_BYTES, SLOTS_OFFSET_BYTES, seal, unseal } from './label.js';
import { type DiskRange, ZoneRecord } from './nsd.generated.js';
import type { WriteRange } from './nsd-methods.js';
import { isWhollyInDoubt, rivalsOf, serviceOf } from './serving.js';

/** Together less than the share of a pool that is held back anyway. */
export const MAX_ZONES = 8;
const ZONES_PER_DISK = 512;
const ZONE_STEP_BYTES = 1 << 20;
const MAGIC = 'SHOALZON';

function zoneBytesOf({ sizeBytes }: NsdConfig): number {
  return Math.ceil(sizeBytes / ZONES_PER_DISK / ZONE_STEP_BYTES) * ZONE_STEP_BYTES;
}

function slotOffset({ slot }: Tenure): number {
  return SLOTS_OFFSET_BYTES + slot * LABEL_BLOCK_BYTES;
}

export function splitByZone(disk: NsdConfig, ranges: readonly WriteRange[]): Map<number, WriteRange[]> {
  const zoneBytes = zoneBytesOf(disk);
  const byZone = new Map<number, WriteRange[]>();
  for (const { offset, data } of ranges) {
    for (let done = 0; done < data.length; ) {
      const zone = Math.floor((offset + done) / zoneBytes);
      const piece = { offset: offset + done, data: data.subarray(done, (zone + 1) * zoneBytes - offset) };
      if (!byZone.get(zone)?.push(piece)) byZone.set(zone, [piece]);
      done += piece.data.length;
    }
  }
  return byZone;
}

/** For the current tenure. The record fits in a sector, so a power cut cannot tear it. */
export async function writeSlot(device: Device, disk: NsdConfig, zones: readonly number[]): Promise<void> {
  const { current } = serviceOf(disk);
  const length = zoneBytesOf(disk);
  const record = { tenure: current.serial, zones: zones.map((zone) => ({ offset: zone * length, length })) };
  await device.write(slotOffset(current), seal(MAGIC, ZoneRecord.encode(record)));
  await device.flush();
}

/** Where former servers may still write. */
export async function doubtfulRanges(disk: NsdConfig, read: Device['read']): Promise<DiskRange[]> {
  const everywhere = [{ offset: 0, length: disk.sizeBytes }];
  if (isWhollyInDoubt(disk)) return everywhere;
  const ranges: DiskRange[] = [];
  for (const tenure of rivalsOf(disk)) {
    const block = await read(slotOffset(tenure), LABEL_BLOCK_BYTES);
    if (isBlank(block)) continue;
    const body = unseal(MAGIC, block);
    if (!body) return everywhere;
    const record = ZoneRecord.decode(body);
    if (record.tenure === tenure.serial) ranges.push(...record.zones);
  }
  return ranges;
}
