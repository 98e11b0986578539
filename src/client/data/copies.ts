/** Reads of an extent's copies, checked page by page. */
import type { NsdClient } from '../../../cluster/nsd/nsd-client.js';
import { RpcError } from '../../../cluster/rpc/method.js';
import type { DiskRuns } from '../../../cluster/space/space.generated.js';
import { deviceRanges, roundToUnits, UNIT_BYTES } from '../../../cluster/space/space.js';
import type { ExtentRecord } from '../../metadata/records.generated.js';
import { badPages } from './checksums.js';

export interface Reading {
  /** Absent unless every page was right in some copy. */
  readonly data: Uint8Array | undefined;
  /** Copies with a wrong or unreadable page. */
  readonly bad: DiskRuns[];
  /** Copies whose disks did not answer. */
  readonly silent: DiskRuns[];
}

export interface CopyRead {
  readonly id: number;
  readonly extent: ExtentRecord;
  /** In the order to try them. */
  readonly copies: readonly DiskRuns[];
  readonly offset: number;
  readonly length: number;
  /** Read every copy, not just until the data is whole. */
  readonly all: boolean;
}

/** A copy on this node first, and those on doubtful disks last. */
export function bestFirst(nsds: NsdClient, copies: readonly DiskRuns[]): DiskRuns[] {
  const cost = ({ disk }: DiskRuns): number => (nsds.isUsable(disk) ? Number(!nsds.isLocal(disk)) : 2);
  return [...copies].sort((a, b) => cost(a) - cost(b));
}

async function readCopy(nsds: NsdClient, copy: DiskRuns, offset: number, length: number): Promise<Uint8Array> {
  const ranges = deviceRanges(copy.runs, offset, length);
  const parts = await Promise.all(ranges.map((range) => nsds.read(copy.disk, range.offset, range.length)));
  return parts.length === 1 ? (parts[0] as Uint8Array) : Buffer.concat(parts);
}

/** The whole pages around some bytes of an extent. */
function pagesAround(extent: ExtentRecord, offset: number, length: number): { start: number; span: number } {
  const start = offset - (offset % UNIT_BYTES);
  return { start, span: Math.min(extent.length, roundToUnits(offset + length)) - start };
}

/** The bytes, if a copy on this node has them at hand and they are right. `readCopies` deals with all else. */
export function readAtOnce(
  nsds: NsdClient,
  id: number,
  extent: ExtentRecord,
  offset: number,
  length: number,
): Uint8Array | undefined {
  const { start, span } = pagesAround(extent, offset, length);
  for (const { disk, runs } of extent.copies) {
    const [range] = deviceRanges(runs, start, span);
    const bytes = range?.length === span ? nsds.readAtOnce(disk, range.offset, span) : undefined;
    if (!bytes) continue;
    if (badPages(id, extent.checksums, start / UNIT_BYTES, bytes).length > 0) break;
    return bytes.subarray(offset - start, offset - start + length);
  }
  return undefined;
}

export async function readCopies(
  nsds: NsdClient,
  { id, extent, copies, offset, length, all }: CopyRead,
): Promise<Reading> {
  const { start, span } = pagesAround(extent, offset, length);
  const bad: DiskRuns[] = [];
  const silent: DiskRuns[] = [];
  let data: Uint8Array | undefined;
  let missing: number[] = [];
  for (const copy of copies) {
    let bytes: Uint8Array;
    try {
      bytes = await readCopy(nsds, copy, start, span);
    } catch (error) {
      if (!(error instanceof RpcError)) throw error;
      (error.code === 'io-error' ? bad : silent).push(copy);
      continue;
    }
    const wrong = badPages(id, extent.checksums, start / UNIT_BYTES, bytes);
    if (wrong.length > 0 || bytes.length !== span) bad.push(copy);
    if (bytes.length !== span) continue;
    for (const page of missing)
      data?.set(bytes.subarray(page * UNIT_BYTES, (page + 1) * UNIT_BYTES), page * UNIT_BYTES);
    missing = data ? missing.filter((page) => wrong.includes(page)) : wrong;
    data ??= bytes;
    if (missing.length === 0 && !all) break;
  }
  return {
    data: missing.length === 0 ? data?.subarray(offset - start, offset - start + length) : undefined,
    bad,
    silent,
  };
}
