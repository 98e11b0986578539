import type { Command } from 'commander';
import type { ClusterConfig, Setting } from '../../../cluster/membership/config.generated.js';
import { DEFAULT_SETTINGS, isInForce, typedValue } from '../../../cluster/membership/settings.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { FACTS } from '../../roster/gpfs-tunables.js';
import { properName, SPELLINGS, spellingNamed } from '../../roster/setting-names.js';
import { splitList } from '../../stanzas/node-file.js';
import { addExample, addListingOptions } from '../arguments.js';
import { nodeWithId, viewOrSaved } from '../cluster-facts.js';
import { type Column, type Form, formatReport, section } from '../table.js';

const UNDEFINED = '(undefined)';

interface Row {
  readonly name: string;
  readonly value: string;
  /** Empty for the common value. */
  readonly nodes: string[];
  readonly transient: boolean;
}

const COLUMNS: Column<Row>[] = [
  { field: 'configParameter', value: ({ name }) => name },
  { field: 'value', value: ({ value }) => value },
  { field: 'nodeList', value: ({ nodes }) => nodes.join(',') },
];

export function define(command: Command): void {
  addListingOptions(addExample(command, 'shoal mmlsconfig', 'shoal mmlsconfig pagepool,leaseDuration -Y'))
    .argument('[name...]', 'settings, in any letter case (default: those that were changed)')
    .option('--all', 'also the settings that have their default values')
    .action(async (words: string[], { all = false, ...form }: Form & { all?: boolean }) => {
      const asked = words.flatMap(splitList).map(properName);
      const { config } = await viewOrSaved(new AdminClient());
      const names = asked.length > 0 && !all ? asked : [...listedNames(config, all), ...asked];
      const rows = [...new Set(names)].flatMap((name) => rowsOf(config, name));
      const text = (): string => (asked.length > 0 ? rows.map(formatRow).join('\n') : formatWhole(config, rows));
      console.log(formatReport('mmlsconfig', form, [section('', COLUMNS, rows)], text));
    });
}

function listedNames(config: ClusterConfig, all: boolean): string[] {
  const changed = config.settings.filter((setting) => isInForce(config, setting)).map(({ name }) => name);
  const keys = ['autoload', ...(all ? Object.keys(DEFAULT_SETTINGS) : []), ...changed];
  return [
    ...FACTS.filter(({ unlisted }) => !unlisted).map(({ name }) => name),
    ...keys.map((key) => SPELLINGS.find((spelling) => spelling.key === key)?.name ?? key),
  ];
}

/** The common value, and then a row for each value that some nodes have instead. */
function rowsOf(config: ClusterConfig, name: string): Row[] {
  const spelling = spellingNamed(name);
  const settings = config.settings.filter((each) => each.name === (spelling?.key ?? name) && isInForce(config, each));
  const textOf = (setting: Setting): string => setting.text ?? spelling?.write(typedValue(setting)) ?? setting.value;
  const common = settings.find(({ node }) => node === undefined);
  const fixed = FACTS.find((fact) => fact.name === name)?.value(config);
  const value = common ? textOf(common) : (fixed ?? spelling?.write(DEFAULT_SETTINGS[spelling.key]));
  const rows: Row[] = [{ name, value: value || UNDEFINED, nodes: [], transient: false }];
  for (const setting of settings) {
    const node = nodeWithId(config, setting.node);
    if (!node) continue;
    const row = { name, value: textOf(setting), nodes: [node.name], transient: setting.incarnation !== undefined };
    const same = rows.slice(1).find((other) => other.value === row.value && other.transient === row.transient);
    if (same) same.nodes.push(node.name);
    else rows.push(row);
  }
  return rows;
}

function formatRow({ name, value, nodes, transient }: Row): string {
  return `${name} ${value}${nodes.length > 0 ? ` [${nodes.join(',')}]` : ''}${transient ? ' (temporary)' : ''}`;
}

function formatWhole(config: ClusterConfig, rows: readonly Row[]): string {
  const paragraph = (title: string, lines: readonly string[]): string =>
    [title, '-'.repeat(title.length), ...lines].join('\n');
  const devices = config.fileSystems.map(({ name }) => `/dev/${name}`);
  return [
    paragraph(`Configuration data for cluster ${config.name}:`, rows.map(formatRow)),
    paragraph(`File systems in cluster ${config.name}:`, devices.length > 0 ? devices : ['(none)']),
  ].join('\n\n');
}
