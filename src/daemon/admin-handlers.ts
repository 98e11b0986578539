import { isUp } from '../../cluster/nsd/serving.js';
import type { AdminHandlers, Handlers, SharedCalls } from './admin-calls.js';
import { fileHandlers } from './calls/file-calls.js';
import { fileSystemHandlers } from './calls/file-system-calls.js';
import { filesetHandlers } from './calls/fileset-calls.js';
import { joiningHandlers } from './calls/joining-calls.js';
import { maintenanceHandlers } from './calls/maintenance-calls.js';
import { mountHandlers } from './calls/mount-calls.js';
import { nodeHandlers } from './calls/node-calls.js';
import { nsdHandlers } from './calls/nsd-calls.js';
import { quotaHandlers } from './calls/quota-calls.js';
import { snapshotHandlers } from './calls/snapshot-calls.js';
import type { Service } from './service.js';

/** `shutDown` resolves, shortly before the process ends, with whether everything was committed. */
export function adminHandlers(service: Service, shutDown: () => Promise<boolean>): AdminHandlers {
  return { ...sharedHandlers(service), shutdown: async () => ({ committed: await shutDown() }) };
}

export function sharedHandlers(service: Service): Handlers<SharedCalls> {
  const { identity, state } = service.options;
  const { peerId } = identity;
  return {
    ...joiningHandlers(service),
    ...nodeHandlers(service),
    ...mountHandlers(service),
    ...nsdHandlers(service),
    ...fileSystemHandlers(service),
    ...fileHandlers(service),
    ...quotaHandlers(service),
    ...filesetHandlers(service),
    ...snapshotHandlers(service),
    ...maintenanceHandlers(service),
    identity() {
      const { member, mounts } = state.values;
      return { pid: process.pid, peerId, port: service.port, clusterId: member?.config.id, mounts };
    },
    view() {
      const { self, config } = service.member();
      const report = service.report();
      const clusterManager = report.state === 'active' ? service.running().membership.manager() : 0;
      const upDisks = config.nsds.filter((disk) => isUp(config, disk)).map(({ id }) => id);
      return { self, config, report, clusterManager, upDisks };
    },
  };
}
