import { type Command, Option } from 'commander';
import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import type { FileSystemConfig } from '../../../cluster/membership/file-system-config.generated.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { fileSystemNamed } from '../../daemon/names.js';
import { addExample, addListingOptions } from '../arguments.js';
import { viewOrSaved } from '../cluster-facts.js';
import { type Column, type Form, formatReport, formatTable, section } from '../table.js';
import { ATTRIBUTES, ENCODED_FIELDS, type ListedAttribute, type ManagerFacts } from './listed-attributes.js';

/** All else is known without a manager, and must not wait long for one. */
const MANAGER_MS = 2000;

interface Row {
  readonly device: string;
  readonly attribute: ListedAttribute;
  readonly data: string | number;
}

const COLUMNS: Column<Row>[] = [
  { field: 'deviceName', value: ({ device }) => device },
  { title: 'flag', value: ({ attribute: { flag } }) => ` ${flag}` },
  { field: 'fieldName', value: ({ attribute }) => attribute.field },
  { field: 'data', value: ({ data }) => data, encoded: ({ attribute }) => ENCODED_FIELDS.includes(attribute.field) },
  { title: 'value', value: ({ data }) => `${data}` },
  { title: 'description', value: ({ attribute }) => attribute.description },
  { field: 'remarks' },
];

export function define(command: Command): void {
  addExample(command, 'shoal mmlsfs fs0 -m -r', 'shoal mmlsfs all -T -Y')
    .argument('<device>', 'the file system, or all; without a flag, every attribute is shown')
    .action(run);
  for (const attribute of ATTRIBUTES) {
    const { flag, description } = attribute;
    if (ATTRIBUTES.find((other) => other.flag === flag) === attribute) command.option(flag, description);
  }
  addListingOptions(command.addOption(new Option('-F', 'The same as --inode-limit').implies({ inodeLimit: true })));
}

async function run(device: string, form: Form, command: Command): Promise<void> {
  const admin = new AdminClient();
  const { config } = await viewOrSaved(admin);
  const asked = ATTRIBUTES.filter(({ flag }) => command.getOptionValue(new Option(flag).attributeName()));
  const shown = asked.length > 0 ? asked : ATTRIBUTES;
  const facts = new Map<string, ManagerFacts>();
  const rowsOf = (fileSystem: FileSystemConfig): Row[] =>
    shown.map((attribute) => ({
      device: fileSystem.name,
      attribute,
      data: attribute.value(fileSystem, config, facts.get(fileSystem.name) ?? {}),
    }));
  const isAll = /^all(_local|_remote)?$/.test(device);
  const fileSystems = isAll ? allOf(config, device) : [fileSystemNamed(config, device)];
  const shows = (wanted: string): boolean => shown.some(({ flag }) => flag === wanted);
  const askManager = async ({ name, quotas }: FileSystemConfig): Promise<void> => {
    const request = { fileSystem: name };
    const [catalog, policies] = await Promise.all([
      shows('--snapid') ? admin.call('catalog', request, MANAGER_MS).catch(() => undefined) : undefined,
      shows('-Q') && quotas ? admin.call('quotaPolicies', request, MANAGER_MS).catch(() => undefined) : undefined,
    ]);
    facts.set(name, { lastSnapshot: catalog?.lastSnapshot, policies });
  };
  await Promise.all(fileSystems.map(askManager));
  const table = (fileSystem: FileSystemConfig): string =>
    `${isAll ? `File system attributes for /dev/${fileSystem.name}:\n` : ''}${formatTable(COLUMNS, rowsOf(fileSystem))}`;
  const rows = fileSystems.flatMap(rowsOf);
  const text = (): string => fileSystems.map(table).join('\n\n');
  console.log(formatReport('mmlsfs', form, [section('', COLUMNS, rows)], text));
}

/** Scripts look for the words of these errors. */
function allOf({ fileSystems }: ClusterConfig, which: string): FileSystemConfig[] {
  if (which === 'all_remote') throw new Error('There are no remote file systems.');
  if (fileSystems.length === 0) throw new Error('No file systems were found.');
  return fileSystems;
}
