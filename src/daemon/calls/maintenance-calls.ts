import type { CheckReport } from '../../maintenance/fsck/fsck.js';
import { checkFileSystem } from '../../maintenance/fsck/fsck.js';
import type { Handlers, OnFileSystem } from '../admin-calls.js';
import type { Service } from '../service.js';

export interface MaintenanceCalls {
  /** May take long. */
  check(request: OnFileSystem & { repair: boolean }): CheckReport;
}

export function maintenanceHandlers(service: Service): Handlers<MaintenanceCalls> {
  return {
    check: ({ fileSystem, repair }) => checkFileSystem(service.host(fileSystem), { repair }),
  };
}
