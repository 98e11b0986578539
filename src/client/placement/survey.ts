/** Compares where a file's data is with where it belongs. It reads the map a page at a time, and no data. */
import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import type { FileSystemConfig } from '../../../cluster/membership/file-system-config.generated.js';
import { isUp } from '../../../cluster/nsd/serving.js';
import { countGroups, poolWithId, takesNewData } from '../../../cluster/space/pools.js';
import type { Placement } from '../../../cluster/space/space.generated.js';
import { roundToUnits } from '../../../cluster/space/space.js';
import { LAST_BLOCK, READ } from '../../../cluster/tokens/token.js';
import type { Ino } from '../../../fuse/file-system.js';
import { blocksMethod, MAX_LISTED_BLOCKS } from '../../manager/protocol.js';
import { reservedBytesOf } from '../../metadata/mutation.js';
import type { ExtentRecord, InodeRecord } from '../../metadata/records.generated.js';
import { isBroken, placementFor } from '../data/copy-plan.js';
import type { Session } from '../session.js';

const FLAGS = ['exposed', 'illreplicated', 'illplaced', 'broken'] as const;
export type Flag = (typeof FLAGS)[number];

export interface Survey {
  readonly flags: Flag[];
  /** The disk space that the missing copies and reservations would take in the pool, less what the surplus ones free. */
  readonly missingBytes: number;
}

/** Resolves once all that any node has written to the inode so far is in the manager's map. */
export async function committedRecord({ ops, journal }: Session, ino: Ino): Promise<InodeRecord> {
  const { record, dirtyIn } = await ops.run(() => ops.inode(ino, READ));
  await journal.commit(dirtyIn);
  return record;
}

/** An inline extent is part of the metadata, and is right wherever the file belongs. */
export function surveyExtent(
  config: ClusterConfig,
  fileSystem: FileSystemConfig,
  extent: ExtentRecord,
  filePlacement: Placement,
): Survey {
  const wanted = placementFor(extent, filePlacement) ?? filePlacement;
  if (extent.inline.length > 0) return { flags: [], missingBytes: 0 };
  if (isBroken(extent)) return { flags: ['broken'], missingBytes: 0 };
  const disks = config.nsds.filter(({ id }) => extent.copies.some(({ disk }) => disk === id));
  const inPool = disks.filter(({ pool }) => pool === poolWithId(fileSystem, wanted.pool).name);
  const flags: Flag[] = [];
  if (!disks.some((disk) => takesNewData(disk) && isUp(config, disk))) flags.push('exposed');
  if (countGroups(disks) !== wanted.copies || extent.copies.length !== wanted.copies) flags.push('illreplicated');
  if (inPool.length < disks.length) flags.push('illplaced');
  return { flags, missingBytes: (wanted.copies - inPool.length) * roundToUnits(extent.length) };
}

export async function surveyFile({ link, ops }: Session, ino: Ino, wanted: Placement): Promise<Survey> {
  const { cluster, fileSystem } = ops.context;
  const found = new Set<Flag>();
  let missingBytes = 0;
  for (let start = 0; start < LAST_BLOCK; ) {
    const { blocks, extents, end } = await link.call(blocksMethod, { ino, start, limit: MAX_LISTED_BLOCKS });
    for (const { extent } of extents) {
      const survey = surveyExtent(cluster.config(), fileSystem(), extent, wanted);
      for (const flag of survey.flags) found.add(flag);
      missingBytes += survey.missingBytes;
    }
    for (const { reservedIn, pieces } of blocks.map(({ block }) => block)) {
      if (!reservedIn) continue;
      if (reservedIn.pool !== wanted.pool) found.add('illplaced');
      if (reservedIn.copies !== wanted.copies) found.add('illreplicated');
      const present = reservedIn.pool === wanted.pool ? reservedIn.copies : 0;
      missingBytes += (wanted.copies - present) * reservedBytesOf(pieces);
    }
    start = end;
  }
  return { flags: FLAGS.filter((flag) => found.has(flag)), missingBytes };
}
