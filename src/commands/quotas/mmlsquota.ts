import { type Command, Option } from 'commander';
import type { MeterReading, QuotaKind } from '../../manager/quota/quota-protocol.generated.js';
import { hasLimits } from '../../metadata/quota.js';
import { addExample } from '../arguments.js';
import { type Column, formatReport, formatTable, section } from '../table.js';
import {
  addQuotaListingOptions,
  FILESET_FIELDS,
  type ListingOptions,
  OWNER_FIELDS,
  ownerTitles,
  type Row,
  usageColumns,
  withNames,
} from './columns.js';
import { Devices, type Place } from './devices.js';
import { flaggedKinds, idOf } from './owners.js';

interface Options extends ListingOptions {
  readonly u?: string | true;
  readonly g?: string | true;
  readonly j?: string | true;
  readonly d?: boolean;
  readonly v?: boolean;
  readonly q?: boolean;
}

export function define(command: Command): void {
  addExample(
    command,
    'shoal mmlsquota -j projects fs0',
    'shoal mmlsquota -u wren --block-size auto',
    'shoal mmlsquota -d -u fs0',
  )
    .argument('[devices...]', 'DEVICE or DEVICE:FILESET; without one, all that have quotas')
    .addOption(new Option('-u [user]', 'of this user; without -u, -g or -j, of the caller').conflicts(['g', 'j']))
    .addOption(new Option('-g [group]', 'of this group').conflicts('j'))
    .option('-j [fileset]', 'of this fileset')
    .addOption(new Option('-d', 'the default limits; -u, -g and -j then take no name').conflicts(['v', 'q']))
    .addOption(
      new Option('-v', 'with per-fileset quotas, also filesets with neither files nor limits of its own').conflicts(
        'q',
      ),
    )
    .option('-q', 'only quotas whose usage is over a limit');
  addQuotaListingOptions(command).action(run);
}

async function run(words: string[], options: Options): Promise<void> {
  const [kind = 'user'] = flaggedKinds(options);
  const given = options.u ?? options.g ?? options.j;
  const name = given === true ? undefined : given;
  const devices = await Devices.connect();
  // With -d, the word after -u is the first device.
  const places = await devices.places(options.d && name !== undefined ? [name, ...words] : words);
  const rows: Row[] = [];
  for (const place of places)
    rows.push(...(options.d ? defaultsOf(place, kind) : await quotasOf(place, kind, name, options)));
  const columns: Column<Row>[] = [
    ...OWNER_FIELDS,
    ...ownerTitles({ title: 'Filesystem', value: ({ device }) => device.name }, rows),
    ...usageColumns(options),
    { field: 'remarks', value: (row) => (options.d ? remarkOnDefaults(row) : '') },
    { title: 'Remarks', value: (row) => (options.d ? remarkOnDefaults(row) : remarkOnLimits(row)) },
    ...FILESET_FIELDS,
  ];
  const text = (): string => (rows.length > 0 || !options.q ? formatTable(columns, rows) : '');
  const report = formatReport('mmlsquota', options, [section(kind, columns, rows)], text);
  if (report !== '') console.log(report);
}

async function quotasOf(
  { device, fileset }: Place,
  kind: QuotaKind,
  name: string | undefined,
  options: Options,
): Promise<Row[]> {
  let id: number;
  if (kind === 'fileset') {
    if ((name === undefined) === (fileset === undefined)) throw new Error('name the fileset once: -j FILESET DEVICE');
    id = fileset ?? device.filesetNamed(name as string);
  } else {
    device.checkScope(kind, fileset);
    id = name === undefined ? ((kind === 'user' ? process.getuid?.() : process.getgid?.()) ?? 0) : idOf(kind, name);
  }
  const all = withNames(device, kind, await device.list(kind, kind === 'fileset' ? undefined : fileset, id));
  if (options.q) return all.filter(({ bytes, inodes }) => isOver(bytes) || isOver(inodes));
  const relevant = all.filter(({ inodes, source }) => inodes.used > 0 || source === 'explicit');
  if (options.v) return all;
  return relevant.length > 0 ? relevant : all.slice(0, 1);
}

function isOver({ used, soft, hard }: MeterReading): boolean {
  return used > (soft || hard || Infinity);
}

function defaultsOf({ device, fileset }: Place, kind: QuotaKind): Row[] {
  device.checkScope(kind, fileset);
  const policies =
    fileset === undefined ? device.policies.filter((each) => each.kind === kind) : [device.policy(kind, fileset)];
  return policies.map(({ fileset, defaults }) => ({
    device,
    kind,
    fileset,
    id: 0,
    name: 'default',
    source: 'none',
    bytes: { ...defaults.bytes, used: 0 },
    inodes: { ...defaults.inodes, used: 0 },
  }));
}

function remarkOnDefaults({ device, kind, fileset }: Row): string {
  return device.policy(kind, fileset).defaultsOn ? 'default on' : 'default off';
}

function remarkOnLimits(row: Row): string {
  if (!hasLimits(row)) return 'no limits';
  if (!row.device.policy(row.kind).enforced) return 'not enforced';
  return row.source === 'explicit' ? '' : 'default';
}
