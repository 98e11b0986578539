import { type Command, Option } from 'commander';
import { type DiskList, readDiskList } from '../../stanzas/disk-list.js';

/** From the command line or from `-F`, but not both. */
export function disksGiven(descriptors: string | undefined, file: string | undefined): DiskList {
  if (descriptors !== undefined && file !== undefined) throw new Error('name the disks, or give -F, but not both');
  if (file !== undefined) return readDiskList({ file }, 'nsd');
  if (descriptors === undefined) throw new Error('name the disks, or give a stanza file with -F');
  return readDiskList({ descriptors }, 'nsd');
}

export function addVerifyOption(command: Command): Command {
  const effect = 'no: accept an NSD that is down. One that belongs to a file system is refused either way';
  return command.addOption(new Option('-v <verify>', effect).choices(['yes', 'no']).default('yes'));
}
