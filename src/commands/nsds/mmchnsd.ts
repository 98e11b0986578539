import type { Command } from 'commander';
import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import type { NodeId } from '../../../cluster/rpc/transport.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { interpret, type NsdStanza } from '../../stanzas/disk-list.js';
import { at, refuseRepeats } from '../../stanzas/mistakes.js';
import { splitStanzas } from '../../stanzas/stanza-syntax.js';
import { readTextFile } from '../../stanzas/text-file.js';
import { readServers } from '../../stanzas/values.js';
import { addExample, parseNodeList, printNote } from '../arguments.js';
import { resolveNodes } from '../node-list.js';
import { serversOf, timeoutFor } from './disk-arguments.js';

interface Options {
  readonly F?: string;
  readonly poweredOff?: string[];
}

export function define(command: Command): void {
  addExample(command, 'shoal mmchnsd "data1:node2,node1"', 'shoal mmchnsd -F disks.stanza')
    .argument('[descriptors]', 'NSD:SERVER,SERVER, separated by semicolons; no servers means directly attached')
    .option('-F <file>', 'such descriptors, or %nsd stanzas with nsd=, servers= and perhaps device=')
    .option(
      '--powered-off <nodes>',
      'vouch that these former servers are switched off or cut from the disks, and so can complete no write',
      parseNodeList,
    )
    .action(run);
}

async function run(descriptors: string | undefined, { F, poweredOff = [] }: Options): Promise<void> {
  if ((descriptors === undefined) === (F === undefined)) throw new Error('give either descriptors or -F');
  const stanzas = F === undefined ? readList(descriptors ?? '') : readFile(F);
  refuseRepeats(stanzas, ({ nsd }) => `NSD ${nsd}`);
  const admin = new AdminClient();
  const { config } = await admin.call('clusterState', {});
  const disks = stanzas.map((stanza) => {
    const { where, nsd, device } = stanza;
    return { where, name: nsd as string, servers: serversOf(config, stanza), path: device };
  });
  const request = { disks, poweredOff: poweredOff.flatMap((word) => formerServers(config, word)) };
  const { notes } = await admin.call('changeNsds', request, timeoutFor(disks));
  for (const { name } of disks) console.log(`mmchnsd: Processing disk ${name}`);
  for (const note of [...stanzas.flatMap((stanza) => ignoredIn(config, stanza)), ...notes]) printNote('mmchnsd', note);
}

function readList(descriptors: string): NsdStanza[] {
  const items = descriptors.split(';').filter((item) => item.trim() !== '');
  if (items.length === 0) throw new Error('name at least one NSD');
  return items.map((item, index) => readDescriptor(`descriptor ${index + 1}`, item));
}

function readFile(file: string): NsdStanza[] {
  const entries = splitStanzas(file, readTextFile(file));
  if (entries.length === 0 || entries.some((entry) => 'kind' in entry)) return interpret(file, entries, 'nsd').nsds;
  return entries.flatMap((entry) => ('kind' in entry ? [] : readDescriptor(entry.where, entry.content)));
}

/** `Name:Servers`, or the older `Name:Primary:Backup`. */
function readDescriptor(where: string, text: string): NsdStanza {
  const [nsd = '', primary = '', backup = '', ...rest] = text.split(':').map((field) => field.trim());
  return at(where, () => {
    if (nsd === '' || rest.some((field) => field !== '')) throw new Error('a descriptor here is NSD:SERVER,SERVER');
    if (backup && !primary) throw new Error(`backup server ${backup} needs a primary server`);
    return { where, nsd, servers: primary ? readServers(`${primary},${backup}`) : undefined };
  });
}

/** A node that has left the cluster has only its number. */
function formerServers(config: ClusterConfig, word: string): NodeId[] {
  const isDeleted = /^\d+$/.test(word) && Number(word) <= config.lastNodeId;
  return isDeleted ? [Number(word)] : resolveNodes(config, [word]).map(({ id }) => id);
}

function ignoredIn(config: ClusterConfig, stanza: NsdStanza): string[] {
  const disk = config.nsds.find(({ name }) => name === stanza.nsd);
  const keys = (['usage', 'failureGroup', 'pool'] as const).filter((key) => stanza[key] && stanza[key] !== disk?.[key]);
  return keys.map((key) => `${stanza.where}: ${key} stays as it is: mmchnsd changes only servers`);
}
