/**
 * Why a change to the disks must not be made. These spare the administrator a job that would fail; no data depends on
 * them, as a job drops a copy only once it has read or written another.
 */
import { nodeOf } from '../../../cluster/membership/cluster-view.js';
import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import type { FileSystemConfig } from '../../../cluster/membership/file-system-config.generated.js';
import type { NsdConfig } from '../../../cluster/membership/nsd-config.generated.js';
import { capacityBytes } from '../../../cluster/space/capacity.js';
import { countGroups, holdsData, mayTakeData, takesNewData } from '../../../cluster/space/pools.js';
import { UNIT_BYTES, unitsOfDisk } from '../../../cluster/space/space.js';
import type { FileSystemHost } from '../../node/file-system-host.js';
import { carriesMember, reconcileMembers } from '../../node/members.js';
import { quote } from '../fsck/findings.js';
import { findFiles, findPaths } from '../survey/survey.js';
import { disksIn, isLeaving, namesOf } from './disk-facts.js';

const MAX_NAMED_FILES = 10;
/** Of what remains, so much is not counted on: a move may use only half of a pool's headroom. */
const SPARE_SHARE = 1 / 16;
const SPARE_BYTES = 8 << 20;

/** By disk id. */
export type UsedBytes = ReadonlyMap<number, number>;

export async function fetchUsedBytes(host: FileSystemHost): Promise<UsedBytes> {
  const { disks } = await host.volume.call((session) => session.usage());
  return new Map(disks.map(({ disk, totalBytes, freeBytes }) => [disk, totalBytes - freeBytes]));
}

/** The last step of every edit of a draft's disks. */
export function settleMembers(config: ClusterConfig, fileSystem: FileSystemConfig): void {
  const holdsMetadata = (disk: NsdConfig): boolean => carriesMember(disk) && disk.usage !== 'desc-only';
  if (!disksIn(config, fileSystem).some(holdsMetadata)) {
    throw new Error(`that would leave ${fileSystem.name} no disk for metadata: add another first`);
  }
  const before = fileSystem.membersVersion;
  reconcileMembers(config, fileSystem);
  const absent = fileSystem.members.flatMap((id) => nodeOf(config, id) ?? []).filter((node) => node.incarnation === 0);
  if (fileSystem.membersVersion !== before && 2 * absent.length >= fileSystem.members.length) {
    throw new Error(
      `the metadata of ${fileSystem.name} would have no quorum while these are down: ${absent.map(({ name }) => name).join(', ')}`,
    );
  }
}

/** Data that a write has accepted must go somewhere, and holds up its node's commits until it has. */
export function requireDataDisk(config: ClusterConfig, fileSystem: FileSystemConfig): void {
  if (disksIn(config, fileSystem).some(mayTakeData)) return;
  throw new Error(`that would leave ${fileSystem.name} no disk for data: add another first`);
}

export interface Vacating {
  /** Of the draft. Those that earlier commands are emptying count too. */
  readonly disks: readonly NsdConfig[];
  readonly used: UsedBytes;
  /** Only one copy of the data has to find room. */
  readonly minimal?: boolean;
  /** Their data need not go anywhere. */
  readonly acceptLoss?: boolean;
}

/** For a draft in which the disks take no more data. Returns warnings. */
export function checkVacating(config: ClusterConfig, fileSystem: FileSystemConfig, vacating: Vacating): string[] {
  const { name, dataCopies, strictness } = fileSystem;
  const all = disksIn(config, fileSystem);
  requireDataDisk(config, fileSystem);
  const usedOn = (disks: readonly NsdConfig[]): number =>
    disks.reduce((sum, { id }) => sum + (vacating.used.get(id) ?? 0), 0);
  const pools = new Set(vacating.disks.filter(({ id }) => vacating.used.has(id)).map(({ pool }) => pool));
  return [...pools].flatMap((pool) => {
    const inPool = all.filter((disk) => disk.pool === pool);
    const staying = inPool.filter(takesNewData);
    const leaving = inPool.filter((disk) => vacating.disks.includes(disk) || (isLeaving(disk) && holdsData(disk)));
    if (staying.length === 0) {
      if (usedOn(leaving) === 0 || vacating.acceptLoss) return [];
      throw new Error(
        `no other disk of pool ${pool} can take its data: add or resume one, or move the files to another pool`,
      );
    }
    const groups = countGroups(staying);
    const copiesBefore = Math.min(dataCopies, countGroups([...staying, ...leaving]));
    if (strictness === 'always' && groups < copiesBefore) {
      throw new Error(
        `${name} has -K always, and pool ${pool} would have ${groups} failure groups for ${dataCopies} copies`,
      );
    }
    const dataBytes = usedOn([...staying, ...leaving]) / copiesBefore;
    const roomBytes = roomOn(staying, vacating.minimal ? 1 : copiesBefore);
    if (usedOn(leaving) > 0 && dataBytes > roomBytes && !vacating.acceptLoss) {
      const [needed, left] = [Math.ceil(dataBytes / 2 ** 20), Math.floor(roomBytes / 2 ** 20)];
      throw new Error(`pool ${pool} holds ${needed} MiB of data, but would have room for ${left} MiB`);
    }
    return groups < copiesBefore
      ? `pool ${pool} will have failure groups for only ${groups} of ${dataCopies} copies`
      : [];
  });
}

function roomOn(disks: readonly NsdConfig[], copies: number): number {
  const bytes = capacityBytes(disks, copies, (disk) => unitsOfDisk(disk) * UNIT_BYTES);
  return bytes - Math.min(bytes * SPARE_SHARE, Math.max(bytes / 100, SPARE_BYTES));
}

/** Refuses, naming the first files, if some data is on the disks and on none of the `others`. */
export async function requireOtherCopies(
  host: FileSystemHost,
  disks: readonly NsdConfig[],
  others: number[],
  advice: string,
): Promise<void> {
  if (disks.length === 0) return;
  const query = { areas: [], flags: [], dependence: { disks: disks.map(({ id }) => id), others } };
  const { files, next } = await findFiles(host, query, MAX_NAMED_FILES);
  if (files.length === 0) return;
  const paths = await findPaths(host, files);
  const names = files.map(({ ino }, index) => (paths[index] ? quote(paths[index]) : `inode ${ino}`));
  const more = next === undefined ? '' : ' and more (mmfileid --only lists all)';
  throw new Error(
    `no disk that is up, besides ${namesOf(disks)}, has all the data of ${names.join(', ')}${more}; ${advice}`,
  );
}
