/** What the commands share that reach daemons which wait with the cluster's secret. */
import type { Command } from 'commander';
import { hasCode } from '../../../cluster/rpc/method.js';
import { AdminClient } from '../../daemon/admin-client.js';
import type { ListedHost } from '../../join/gather.js';
import { readNodeDescriptors } from '../../stanzas/node-file.js';
import { printNote } from '../arguments.js';

/** For a visit to each of many hosts, some of which may be slow to fail. */
export const VISITS_MS = 600_000;

export function addNodeDescriptors(command: Command): Command {
  return command
    .requiredOption('-N <nodes>', 'a node file, or Host[@Port]:Roles:AdminName with commas between')
    .option('--accept-license', 'has no effect: there are no licence designations');
}

export function noteLicense(command: Command): void {
  if (command.opts().acceptLicense) printNote(command, '--accept-license has no effect: nodes need no licence');
}

export function readHosts(fileOrList: string, port: number): ListedHost[] {
  return readNodeDescriptors(fileOrList).map((host) => ({ port, ...host }));
}

/** This host's daemon has to wait like the others. */
export async function waitingDaemon(): Promise<AdminClient> {
  const admin = new AdminClient();
  await admin.call('identity', {}).catch((error) => {
    if (!hasCode(error, 'no-daemon')) throw error;
    throw new Error(`no daemon is running in ${admin.home}: start \`shoal daemon\` with the cluster's secret`);
  });
  return admin;
}
