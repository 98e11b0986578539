import { followQuotaAttributes } from '../../client/quota-administration.js';
import type { UsageReport } from '../../manager/protocol.generated.js';
import { type AttributeChanges, changeFileSystem, deleteFileSystem } from '../../node/change-file-system.js';
import type { NewFileSystem } from '../../node/create-file-system.js';
import { createFileSystem, waitUntilFormatted } from '../../node/create-file-system.js';
import type { GroupState } from '../../node/node.generated.js';
import type { Handlers, OnFileSystem } from '../admin-calls.js';
import { nodesMounting } from '../mount-census.js';
import type { Service } from '../service.js';
import { inTime } from '../waiting.js';

const MANAGER_MS = 10_000;

export interface FileSystemCalls {
  /** Returns, with notes for the user, once every active node can mount it. */
  createFileSystem(request: NewFileSystem): { notes: string[] };
  changeFileSystem(request: OnFileSystem & { changes: AttributeChanges }): { notes: string[] };
  /** Returns the names of its NSDs. */
  deleteFileSystem(request: OnFileSystem & { despiteDownDisks: boolean }): { freed: string[] };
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
    async changeFileSystem({ fileSystem, changes }) {
      const { id, name, mountPoint } = service.host(fileSystem).context.fileSystem();
      const isMoved = (changes.name ?? name) !== name || (changes.mountPoint ?? mountPoint) !== mountPoint;
      if (isMoved) await checkUnmounted(service, name);
      if (changes.maxInodes) {
        const { usedInodes } = await usageOf(service, name, MANAGER_MS);
        if (usedInodes > changes.maxInodes) {
          throw new Error(`${name} has ${usedInodes} inodes in use, more than a limit of ${changes.maxInodes}`);
        }
      }
      const { volume } = service.host(name);
      const notes = await changeFileSystem(service.running(), id, changes);
      if (changes.quotas !== undefined || changes.perFilesetQuotas !== undefined) await followQuotaAttributes(volume);
      return { notes };
    },
    async deleteFileSystem({ fileSystem, despiteDownDisks }) {
      const { id, name } = service.host(fileSystem).context.fileSystem();
      await checkUnmounted(service, name);
      return { freed: await deleteFileSystem(service.running(), id, despiteDownDisks) };
    },
    async setRootOwner({ fileSystem: name, uid, gid }) {
      const { fileSystem, volume } = service.host(name);
      await fileSystem.setAttributes(fileSystem.root, { uid, gid });
      await volume.commit();
    },
    groupState: ({ fileSystem, timeoutMs }) => service.host(fileSystem).groupState(timeoutMs),
    usage: ({ fileSystem, timeoutMs }) => usageOf(service, fileSystem, timeoutMs),
  };
}

function usageOf(service: Service, fileSystem: string, timeoutMs: number): Promise<UsageReport> {
  const usage = service.host(fileSystem).volume.call((session) => session.usage());
  return inTime(timeoutMs, `the manager of ${fileSystem} does not answer: quorum may be lost`, usage);
}

async function checkUnmounted(service: Service, name: string): Promise<void> {
  const nodes = await nodesMounting(service, name);
  if (nodes.length > 0) throw new Error(`${name} is still mounted on ${nodes.join(', ')}: run mmumount ${name} -a`);
}
