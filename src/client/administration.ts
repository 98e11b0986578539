/**
 * Filesets and snapshots, from any node. Each change is in force on every node when its function resolves. A request
 * that cannot be carried out rejects with a `Refusal`, and has changed nothing.
 */
import type {
  CatalogReply,
  CatalogRequest,
  ChangeFileset,
  ChangeSnapshotDirectory,
  CreateFileset,
  FilesetUsage,
  Junction,
  LinkFileset,
  PathChange,
  RemoveFileset,
  SetSchedule,
  SnapshotName,
  SnapshotSize,
} from '../manager/catalog/catalog-protocol.generated.js';
import { catalogRequestMethod, diffMethod, Refusal, readCatalogMethod } from '../manager/catalog/protocol.js';
import type { CatalogRecord } from '../metadata/catalog.generated.js';
import type { Volume } from './volume.js';

export interface Comparison {
  readonly from: string;
  /** Absent for the live files. */
  readonly to?: string;
  /** An independent fileset, if only that is compared. */
  readonly fileset?: string;
}

export interface DiffCursor {
  readonly id: number;
  readonly page: number;
}

export async function readCatalog(volume: Volume): Promise<CatalogRecord> {
  return volume.call(({ link }) => link.call(readCatalogMethod, {}));
}

export async function createFileset(volume: Volume, createFileset: CreateFileset): Promise<void> {
  await ask(volume, { createFileset });
}

export async function changeFileset(volume: Volume, changeFileset: ChangeFileset): Promise<void> {
  await ask(volume, { changeFileset });
}

export async function linkFileset(volume: Volume, linkFileset: LinkFileset): Promise<void> {
  await ask(volume, { linkFileset });
}

export async function unlinkFileset(volume: Volume, unlinkFileset: RemoveFileset): Promise<void> {
  await ask(volume, { unlinkFileset });
}

export async function deleteFileset(volume: Volume, deleteFileset: RemoveFileset): Promise<void> {
  await ask(volume, { deleteFileset });
}

/** Several snapshots are taken at one moment. */
export async function createSnapshot(
  volume: Volume,
  names: SnapshotName | SnapshotName[],
  { scheduled = false } = {},
): Promise<void> {
  await ask(volume, { createSnapshots: { snapshots: [names].flat(), scheduled } });
}

/** Resolves once its space is free. */
export async function deleteSnapshot(volume: Volume, deleteSnapshot: SnapshotName): Promise<void> {
  await ask(volume, { deleteSnapshot });
}

/**
 * A fileset can be restored from a global snapshot too. Filesets that the snapshot does not hold keep their contents,
 * but are unlinked if it does not have their junctions.
 */
export async function restoreSnapshot(volume: Volume, restoreSnapshot: SnapshotName): Promise<void> {
  await ask(volume, { restoreSnapshot });
}

export async function setSnapshotDirectory(volume: Volume, changeDirectory: ChangeSnapshotDirectory): Promise<void> {
  await ask(volume, { changeDirectory });
}

export async function setSchedule(volume: Volume, setSchedule: SetSchedule): Promise<void> {
  await ask(volume, { setSchedule });
}

/** By their ids. It takes time in proportion to what changed after them. */
export async function measureSnapshots(volume: Volume, snapshots: number[]): Promise<SnapshotSize[]> {
  return (await ask(volume, { measure: { snapshots } })).sizes;
}

/** Includes what has been written on any node. */
export async function filesetUsage(volume: Volume): Promise<FilesetUsage[]> {
  return (await ask(volume, { usage: true })).usages;
}

/** Where each linked fileset is now. */
export async function findJunctions(volume: Volume): Promise<Junction[]> {
  return (await ask(volume, { junctions: true })).junctions;
}

/** One page, which may be empty, and the cursor for the next unless it is the last. The order is arbitrary. */
export async function diffSnapshots(
  volume: Volume,
  comparison: Comparison,
  { id, page }: DiffCursor = { id: newId(volume), page: 0 },
): Promise<{ changes: PathChange[]; cursor?: DiffCursor }> {
  const request = { ...comparison, id, page };
  const { changes, last, refusal } = await volume.call(({ link }) => link.call(diffMethod, request));
  if (refusal !== undefined) throw new Refusal(refusal);
  return last ? { changes } : { changes, cursor: { id, page: page + 1 } };
}

async function ask(volume: Volume, kind: Omit<CatalogRequest, 'id'>): Promise<CatalogReply> {
  const request = { ...kind, id: newId(volume) };
  for (;;) {
    const reply = await volume.call(({ link }) => link.call(catalogRequestMethod, request));
    if (reply.refusal !== undefined) throw new Refusal(reply.refusal);
    if (reply.done) return reply;
  }
}

function newId({ context: { runtime } }: Volume): number {
  return Math.floor(runtime.random() * 2 ** 26) * 2 ** 26 + Math.floor(runtime.random() * 2 ** 26);
}
