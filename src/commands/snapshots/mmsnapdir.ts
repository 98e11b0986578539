import { type Command, Option } from 'commander';
import type { SnapshotDirectory } from '../../metadata/catalog.generated.js';
import { addExample, addListingOptions } from '../arguments.js';
import { readSubject } from '../filesets/named-filesets.js';
import { type Column, type Form, formatReport, section } from '../table.js';
import { printable } from '../text.js';

const CHANGES = ['a', 'r', 'snapdir', 'showGlobalSnapshots', 'filesetSnapdir', 'globalSnapdir'];

interface Options extends Form {
  readonly a?: boolean;
  readonly r?: boolean;
  readonly snapdir?: string;
  readonly showGlobalSnapshots?: string;
  readonly filesetSnapdir?: string;
  readonly globalSnapdir?: string;
}

export function define(command: Command): void {
  addExample(command, 'shoal mmsnapdir fs0', 'shoal mmsnapdir fs0 -a -s .links')
    .argument('<device>', 'the file system')
    .option('-a', 'put a snapshot directory into every directory, where listings do not show it')
    .addOption(new Option('-r', 'undo -a: only the roots of independent filesets have one').conflicts('a'))
    .option('-s, --snapdir <name>', 'its name, which is .snapshots at first')
    .addOption(
      new Option('--show-global-snapshots <where>', 'in which roots global snapshots appear').choices([
        'rootfileset',
        'allfilesets',
      ]),
    )
    .option('--fileset-snapdir <name>', 'as -s, if --global-snapdir gives the same name')
    .option('--global-snapdir <name>', 'as -s, if --fileset-snapdir gives the same name')
    .addOption(new Option('-q', 'only show the settings, as without options').conflicts(CHANGES))
    .action(run);
  addListingOptions(command);
}

async function run(device: string, options: Options): Promise<void> {
  const { a, r, snapdir, showGlobalSnapshots: where, filesetSnapdir, globalSnapdir } = options;
  const { admin, fileSystem, catalog } = await readSubject(device);
  if (CHANGES.some((flag) => flag in options)) {
    const name = filesetSnapdir ?? snapdir ?? catalog.directory.name;
    if (name !== (globalSnapdir ?? snapdir ?? catalog.directory.name) || name !== (snapdir ?? name)) {
      throw new Error('global and fileset snapshots share one directory: name it with -s');
    }
    await admin.call('setSnapshotDirectory', {
      fileSystem,
      name: snapdir ?? filesetSnapdir,
      everywhere: r ? false : a,
      globalInFilesets: where === undefined ? undefined : where === 'allfilesets',
    });
  }
  const { directory } = await admin.call('catalog', { fileSystem });
  const columns: Column<SnapshotDirectory>[] = [
    { field: 'filesystemName', value: () => fileSystem },
    { field: 'directory', value: ({ name }) => name },
    { field: 'allDirectories', value: ({ everywhere }) => (everywhere ? 'yes' : 'no') },
    { field: 'globalSnapshots', value: (row) => (row.globalInFilesets ? 'allfilesets' : 'rootfileset') },
  ];
  const text = (): string => describe(fileSystem, directory);
  console.log(formatReport('mmsnapdir', options, [section('', columns, [directory])], text));
}

function describe(fileSystem: string, { name, everywhere, globalInFilesets }: SnapshotDirectory): string {
  const start = `snapshot directory for "${fileSystem}" is "${printable(name)}"`;
  return [
    `Fileset ${start} (${everywhere ? 'all directories' : 'root directory only'})`,
    `Global ${start} in ${globalInFilesets ? 'all filesets' : 'root fileset'}`,
  ].join('\n');
}
