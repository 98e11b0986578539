import type { UsageReport } from '../../manager/protocol.generated.js';
import type { NewFileSystem } from '../../node/create-file-system.js';
import { createFileSystem, waitUntilFormatted } from '../../node/create-file-system.js';
import type { GroupState } from '../../node/node.generated.js';
import type { Handlers, OnFileSystem } from '../admin-calls.js';
import type { Service } from '../service.js';
import { inTime } from '../waiting.js';

export interface FileSystemCalls {
  /** Returns, with notes for the user, once every active node can mount it. */
  createFileSystem(request: NewFileSystem): { notes: string[] };
  setRootOwner(request: OnFileSystem & { uid: number; gid: number }): void;
  /** `undefined` if the file system has no manager. */
  groupState(request: OnFileSystem & { timeoutMs: number }): GroupState | undefined;
  usage(request: OnFileSystem & { timeoutMs: number }): UsageReport;
}

export function fileSystemHandlers(service: Service): Handlers<FileSystemCalls> {
  return {
    async createFileSystem(wanted) {
      const notes = await createFileSystem(service.running(), wanted);
      await waitUntilFormatted(service.running(), wanted.name);
      return { notes };
    },
    async setRootOwner({ fileSystem: name, uid, gid }) {
      const { fileSystem, volume } = service.host(name);
      await fileSystem.setAttributes(fileSystem.root, { uid, gid });
      await volume.commit();
    },
    groupState: ({ fileSystem, timeoutMs }) => service.host(fileSystem).groupState(timeoutMs),
    usage({ fileSystem, timeoutMs }) {
      const usage = service.host(fileSystem).volume.call((session) => session.usage());
      return inTime(timeoutMs, `the manager of ${fileSystem} does not answer: quorum may be lost`, usage);
    },
  };
}
