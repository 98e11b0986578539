import type { Suspension } from '../../../cluster/membership/file-system-config.generated.js';
import type { Ino } from '../../../fuse/file-system.js';
import { gatherSamples, type NodeSamples, setQos, setSuspension } from '../../client/controls.js';
import {
  changePlacement,
  describeFile,
  type FileFacts,
  inodeAt,
  type PlacementChange,
} from '../../client/placement/file-attributes.js';
import { type RestripeMode, type RestripeStep, restripeStep } from '../../client/placement/restripe-file.js';
import type { QosChange } from '../../client/qos/limits.js';
import { requireUnsuspended } from '../../maintenance/jobs/jobs.js';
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
  /** It waits for QoS, and for the end of a suspension that begins meanwhile. */
  restripeFile(request: FileId & { mode: RestripeMode; start: number }): RestripeStep;
  setSuspension(request: OnFileSystem & { suspension: Suspension }): void;
  setQos(request: OnFileSystem & QosChange): void;
  qosSamples(request: OnFileSystem & { seconds: number }): NodeSamples[];
}

export function fileHandlers(service: Service): Handlers<FileCalls> {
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
