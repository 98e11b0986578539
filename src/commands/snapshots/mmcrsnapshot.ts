import type { Command } from 'commander';
import { timedName } from '../../metadata/schedule.js';
import { addExample } from '../arguments.js';
import { readSubject } from '../filesets/named-filesets.js';
import { printable } from '../text.js';
import { labelOfSnapshot, readSnapshotNames, requireSnapshot, SNAPSHOT_LIST } from './named-snapshots.js';

interface Options {
  readonly j?: string;
  readonly expirationTime?: string;
}

export function define(command: Command): void {
  addExample(
    command,
    'shoal mmcrsnapshot fs0 before-upgrade',
    'shoal mmcrsnapshot fs0 monday -j projects',
    'shoal mmcrsnapshot fs0 tables:backup,logs:backup   # at one moment',
  )
    .argument('<device>', 'the file system')
    .argument('[names]', `${SNAPSHOT_LIST} (default: the time, as @GMT-2025.03.04-09.05.07)`)
    .option('-j <filesets>', 'of these independent filesets, separated by commas (default: the whole file system)')
    .option('--expiration-time <time>', 'forbid its deletion until then; refused')
    .action(run);
}

async function run(device: string, list: string | undefined, { j, expirationTime }: Options): Promise<void> {
  if (expirationTime !== undefined) throw new Error('--expiration-time is not supported: any snapshot can be deleted');
  const subject = await readSubject(device);
  const snapshots = readSnapshotNames(subject, list ?? timedName(Date.now() / 1000), j);
  await subject.admin.call('createSnapshots', { fileSystem: subject.fileSystem, snapshots });
  const after = await readSubject(device);
  for (const name of snapshots) {
    console.log(printable(`Snapshot ${labelOfSnapshot(name)} created with id ${requireSnapshot(after, name).id}.`));
  }
}
