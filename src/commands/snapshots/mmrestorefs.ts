import type { Command } from 'commander';
import { addExample, parseNodeList } from '../arguments.js';
import { noteUnused, ONLY_METADATA, SCAN_MS } from '../disks/job-command.js';
import { readSubject } from '../filesets/named-filesets.js';
import { printable } from '../text.js';
import { readSnapshotName } from './named-snapshots.js';

interface Options {
  readonly j?: string;
  readonly logQuiet?: boolean;
  readonly suppressExternalAttributes?: boolean;
}

export function define(command: Command): void {
  addExample(command, 'shoal mmrestorefs fs0 monday -j projects')
    .argument('<device>', 'the file system, which may stay mounted')
    .argument('<snapshot>', 'all that changed after it is lost, unless a newer snapshot holds it')
    .option('-j <fileset>', 'restore only this independent fileset, from its own snapshot or else from a global one')
    .option('--log-quiet', 'print nothing but errors')
    .option('-N <nodes>', `no effect: ${ONLY_METADATA}`, parseNodeList)
    .option('--threads <count>', 'no effect, as -N')
    .option('--work-unit <files>', 'no effect, as -N')
    .option('--preserve-encryption-attributes', 'no effect: nothing is encrypted')
    .option('--suppress-external-attributes', 'refused: extended attributes are always restored')
    .action(run);
}

async function run(device: string, word: string, options: Options, command: Command): Promise<void> {
  if (options.suppressExternalAttributes) {
    throw new Error('--suppress-external-attributes is not supported: extended attributes are always restored');
  }
  const subject = await readSubject(device);
  const { admin, fileSystem } = subject;
  const snapshot = readSnapshotName(subject, word, options.j);
  noteUnused(command, options, ['N', 'threads', 'workUnit'], ONLY_METADATA);
  noteUnused(command, options, ['preserveEncryptionAttributes'], 'nothing is encrypted');
  await admin.call('restoreSnapshot', { fileSystem, ...snapshot }, SCAN_MS);
  const restored = snapshot.fileset === undefined ? `File system ${fileSystem}` : `Fileset ${snapshot.fileset}`;
  if (!options.logQuiet) console.log(printable(`${restored} restored from snapshot ${snapshot.name}.`));
}
