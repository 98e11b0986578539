import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import type { FileSystemConfig } from '../../../cluster/membership/file-system-config.generated.js';
import { countGroups, effectivePlacement, poolWithId } from '../../../cluster/space/pools.js';
import { deviceRanges } from '../../../cluster/space/space.js';
import { closedDisks, isBroken, isOnlyOn, placementFor } from '../../client/data/copy-plan.js';
import type { ExtentRecord, InodeRecord } from '../../metadata/records.generated.js';
import type { FileFlag, FileQuery, Hit } from './survey.generated.js';

/** Keeps one hit for each file. They must come in the order of their keys. */
export function addHit(hits: Hit[], hit: Hit): void {
  const last = hits.at(-1);
  if (last?.ino === hit.ino && last.snapshot?.id === hit.snapshot?.id) {
    last.wanted ||= hit.wanted;
    last.address ??= hit.address;
    last.flags = [...new Set([...last.flags, ...hit.flags])];
  } else hits.push(hit);
}

/** Holds extents against one query, under one configuration. */
export class Judge {
  private readonly closed: ReadonlySet<number>;

  constructor(
    private readonly config: ClusterConfig,
    private readonly fileSystem: FileSystemConfig,
    private readonly query: FileQuery,
  ) {
    this.closed = closedDisks(config, fileSystem);
  }

  hitOf(ino: number, file: InodeRecord, extent: ExtentRecord): Hit | undefined {
    if (extent.inline.length > 0) return undefined;
    const { dependence, flags: wantedFlags } = this.query;
    const isOn = (disks: readonly number[]): boolean => extent.copies.some(({ disk }) => disks.includes(disk));
    const depends = dependence !== undefined && isOn(dependence.disks) && !isOn(dependence.others);
    const address = this.addressOf(extent);
    const flags = wantedFlags.length > 0 ? this.flagsOf(file, extent) : [];
    const wanted = depends || address !== undefined || flags.some((flag) => wantedFlags.includes(flag));
    if (!wanted && flags.length === 0) return undefined;
    return { ino, wanted, address, flags, unlinked: file.nlink === 0, fileset: file.fileset };
  }

  private addressOf({ copies, length }: ExtentRecord): number | undefined {
    for (const { disk, start, end } of this.query.areas) {
      const runs = copies.find((copy) => copy.disk === disk)?.runs ?? [];
      const range = deviceRanges(runs, 0, length).find(({ offset, length }) => offset < end && start < offset + length);
      if (range) return Math.max(start, range.offset);
    }
    return undefined;
  }

  private flagsOf(file: InodeRecord, extent: ExtentRecord): FileFlag[] {
    if (isBroken(extent)) return ['broken'];
    const { config, fileSystem, closed } = this;
    const wanted = effectivePlacement(config, fileSystem, file);
    const { pool, copies } = placementFor(extent, wanted) ?? wanted;
    const disks = config.nsds.filter(({ id }) => extent.copies.some(({ disk }) => disk === id));
    const flags: FileFlag[] = [];
    if (isOnlyOn(extent, closed)) flags.push('exposed');
    if (disks.some((disk) => disk.pool !== poolWithId(fileSystem, pool).name)) flags.push('ill-placed');
    if (countGroups(disks.filter(({ id }) => !closed.has(id))) !== copies) flags.push('ill-replicated');
    return flags;
  }
}
