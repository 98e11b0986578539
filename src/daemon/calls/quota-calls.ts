import {
  type Edits,
  editQuotas,
  listQuotaPolicies,
  listQuotas,
  type Query,
} from '../../client/quota-administration.js';
import { type CheckReport, checkFileSystem } from '../../maintenance/fsck/fsck.js';
import { requireUnsuspended } from '../../maintenance/jobs/jobs.js';
import type { PolicyRow, QuotaPage } from '../../manager/quota/quota-protocol.generated.js';
import type { Handlers, OnFileSystem } from '../admin-calls.js';
import type { Service } from '../service.js';

export interface QuotaCalls {
  quotaPolicies(request: OnFileSystem): PolicyRow[];
  listQuotas(request: OnFileSystem & Query): QuotaPage;
  editQuotas(request: OnFileSystem & Edits): void;
  /** Counts the usage again, and corrects it. It may take long. */
  checkQuotas(request: OnFileSystem): CheckReport;
}

export function quotaHandlers(service: Service): Handlers<QuotaCalls> {
  return {
    quotaPolicies: ({ fileSystem }) => listQuotaPolicies(service.host(fileSystem).volume),
    listQuotas: ({ fileSystem, ...query }) => listQuotas(service.host(fileSystem).volume, query),
    editQuotas({ fileSystem, ...edits }) {
      requireUnsuspended(service.host(fileSystem));
      return editQuotas(service.host(fileSystem).volume, edits);
    },
    checkQuotas({ fileSystem }) {
      requireUnsuspended(service.host(fileSystem));
      return checkFileSystem(service.host(fileSystem), { repair: true, usageOnly: true });
    },
  };
}
