import type { Command } from 'commander';
import { AdminClient } from '../../daemon/admin-client.js';
import type { NamedNsd } from '../../node/delete-nsd.js';
import { readDiskList } from '../../stanzas/disk-list.js';
import { readDevice } from '../../stanzas/values.js';
import { addExample, parseNodeList, printNote } from '../arguments.js';
import { resolveNodes } from '../node-list.js';
import { splitNames, timeoutFor } from './disk-arguments.js';

interface Options {
  readonly F?: string;
  readonly p?: string;
  readonly N?: string[];
  readonly device?: string;
}

export function define(command: Command): void {
  addExample(command, 'shoal mmdelnsd "data1;data2"', 'shoal mmdelnsd -p 0A1B2C3D4E5F6071 -N node2')
    .argument('[names]', 'NSDs that are in no file system, separated by semicolons')
    .option('-F <file>', 'a file that names them, in stanzas or descriptors or one to a line')
    .option('-p <id>', 'wipe the label with this volume id, which a deleted NSD has kept')
    .option('-N <nodes>', 'with -p, where to look for the disk (default: this node)', parseNodeList)
    .option('--device <path>', 'with -p, the path to try first; an image file needs it')
    .action(run);
}

async function run(names: string | undefined, options: Options): Promise<void> {
  const { F, p, N, device } = options;
  if ([names, F, p].filter((given) => given !== undefined).length !== 1) throw new Error('give either names, -F or -p');
  if (p !== undefined) return wipe(p, options);
  if (N || device) throw new Error('-N and --device go only with -p');
  const disks: NamedNsd[] =
    F === undefined
      ? splitNames(names ?? '').map((name) => ({ name }))
      : readDiskList({ file: F }, 'nsd').nsds.map(({ where, nsd }) => ({ where, name: nsd as string }));
  const { notes } = await new AdminClient().call('deleteNsds', { disks }, timeoutFor(disks));
  for (const { name } of disks) console.log(`mmdelnsd: Processing disk ${name}`);
  for (const note of notes) printNote('mmdelnsd', note);
}

async function wipe(id: string, { N = ['localhost'], device }: Options): Promise<void> {
  if (!/^[\da-f]{16}$/i.test(id)) throw new Error(`${id} is not a volume id, which has 16 hex digits`);
  const admin = new AdminClient();
  const { config, self } = await admin.call('view', {});
  const nodes = resolveNodes(config, N, { localhost: [self] }).map((node) => node.id);
  const request = { volumeId: id.toUpperCase(), nodes, path: device && readDevice(device) };
  const { place } = await admin.call('wipeStrayLabel', request, timeoutFor(nodes));
  console.log(`mmdelnsd: The label on ${place} is wiped.`);
}
