import type { Suspension } from '../../../cluster/membership/file-system-config.generated.js';
import { FsError } from '../../../fuse/errno.js';
import type { Ino } from '../../../fuse/file-system.js';
import {
  type CloneFacts,
  cloneFile,
  describeClone,
  detachClone,
  makeParent,
  type NewFile,
  snapFile,
} from '../../client/clones/clones.js';
import { gatherSamples, type NodeSamples, setQos, setSuspension } from '../../client/controls.js';
import type { ProtectionChange } from '../../client/operations/protection.js';
import {
  changePlacement,
  changeProtection,
  describeFile,
  type FileFacts,
  inodeAt,
  type PlacementChange,
} from '../../client/placement/file-attributes.js';
import { type RestripeMode, type RestripeStep, restripeStep } from '../../client/placement/restripe-file.js';
import type { QosChange } from '../../client/qos/limits.js';
import type { Volume } from '../../client/volume.js';
import { requireUnsuspended } from '../../maintenance/jobs/jobs.js';
import { causeOf } from '../../stanzas/text-file.js';
import type { Handlers, OnFileSystem } from '../admin-calls.js';
import type { Service } from '../service.js';

/** A path, as a command has worked it out from the mount table. */
export interface MountedPath {
  /** Of the mount, as `major:minor`. */
  readonly device: string;
  /** From the file system's root, with one character per byte. */
  readonly path: string;
}

export interface FileId extends OnFileSystem {
  readonly ino: Ino;
}

export interface FileCalls {
  findFile(request: MountedPath): FileId;
  /** This and the next read the file's whole map. */
  describeFile(request: FileId): FileFacts;
  changePlacement(request: FileId & PlacementChange): void;
  changeProtection(request: FileId & ProtectionChange): void;
  describeClone(request: FileId): CloneFacts;
  makeCloneParent(request: FileId): void;
  snapFile(request: FileId & { place: NewFile }): Ino;
  cloneFile(request: FileId & { place: NewFile }): Ino;
  detachClone(request: FileId & { from: 'parent' | 'all' }): void;
  /** It waits for QoS, and for the end of a suspension that begins meanwhile. */
  restripeFile(request: FileId & { mode: RestripeMode; start: number }): RestripeStep;
  setSuspension(request: OnFileSystem & { suspension: Suspension }): void;
  setQos(request: OnFileSystem & QosChange): void;
  qosSamples(request: OnFileSystem & { seconds: number }): NodeSamples[];
}

export function fileHandlers(service: Service): Handlers<FileCalls> {
  const change = <T>(fileSystem: string, work: (volume: Volume) => Promise<T>): Promise<T> => {
    requireUnsuspended(service.host(fileSystem));
    return work(service.host(fileSystem).volume).catch((error) => {
      const isBare = error instanceof FsError && error.message === error.code;
      throw isBare ? new Error(causeOf({ errno: -error.errno, message: error.code })) : error;
    });
  };
  return {
    async findFile({ device, path }) {
      const fileSystem = service.mounts.fileSystemOn(device);
      if (fileSystem === undefined) {
        throw new Error(`its mount does not belong to the daemon in ${service.options.home}: set SHOAL_HOME`);
      }
      return { fileSystem, ino: await inodeAt(service.host(fileSystem).volume, path) };
    },
    describeFile: ({ fileSystem, ino }) => describeFile(service.host(fileSystem).volume, ino),
    changePlacement({ fileSystem, ino, ...change }) {
      requireUnsuspended(service.host(fileSystem));
      return changePlacement(service.host(fileSystem).volume, ino, change);
    },
    changeProtection: ({ fileSystem, ino, ...rest }) =>
      change(fileSystem, (volume) => changeProtection(volume, ino, rest)),
    describeClone: ({ fileSystem, ino }) => describeClone(service.host(fileSystem).volume, ino),
    makeCloneParent: ({ fileSystem, ino }) => change(fileSystem, (volume) => makeParent(volume, ino)),
    snapFile: ({ fileSystem, ino, place }) => change(fileSystem, (volume) => snapFile(volume, ino, place)),
    cloneFile: ({ fileSystem, ino, place }) => change(fileSystem, (volume) => cloneFile(volume, ino, place)),
    detachClone: ({ fileSystem, ino, from }) => change(fileSystem, (volume) => detachClone(volume, ino, from)),
    restripeFile({ fileSystem, ino, mode, start }) {
      if (start === 0) requireUnsuspended(service.host(fileSystem));
      return restripeStep(service.host(fileSystem).volume, ino, mode, start);
    },
    setSuspension: ({ fileSystem, suspension }) =>
      setSuspension(service.running().membership, service.host(fileSystem).volume, suspension),
    setQos: ({ fileSystem, ...change }) =>
      setQos(service.running().membership, service.host(fileSystem).context, change),
    qosSamples: ({ fileSystem, seconds }) => gatherSamples(service.host(fileSystem).context, seconds),
  };
}
