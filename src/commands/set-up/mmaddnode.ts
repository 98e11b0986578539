import type { Command } from 'commander';
import { settingsOf } from '../../../cluster/membership/settings.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { waitForNodes } from '../../join/steps.js';
import { addExample } from '../arguments.js';
import { addNodeDescriptors, noteLicense, readHosts, VISITS_MS } from './waiting-hosts.js';

export function define(command: Command): void {
  addExample(command, 'shoal mmaddnode -N node4,node5:quorum-manager');
  addNodeDescriptors(command).action(async ({ N }: { N: string }) => {
    const admin = new AdminClient();
    const { config } = await admin.call('view', {});
    const names = await admin.call('addHosts', { hosts: readHosts(N, settingsOf(config).tscTcpPort) }, VISITS_MS);
    await waitForNodes(admin, names);
    noteLicense(command);
    for (const name of names) console.log(`${name} is added and active.`);
  });
}
