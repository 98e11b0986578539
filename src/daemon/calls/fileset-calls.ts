import { resolve } from 'node:path';
import { READ } from '../../../cluster/tokens/token.js';
import type { Name } from '../../../fuse/file-system.js';
import {
  changeFileset,
  createFileset,
  deleteFileset,
  filesetUsage,
  findJunctions,
  linkFileset,
  readCatalog,
  unlinkFileset,
} from '../../client/administration.js';
import type { Volume } from '../../client/volume.js';
import type {
  ChangeFileset,
  CreateFileset,
  FilesetUsage,
  LinkFileset,
  RemoveFileset,
} from '../../manager/catalog/catalog-protocol.generated.js';
import type { CatalogRecord } from '../../metadata/catalog.generated.js';
import { ROOT_FILESET } from '../../metadata/keys.js';
import type { Handlers, OnFileSystem } from '../admin-calls.js';
import type { Service } from '../service.js';
import type { FileId } from './file-calls.js';

export interface FilesetCalls {
  catalog(request: OnFileSystem): CatalogRecord;
  filesetUsage(request: OnFileSystem): FilesetUsage[];
  /** Of the filesets that a path leads to: where they are on this node, or would be if it had the file system mounted. */
  filesetPaths(request: OnFileSystem): { mountPoint: string; paths: { fileset: number; path: Name }[] };
  filesetOfFile(request: FileId): number;
  createFileset(request: OnFileSystem & CreateFileset): void;
  changeFileset(request: OnFileSystem & ChangeFileset): void;
  linkFileset(request: OnFileSystem & LinkFileset): void;
  unlinkFileset(request: OnFileSystem & RemoveFileset): void;
  /** May take long. */
  deleteFileset(request: OnFileSystem & RemoveFileset): void;
}

export function filesetHandlers(service: Service): Handlers<FilesetCalls> {
  const volumeOf = ({ fileSystem }: OnFileSystem): Volume => service.host(fileSystem).volume;
  return {
    catalog: (request) => readCatalog(volumeOf(request)),
    filesetUsage: (request) => filesetUsage(volumeOf(request)),
    async filesetPaths(request) {
      const { mounts } = service;
      const volume = volumeOf(request);
      const fileSystem = volume.context.fileSystem();
      const usual = mounts.records.usualPlace(fileSystem);
      return {
        mountPoint: mounts.stateOf(fileSystem)?.mountPoint ?? (usual && resolve(service.options.home, usual)),
        paths: (await findJunctions(volume)).filter(({ top }) => top === ROOT_FILESET),
      };
    },
    filesetOfFile: (file) => volumeOf(file).call(({ ops }) => ops.run(() => ops.inode(file.ino, READ).record.fileset)),
    // Whoever runs a daemon without being root could otherwise neither enter the fileset nor give it away.
    createFileset: (request) =>
      createFileset(volumeOf(request), { ...request, uid: process.geteuid?.(), gid: process.getegid?.() }),
    changeFileset: (request) => changeFileset(volumeOf(request), request),
    linkFileset: (request) => linkFileset(volumeOf(request), request),
    unlinkFileset: (request) => unlinkFileset(volumeOf(request), request),
    deleteFileset: (request) => deleteFileset(volumeOf(request), request),
  };
}
