import {
  type Comparison,
  createSnapshot,
  type DiffCursor,
  deleteSnapshot,
  diffSnapshots,
  measureSnapshots,
  restoreSnapshot,
  setSchedule,
  setSnapshotDirectory,
} from '../../client/administration.js';
import type { Volume } from '../../client/volume.js';
import type {
  ChangeSnapshotDirectory,
  PathChange,
  SetSchedule,
  SnapshotName,
  SnapshotSize,
} from '../../manager/catalog/catalog-protocol.generated.js';
import type { Handlers, OnFileSystem } from '../admin-calls.js';
import type { Service } from '../service.js';

export interface SnapshotCalls {
  createSnapshots(request: OnFileSystem & { snapshots: SnapshotName[] }): void;
  setSnapshotDirectory(request: OnFileSystem & ChangeSnapshotDirectory): void;
  setSchedule(request: OnFileSystem & SetSchedule): void;
  /** This and the rest may take long. */
  deleteSnapshot(request: OnFileSystem & SnapshotName): void;
  restoreSnapshot(request: OnFileSystem & SnapshotName): void;
  measureSnapshots(request: OnFileSystem & { snapshots: number[] }): SnapshotSize[];
  diffSnapshots(request: OnFileSystem & Comparison & { cursor?: DiffCursor }): {
    changes: PathChange[];
    cursor?: DiffCursor;
  };
}

export function snapshotHandlers(service: Service): Handlers<SnapshotCalls> {
  const volumeOf = ({ fileSystem }: OnFileSystem): Volume => service.host(fileSystem).volume;
  return {
    createSnapshots: (request) => createSnapshot(volumeOf(request), request.snapshots),
    setSnapshotDirectory: (request) => setSnapshotDirectory(volumeOf(request), request),
    setSchedule: (request) => setSchedule(volumeOf(request), request),
    deleteSnapshot: (request) => deleteSnapshot(volumeOf(request), request),
    restoreSnapshot: (request) => restoreSnapshot(volumeOf(request), request),
    measureSnapshots: (request) => measureSnapshots(volumeOf(request), request.snapshots),
    diffSnapshots: (request) => diffSnapshots(volumeOf(request), request, request.cursor),
  };
}
