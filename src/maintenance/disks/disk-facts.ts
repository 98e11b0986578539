/** What the configuration says about a file system's disks. */
import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import type { FileSystemConfig } from '../../../cluster/membership/file-system-config.generated.js';
import type { NsdConfig } from '../../../cluster/membership/nsd-config.generated.js';
import { isUp } from '../../../cluster/nsd/serving.js';
import type { FileSystemHost } from '../../node/file-system-host.js';

/** The host's file system within a draft. */
export function fileSystemIn(config: ClusterConfig, host: FileSystemHost): FileSystemConfig {
  const { id, name } = host.context.fileSystem();
  const fileSystem = config.fileSystems.find((candidate) => candidate.id === id);
  if (!fileSystem) throw new Error(`file system ${name} has been deleted`);
  return fileSystem;
}

export function disksIn(config: ClusterConfig, { id }: FileSystemConfig): NsdConfig[] {
  return config.nsds.filter((disk) => disk.fileSystem === id);
}

export function diskNamed(config: ClusterConfig, fileSystem: FileSystemConfig, name: string): NsdConfig {
  const disk = disksIn(config, fileSystem).find((candidate) => candidate.name === name);
  if (!disk) throw new Error(`${fileSystem.name} has no disk ${name}: mmlsdisk lists its disks`);
  return disk;
}

/** mmdeldisk or mmrpldisk has begun on it. */
export function isLeaving({ status }: NsdConfig): boolean {
  return status === 'being-emptied' || status === 'replacing';
}

export function namesOf(disks: readonly NsdConfig[]): string {
  return disks.map(({ name }) => name).join(', ');
}

/** The disks that would still be up without these. */
export function othersUp(config: ClusterConfig, fileSystem: FileSystemConfig, disks: readonly NsdConfig[]): number[] {
  const others = disksIn(config, fileSystem).filter((disk) => !disks.some(({ id }) => id === disk.id));
  return others.filter((disk) => isUp(config, disk)).map(({ id }) => id);
}
