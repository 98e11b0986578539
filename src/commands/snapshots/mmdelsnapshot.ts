import type { Command } from 'commander';
import { addExample } from '../arguments.js';
import { addJobOptions, noteUnused, ONLY_METADATA, SCAN_MS } from '../disks/job-command.js';
import { readSubject } from '../filesets/named-filesets.js';
import { printable } from '../text.js';
import { labelOfSnapshot, readSnapshotNames, requireSnapshot, SNAPSHOT_LIST } from './named-snapshots.js';

export function define(command: Command): void {
  addExample(command, 'shoal mmdelsnapshot fs0 before-upgrade', 'shoal mmdelsnapshot fs0 monday,tuesday -j projects')
    .argument('<device>', 'the file system')
    .argument('<snapshots>', SNAPSHOT_LIST)
    .option('-j <filesets>', 'of these filesets, separated by commas (default: global snapshots)')
    .action(run);
  addJobOptions(command, `no effect: ${ONLY_METADATA}`);
}

async function run(device: string, list: string, options: { j?: string }, command: Command): Promise<void> {
  const subject = await readSubject(device);
  const names = readSnapshotNames(subject, list, options.j);
  const byId = new Map(names.map((name) => [requireSnapshot(subject, name).id, name]));
  noteUnused(command, options, ['N', 'qos'], ONLY_METADATA);
  // The oldest goes first, so that no version is handed down to a snapshot that is about to go too.
  for (const [, name] of [...byId].sort(([a], [b]) => a - b)) {
    await subject.admin.call('deleteSnapshot', { fileSystem: subject.fileSystem, ...name }, SCAN_MS);
    console.log(printable(`Snapshot ${labelOfSnapshot(name)} deleted.`));
  }
}
