/** The attributes that mmcrfs sets and mmchfs changes, and the rules that they obey together. */
import { posix } from 'node:path';
import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import { nameOf } from '../../cluster/membership/config-rules.js';
import type { FileSystemConfig } from '../../cluster/membership/file-system-config.generated.js';
import { countGroups, dataDisks, MAX_COPIES, openDisks } from '../../cluster/space/pools.js';
import { checkName } from './naming.js';

/** Commands take these in place of a device. */
const RESERVED_NAMES = ['all', 'all_local', 'all_remote'];

export type Attributes = Partial<
  Pick<
    FileSystemConfig,
    | 'name'
    | 'dataCopies'
    | 'maxDataCopies'
    | 'metadataCopies'
    | 'maxMetadataCopies'
    | 'strictness'
    | 'mountPoint'
    | 'automaticMount'
    | 'mountOptions'
    | 'mountPriority'
    | 'maxInodes'
    | 'suppressAtime'
    | 'expectedNodes'
    | 'quotas'
    | 'perFilesetQuotas'
    | 'filesetDf'
  >
>;

/** Edits a draft whose disks and members are settled. Returns notes for the user. */
export function setAttributes(config: ClusterConfig, fileSystem: FileSystemConfig, wanted: Attributes): string[] {
  Object.assign(fileSystem, Object.fromEntries(Object.entries(wanted).filter(([, value]) => value !== undefined)));
  if (wanted.name !== undefined) checkNewName(config, fileSystem);
  if (wanted.mountPoint !== undefined) fileSystem.mountPoint = unusedMountPoint(config, fileSystem);
  checkCopies('data', fileSystem.dataCopies, fileSystem.maxDataCopies, '-R');
  checkCopies('metadata', wanted.metadataCopies ?? 1, fileSystem.maxMetadataCopies, '-M');
  const isAbout = (...keys: (keyof Attributes)[]): boolean => keys.some((key) => wanted[key] !== undefined);
  const shortages = [
    ...(isAbout('dataCopies', 'strictness') ? dataShortages(config, fileSystem) : []),
    ...(isAbout('metadataCopies', 'strictness') ? metadataShortages(fileSystem) : []),
  ];
  if (shortages.length > 0 && fileSystem.strictness === 'always') {
    throw new Error(`${shortages[0]}, which -K always does not allow`);
  }
  const notes = shortages.map((shortage) => `${shortage}; there will be one copy in each until more are added`);
  if (isAbout('metadataCopies', 'maxMetadataCopies')) {
    const members = fileSystem.members.map((id) => nameOf(config, id)).join(', ');
    notes.push(`-m and -M are only recorded: all metadata has a copy on each member (${members})`);
  }
  return notes;
}

function checkNewName({ fileSystems }: ClusterConfig, { id, name }: FileSystemConfig): void {
  checkName('file system', name);
  if (RESERVED_NAMES.includes(name)) throw new Error(`a file system cannot be called ${name}: commands reserve it`);
  if (fileSystems.some((other) => other.id !== id && other.name === name)) {
    throw new Error(`file system ${name} already exists`);
  }
}

function unusedMountPoint({ fileSystems }: ClusterConfig, { id, mountPoint }: FileSystemConfig): string {
  if (!mountPoint.startsWith('/') || /\p{Cc}/u.test(mountPoint)) {
    throw new Error(`the mount point ${JSON.stringify(mountPoint)} is not an absolute path of printable characters`);
  }
  const path = posix.resolve(mountPoint);
  if (path === '/') throw new Error('the mount point cannot be /');
  const other = fileSystems.find((candidate) => candidate.id !== id && candidate.mountPoint === path);
  if (other) throw new Error(`${path} is already the mount point of ${other.name}`);
  return path;
}

function checkCopies(kind: string, copies: number, most: number, flag: string): void {
  for (const count of [most, copies]) {
    if (!Number.isInteger(count) || count < 1 || count > MAX_COPIES) {
      throw new Error(`a file system has 1 to ${MAX_COPIES} copies of its ${kind}, not ${count}`);
    }
  }
  if (copies > most) throw new Error(`${copies} copies of ${kind} are more than the maximum (${flag}) of ${most}`);
}

function dataShortages(config: ClusterConfig, fileSystem: FileSystemConfig): string[] {
  const inUse = dataDisks(config, fileSystem.id).map(({ pool }) => pool);
  return fileSystem.pools
    .filter(({ name }) => inUse.includes(name))
    .flatMap(({ id, name }) =>
      shortage(fileSystem.dataCopies, `data in pool ${name}`, countGroups(openDisks(config, fileSystem, id))),
    );
}

function metadataShortages({ metadataCopies, members }: FileSystemConfig): string[] {
  return shortage(metadataCopies, 'metadata', members.length);
}

function shortage(copies: number, what: string, groups: number): string[] {
  if (groups >= copies) return [];
  return [`${what} has ${groups} failure group${groups === 1 ? '' : 's'} for ${copies} copies`];
}
