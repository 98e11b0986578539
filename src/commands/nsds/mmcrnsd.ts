import type { Command } from 'commander';
import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import { messageOf } from '../../../cluster/runtime/runtime.js';
import { AdminClient } from '../../daemon/admin-client.js';
import type { WantedNsd } from '../../node/create-nsd.js';
import type { NsdStanza } from '../../stanzas/disk-list.js';
import { oneOf } from '../../stanzas/mistakes.js';
import { openDiskList } from '../../stanzas/rewrite.js';
import { addExample, printNote } from '../arguments.js';
import { serversOf, timeoutFor } from './disk-arguments.js';

export function define(command: Command): void {
  addExample(command, 'shoal mmcrnsd -F disks.stanza')
    .requiredOption('-F <file>', '%nsd stanzas or colon descriptors; it is rewritten with the names of the NSDs')
    .option('-v <yes|no>', 'refuse a disk that holds a label, a file system or other data; `no` overwrites it', 'yes')
    .action(run);
}

async function run({ F, v }: { F: string; v: string }): Promise<void> {
  const overwrite = oneOf('value of -v', v, ['yes', 'no']) === 'no';
  const list = openDiskList(F);
  const admin = new AdminClient();
  const { config } = await admin.call('clusterState', {});
  const disks = list.nsds.map((stanza) => wantedBy(config, stanza));
  const { names, notes } = await admin.call('createNsds', { disks, overwrite }, timeoutFor(disks));
  for (const [index, { path }] of disks.entries()) {
    console.log(`mmcrnsd: Processing disk ${path.replace(/^\/dev\//, '')}`);
    if (!list.nsds[index]?.nsd) console.log(`mmcrnsd: It is named ${names[index]}.`);
  }
  for (const note of notes) printNote('mmcrnsd', note);
  try {
    list.rewrite(names);
  } catch (error) {
    throw new Error(`NSDs ${names.join(', ')} were created, but: ${messageOf(error)}`);
  }
}

function wantedBy(config: ClusterConfig, stanza: NsdStanza): WantedNsd {
  const { where, nsd: name, device, usage, failureGroup, pool } = stanza;
  if (name?.startsWith('gpfs') && !config.nsds.some((nsd) => nsd.name === name)) {
    throw new Error(`${where}: NSD name ${name} starts with gpfs, which is reserved for generated names`);
  }
  return { where, name, path: device as string, servers: serversOf(config, stanza), usage, failureGroup, pool };
}
