import { type Command, Option } from 'commander';
import type { QuotaKind } from '../../manager/quota/quota-protocol.generated.js';
import { formatGrace } from '../../stanzas/quota-values.js';
import { addExample } from '../arguments.js';
import { type Column, formatListing, formatReport, formatTable, section } from '../table.js';
import { printable } from '../text.js';
import {
  addQuotaListingOptions,
  entryType,
  FILESET_FIELDS,
  type ListingOptions,
  OWNER_FIELDS,
  ownerTitles,
  type Row,
  usageColumns,
  withNames,
} from './columns.js';
import { Devices, type Place } from './devices.js';
import { flaggedKinds, KINDS, type KindFlags, TYPES } from './owners.js';

interface Options extends ListingOptions, KindFlags {
  readonly a?: boolean;
  readonly n?: boolean;
  readonly v?: boolean;
  readonly q?: boolean;
  readonly t?: boolean;
}

interface Subject extends Place {
  readonly kind: QuotaKind;
}

const onOff = (isOn: boolean): string => (isOn ? 'on' : 'off');
const enforcement = ({ device, kind }: Subject): string => onOff(device.policy(kind).enforced);
const defaults = ({ device, kind, fileset }: Subject): string =>
  onOff(device.policy(kind).defaultsOn || device.policy(kind, fileset).defaultsOn);

const POLICY_COLUMNS: Column<Subject>[] = [
  { field: 'filesystemName', value: ({ device }) => device.name },
  { title: 'Filesystem', value: ({ device, fileset }) => device.label(fileset) },
  { field: 'quotaType', title: 'type', value: ({ kind }) => TYPES[kind] },
  { field: 'quota', title: 'quota', value: enforcement },
  { field: 'defQuota', title: 'defaults', value: defaults },
  {
    field: 'blockGrace',
    title: 'block grace',
    value: ({ device, kind, fileset }) => formatGrace(device.policy(kind, fileset).bytesGraceSeconds),
  },
  {
    field: 'filesGrace',
    title: 'file grace',
    value: ({ device, kind, fileset }) => formatGrace(device.policy(kind, fileset).inodesGraceSeconds),
  },
  {
    field: 'filesetname',
    value: ({ device, fileset }) => (fileset === undefined ? '' : device.nameOfFileset(fileset)),
  },
];

export function define(command: Command): void {
  addExample(command, 'shoal mmrepquota fs0', 'shoal mmrepquota -j -Y -a', 'shoal mmrepquota -u fs0:projects')
    .argument('[devices...]', 'DEVICE or DEVICE:FILESET')
    .option('-a', 'all file systems that have quotas')
    .option('-u', 'of users')
    .option('-g', 'of groups')
    .option('-j', 'of filesets; without -u, -g or -j, of all')
    .option('-n', 'numbers in place of the names of users and groups')
    .option('-v', 'add where the limits come from: e (set), d_fsys or d_fset (a default), i (none)')
    .option('-q', 'add whether quotas are enforced and defaults apply')
    .addOption(new Option('-t', 'the grace periods, in place of usage and limits').conflicts(['n', 'v', 'blockSize']));
  addQuotaListingOptions(command).action(run);
}

async function run(words: string[], options: Options): Promise<void> {
  const places = await (await Devices.connect()).placesOrAll(words, options.a);
  const flagged = flaggedKinds(options);
  const kindsAt = ({ device, fileset }: Place): readonly QuotaKind[] => {
    if (flagged.length > 0) return flagged;
    return fileset === undefined || device.perFileset ? KINDS : ['fileset'];
  };
  const subjectsAt = (place: Place): Subject[] =>
    kindsAt(place).map((kind) => {
      if (kind !== 'fileset') place.device.checkScope(kind, place.fileset);
      return { ...place, kind };
    });
  if (options.t) return console.log(formatListing('mmrepquota', options, POLICY_COLUMNS, places.flatMap(subjectsAt)));
  const reports: { place: Place; rows: Row[] }[] = [];
  for (const place of places) {
    const lists = await Promise.all(subjectsAt(place).map((subject) => rowsOf(subject, options.n)));
    reports.push({ place, rows: lists.flat() });
  }
  const all = reports.flatMap(({ rows }) => rows);
  const columnsFor = (rows: readonly Row[]): Column<Row>[] => [
    ...OWNER_FIELDS,
    ...ownerTitles({ title: 'Name', value: ({ name }) => name }, rows),
    ...usageColumns(options),
    { field: 'remarks', title: !!options.v && 'entryType', value: entryType },
    { field: 'quota', title: !!options.q && 'enforced', value: enforcement },
    { field: 'defQuota', title: !!options.q && 'defaults', value: defaults },
    ...FILESET_FIELDS,
  ];
  const table = ({ place, rows }: (typeof reports)[number]): string => {
    const types = kindsAt(place).map((kind) => TYPES[kind]);
    const banner = printable(`*** Report for ${types.join(' ')} quotas on ${place.device.label(place.fileset)}`);
    return `${banner}\n${formatTable(columnsFor(rows), rows)}`;
  };
  console.log(
    formatReport('mmrepquota', options, [section('', columnsFor(all), all)], () => reports.map(table).join('\n\n')),
  );
}

async function rowsOf({ device, fileset, kind }: Subject, numeric: boolean | undefined): Promise<Row[]> {
  const rows = await (kind === 'fileset' ? device.list(kind, undefined, fileset) : device.list(kind, fileset));
  return withNames(device, kind, rows, numeric);
}
