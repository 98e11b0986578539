/** What `mmlsattr` shows of a file and `mmchattr` changes. */
import { hasCode } from '../../../cluster/rpc/method.js';
import { countGroups, dataPools, effectivePlacement, openDisks, poolWithId } from '../../../cluster/space/pools.js';
import type { Placement } from '../../../cluster/space/space.generated.js';
import { READ } from '../../../cluster/tokens/token.js';
import { FsError } from '../../../fuse/errno.js';
import type { Ino, Protection } from '../../../fuse/file-system.js';
import { slotOf } from '../../metadata/frozen.js';
import { isDirectory, isRegular } from '../../metadata/inode.js';
import { ROOT_INO } from '../../metadata/keys.js';
import type { FileSystemContext } from '../../node/context.js';
import { setPlacement } from '../operations/placement.js';
import { expiryOf, type ProtectionChange, setProtection } from '../operations/protection.js';
import type { Session } from '../session.js';
import type { Volume } from '../volume.js';
import { committedRecord, type Flag, surveyFile } from './survey.js';

export interface FileFacts extends Protection {
  readonly metadataCopies: number;
  readonly dataCopies: number;
  readonly maxDataCopies: number;
  readonly pool: string;
  readonly fileset: string;
  /** Empty for a live file. */
  readonly snapshot: string;
  readonly flags: readonly Flag[];
  readonly createdSeconds: number;
  /** Of a protected file under a retention mode. */
  readonly expirySeconds?: number;
  /** Names and values have one character per byte. */
  readonly xattrs: readonly { readonly name: string; readonly value: string }[];
}

export interface PlacementChange {
  readonly pool?: string;
  readonly copies?: number;
  /** The data is to follow at once, so refuse if it has no room to. */
  readonly checkRoom: boolean;
}

/** `path` starts at the file system's root, has one character per byte, and passes through no symbolic link. */
export async function inodeAt(volume: Volume, path: string): Promise<Ino> {
  let ino = ROOT_INO;
  for (const name of path.split('/').filter((part) => part !== '')) {
    const directory = ino;
    ino = await volume.call(({ ops }) => ops.run(() => ops.entry(ops.directory(directory, READ), name).ino));
    if (ino === 0) throw new FsError('ENOENT', 'no such file or directory');
  }
  return ino;
}

export async function describeFile(volume: Volume, ino: Ino): Promise<FileFacts> {
  const { cluster, fileSystem } = volume.context;
  return volume.call(async (session) => {
    const record = await committedRecord(session, ino);
    const catalog = await session.ops.run(() => session.ops.catalog);
    const hasData = isRegular(record.mode);
    if (!hasData && !isDirectory(record.mode)) throw new Error('not a regular file or directory');
    const metadataCopies = fileSystem().members.length;
    // A directory is metadata through and through.
    const placement = hasData
      ? effectivePlacement(cluster.config(), fileSystem(), record)
      : { pool: 0, copies: metadataCopies };
    return {
      metadataCopies,
      dataCopies: placement.copies,
      maxDataCopies: Math.max(placement.copies, fileSystem().maxDataCopies),
      pool: poolWithId(fileSystem(), placement.pool).name,
      fileset: catalog.fileset(record.fileset)?.name ?? '',
      snapshot: catalog.snapshotInSlot(slotOf(ino))?.name ?? '',
      flags: hasData ? (await surveyFile(session, ino, placement)).flags : [],
      immutable: record.immutable,
      appendOnly: record.appendOnly,
      expirySeconds: await session.ops.run(() => expiryOf(session.ops, record)?.seconds),
      createdSeconds: record.created.seconds,
      xattrs: record.xattrs.map(({ name, value }) => ({ name, value: Buffer.from(value).toString('latin1') })),
    };
  });
}

/** Durable when it resolves. It moves no data, and a refusal changes nothing. */
export async function changePlacement(volume: Volume, ino: Ino, change: PlacementChange): Promise<void> {
  const { context } = volume;
  const pool = change.pool === undefined ? undefined : poolNamed(context, change.pool);
  await volume.call(async (session) => {
    const { ops, journal } = session;
    const record = await committedRecord(session, ino);
    if (!isRegular(record.mode)) throw new Error('only a regular file has a pool and data copies');
    const old = effectivePlacement(context.cluster.config(), context.fileSystem(), record);
    const wanted = { pool: pool ?? old.pool, copies: change.copies ?? old.copies };
    checkCopies(context, old, wanted, change.copies !== undefined);
    if (change.checkRoom) await checkRoom(session, ino, wanted);
    if (await ops.run(() => setPlacement(ops, ino, { pool, copies: change.copies }))) {
      await volume.kernel?.invalidate(ino, false);
    }
    await journal.commit();
  });
}

/** Durable when it resolves. */
export async function changeProtection(volume: Volume, ino: Ino, change: ProtectionChange): Promise<void> {
  await volume.call(async ({ ops, journal }) => {
    if (await ops.run(() => setProtection(ops, ino, change, true))) await volume.kernel?.invalidate(ino, false);
    await journal.commit();
  });
}

function poolNamed({ cluster, fileSystem }: FileSystemContext, name: string): number {
  const pools = dataPools(cluster.config(), fileSystem()).map((id) => poolWithId(fileSystem(), id));
  const pool = pools.find((candidate) => candidate.name === name);
  if (pool) return pool.id;
  const names = pools.map((each) => each.name).join(', ');
  throw new Error(`${fileSystem().name} has no pool ${name} with disks for data; it has ${names}`);
}

/** A file that already lacks failure groups may go to a pool where it lacks no more. */
function checkCopies(context: FileSystemContext, old: Placement, wanted: Placement, explicit: boolean): void {
  const fileSystem = context.fileSystem();
  const groupsOf = ({ pool }: Placement): number => countGroups(openDisks(context.cluster.config(), fileSystem, pool));
  const { copies } = wanted;
  if (explicit && !(Number.isInteger(copies) && copies >= 1 && copies <= fileSystem.maxDataCopies)) {
    throw new Error(
      `a file of ${fileSystem.name} may have 1 to ${fileSystem.maxDataCopies} data copies, not ${copies}`,
    );
  }
  const needed = explicit || fileSystem.strictness === 'always' ? copies : Math.min(copies, groupsOf(old));
  const groups = groupsOf(wanted);
  if (groups >= Math.max(1, needed)) return;
  const { name } = poolWithId(fileSystem, wanted.pool);
  if (groups === 0) throw new Error(`no disk of pool ${name} takes new data`);
  throw new Error(`${copies} copies need as many failure groups, and pool ${name} has ${groups}: give -r ${groups}`);
}

/** The credit stays with the session, where the moves will spend it. */
async function checkRoom(session: Session, ino: Ino, wanted: Placement): Promise<void> {
  const { space, ops } = session;
  const { missingBytes } = await surveyFile(session, ino, wanted);
  try {
    await space.obtainCredit(space.account({ pool: wanted.pool, copies: 1 }), missingBytes, false);
  } catch (error) {
    if (!hasCode(error, 'no-space')) throw error;
    const { name } = poolWithId(ops.context.fileSystem(), wanted.pool);
    throw new FsError('ENOSPC', `pool ${name} has no room for ${missingBytes / 1024} KiB more; nothing was changed`);
  }
}
