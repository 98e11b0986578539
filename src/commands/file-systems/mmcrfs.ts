import type { Command } from 'commander';
import { AdminClient } from '../../daemon/admin-client.js';
import { fileSystemNamed } from '../../daemon/names.js';
import { readDiskList } from '../../stanzas/disk-list.js';
import { at } from '../../stanzas/mistakes.js';
import { readBlockSize } from '../../stanzas/values.js';
import { addExample, printNote } from '../arguments.js';
import { disksOf, kibibytes } from '../cluster-facts.js';
import { addFlags, CREATION_FLAGS, readFlags, withoutDev } from './attribute-flags.js';

interface Operands {
  readonly mountPoint: string | undefined;
  readonly name: string;
  readonly source: { file: string } | { descriptors: string };
}

export function define(command: Command): void {
  command
    .usage('[mountpoint] <device> {"<disk>[;<disk>...]" | -F <file>} [options]')
    .argument('<words...>', 'the mount point (optional), the name, and without -F the NSDs or their descriptors')
    .option('-F <file>', 'a file of stanzas or descriptors, as mmcrnsd leaves it')
    .option('-B <size>', 'the block size, a power of two from 16K to 4M')
    .addHelpText(
      'after',
      '\nDefaults: -T /gpfs/DEVICE -A yes -B 1M -r 2 -R 3 -M 3 -K whenpossible, and no inode limit.',
    )
    .action(run);
  addExample(
    addFlags(command, CREATION_FLAGS),
    'shoal mmcrfs tank -F disks.stanza -T /srv/tank -r 3',
    'shoal mmcrfs /srv/scratch scratch "nsd4;nsd5" -B 4M -r 1',
  );
}

async function run(words: string[], { F, B }: { F?: string; B?: string }, command: Command): Promise<void> {
  const { mountPoint, name, source } = operandsOf(words, F);
  const { attributes, notes } = readFlags(command, CREATION_FLAGS);
  if (mountPoint !== undefined && (attributes.mountPoint ?? mountPoint) !== mountPoint) {
    throw new Error(`there are two mount points, ${mountPoint} and -T ${attributes.mountPoint}`);
  }
  const blockBytes = B === undefined ? undefined : at('-B', () => readBlockSize(B));
  const { nsds: disks, pools } = readDiskList(source, 'nsd');
  const admin = new AdminClient();
  const wanted = { mountPoint: mountPoint ?? `/gpfs/${name}`, ...attributes, name, disks, pools, blockBytes };
  const created = await admin.call('createFileSystem', wanted);
  for (const note of [...notes, ...created.notes]) printNote(command, note);

  const { config } = await admin.call('view', {});
  console.log(`The following disks of ${name} have been formatted:`);
  for (const disk of disksOf(config, fileSystemNamed(config, name).id)) {
    console.log(`    ${disk.name}: size ${kibibytes(disk.sizeBytes)} KB`);
  }
  console.log(`Completed creation of file system /dev/${name}.`);
}

/** In the older order the mount point comes first. No device but `/dev/NAME` starts with a slash. */
function operandsOf(words: readonly string[], file: string | undefined): Operands {
  const hasMountPoint = words.length > 2 || withoutDev(words[0] ?? '').startsWith('/');
  const [device, descriptors, surplus] = words.slice(hasMountPoint ? 1 : 0);
  if (device === undefined) throw new Error(`the name of the file system must follow the mount point ${words[0]}`);
  if (surplus !== undefined || (hasMountPoint && !words[0]?.startsWith('/'))) {
    throw new Error('give an absolute mount point (optional), a name, and the disks as one word: "nsd1;nsd2"');
  }
  const named = { mountPoint: hasMountPoint ? words[0] : undefined, name: withoutDev(device) };
  if (file !== undefined && descriptors === undefined) return { ...named, source: { file } };
  if (file === undefined && descriptors !== undefined) return { ...named, source: { descriptors } };
  throw new Error('give the disks either as "nsd1;nsd2" or with -F FILE');
}
