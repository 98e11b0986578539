import type { NodeId } from '../../../cluster/rpc/transport.js';
import { type Added, type Addition, addDisks } from '../../maintenance/disks/add.js';
import { changeDisks, type DiskChange } from '../../maintenance/disks/change.js';
import {
  type Deletion,
  deleteDisks,
  type Replacement,
  replaceDisk,
  type Started,
} from '../../maintenance/disks/remove.js';
import { type Restriping, restripe, scrub } from '../../maintenance/disks/restripe.js';
import { type CheckReport, checkFileSystem } from '../../maintenance/fsck/fsck.js';
import type { JobRecord } from '../../maintenance/jobs/jobs.generated.js';
import { cancelJob, type JobOptions, listJobs, watchJob } from '../../maintenance/jobs/jobs.js';
import type { FileQuery } from '../../maintenance/survey/survey.generated.js';
import { type FileVersion, type FoundFiles, findFiles, findPaths } from '../../maintenance/survey/survey.js';
import type { Handlers, OnFileSystem } from '../admin-calls.js';
import { nodesMounting } from '../mount-census.js';
import { nodeNamed } from '../names.js';
import type { Service } from '../service.js';

/** With their paths, so many fit in one message unless those average over 750 bytes. */
const MAX_FOUND_FILES = 10_000;

export interface MaintenanceCalls {
  /** May take long. */
  check(request: OnFileSystem & { repair: boolean }): CheckReport;
  addDisks(request: OnFileSystem & Addition): Added;
  /** Returns notes. It may scan the metadata, which takes long, as may the next two before they start their job. */
  changeDisks(request: OnFileSystem & DiskChange): string[];
  deleteDisks(request: OnFileSystem & Deletion): Started;
  replaceDisk(request: OnFileSystem & Replacement): Started;
  restripe(request: OnFileSystem & Restriping): Started;
  scrub(request: OnFileSystem & JobOptions): Started;
  /** For `-N mount`. */
  mountingNodes(request: OnFileSystem): NodeId[];
  /** Answers when the job ends, or after a second. */
  watchJob(request: OnFileSystem & { id: number }): JobRecord;
  cancelJob(request: OnFileSystem & { id: number }): JobRecord;
  /** `timeoutMs` bounds the wait for a manager. */
  listJobs(request: OnFileSystem & { timeoutMs?: number }): JobRecord[];
  /** May take long. */
  findFiles(request: OnFileSystem & { query: FileQuery; from?: FileVersion }): FoundFiles;
  /** May take long. One character per byte, and empty for an inode without a name. */
  findPaths(request: OnFileSystem & { files: FileVersion[] }): string[];
}

export function maintenanceHandlers(service: Service): Handlers<MaintenanceCalls> {
  const spread = async <T>(change: Promise<T>): Promise<T> => {
    const result = await change;
    await service.running().spreadConfig();
    return result;
  };
  return {
    check: ({ fileSystem, repair }) => checkFileSystem(service.host(fileSystem), { repair }),
    addDisks: (request) => spread(addDisks(service.host(request.fileSystem), request)),
    changeDisks: (request) => spread(changeDisks(service.host(request.fileSystem), request)),
    deleteDisks: (request) => spread(deleteDisks(service.host(request.fileSystem), request)),
    replaceDisk: (request) => spread(replaceDisk(service.host(request.fileSystem), request)),
    restripe: (request) => restripe(service.host(request.fileSystem), request),
    scrub: (request) => scrub(service.host(request.fileSystem), request),
    mountingNodes: async ({ fileSystem }) =>
      (await nodesMounting(service, fileSystem)).map((name) => nodeNamed(service.member().config, name).id),
    async watchJob({ fileSystem, id }) {
      const job = await watchJob(service.host(fileSystem), id);
      if (job.state === 'done') await service.running().spreadConfig();
      return job;
    },
    cancelJob: ({ fileSystem, id }) => cancelJob(service.host(fileSystem), id),
    listJobs: ({ fileSystem, timeoutMs }) => listJobs(service.host(fileSystem), timeoutMs),
    findFiles: ({ fileSystem, query, from }) => findFiles(service.host(fileSystem), query, MAX_FOUND_FILES, from),
    findPaths: ({ fileSystem, files }) => findPaths(service.host(fileSystem), files),
  };
}
