/** What the listings of mmlsquota and mmrepquota have in common. */
import type { Command } from 'commander';
import type { MeterReading, QuotaKind, QuotaRow } from '../../manager/quota/quota-protocol.generated.js';
import { hasLimits } from '../../metadata/quota.js';
import { formatTimeLeft } from '../../stanzas/quota-values.js';
import { namesOfAccounts } from '../accounts.js';
import { addListingOptions } from '../arguments.js';
import type { Column, Form } from '../table.js';
import { unitOf } from '../units.js';
import type { Device } from './devices.js';
import { TYPES } from './owners.js';

const ENTRY_TYPES = { none: 'i', explicit: 'e', 'file-system-default': 'd_fsys', 'fileset-default': 'd_fset' } as const;

export interface Row extends QuotaRow {
  readonly device: Device;
  readonly kind: QuotaKind;
  readonly name: string;
}

export interface ListingOptions extends Form {
  readonly blockSize?: string;
}

export function addQuotaListingOptions(command: Command): Command {
  return addListingOptions(command)
    .option('-e', 'include what other nodes have just written; that is always done')
    .option('--block-size <size|auto>', 'the unit of sizes in the table, such as 1M; -Y and --json have KiB');
}

export function withNames(device: Device, kind: QuotaKind, rows: readonly QuotaRow[], numeric = false): Row[] {
  const ids = [...new Set(rows.map(({ id }) => id))];
  const names = kind === 'fileset' || numeric ? undefined : namesOfAccounts(kind, ids);
  const nameOf = (id: number): string => (kind === 'fileset' ? device.nameOfFileset(id) : (names?.get(id) ?? `${id}`));
  return rows.map((row) => ({ ...row, device, kind, name: nameOf(row.id) }));
}

export function entryType(row: QuotaRow): string {
  return ENTRY_TYPES[hasLimits(row) ? row.source : 'none'];
}

export const filesetName = ({ device, fileset }: Row): string =>
  fileset === undefined ? '' : device.nameOfFileset(fileset);

export const OWNER_FIELDS: readonly Column<Row>[] = [
  { field: 'filesystemName', value: ({ device }) => device.name },
  { field: 'quotaType', value: ({ kind }) => TYPES[kind] },
  { field: 'id', value: ({ id }) => id },
  { field: 'name', value: ({ name }) => name },
];

export const FILESET_FIELDS: readonly Column<Row>[] = [
  { field: 'fid', value: ({ fileset }) => fileset ?? '' },
  { field: 'filesetname', value: filesetName },
];

/** The table's columns that say whose quota a row is. Scripts count words, so no cell is empty. */
export function ownerTitles(first: Column<Row>, rows: readonly Row[]): Column<Row>[] {
  const hasFilesets = rows.some(({ fileset }) => fileset !== undefined);
  return [
    first,
    { title: hasFilesets && 'Fileset', value: (row) => filesetName(row) || '-' },
    { title: 'type', value: ({ kind }) => TYPES[kind] },
  ];
}

/** Nothing is ever in doubt, since a listing has every node commit. */
export function usageColumns({ Y, json, blockSize }: ListingOptions): Column<Row>[] {
  const unit = unitOf(blockSize);
  const { show: size } = Y || json ? unitOf(undefined) : unit;
  return [
    { field: 'blockUsage', title: blockSize === undefined ? 'KB' : 'blocks', value: ({ bytes }) => size(bytes.used) },
    { field: 'blockQuota', title: 'quota', value: ({ bytes }) => size(bytes.soft) },
    { field: 'blockLimit', title: 'limit', value: ({ bytes }) => size(bytes.hard) },
    { field: 'blockInDoubt', title: 'in_doubt', value: () => 0 },
    { field: 'blockGrace', title: 'grace', value: ({ bytes }) => graceOf(bytes) },
    { title: '|', value: () => '|' },
    { field: 'filesUsage', title: 'files', value: ({ inodes }) => inodes.used },
    { field: 'filesQuota', title: 'quota', value: ({ inodes }) => inodes.soft },
    { field: 'filesLimit', title: 'limit', value: ({ inodes }) => inodes.hard },
    { field: 'filesInDoubt', title: 'in_doubt', value: () => 0 },
    { field: 'filesGrace', title: 'grace', value: ({ inodes }) => graceOf(inodes) },
  ];
}

function graceOf({ graceLeftMs }: MeterReading): string {
  if (graceLeftMs === undefined) return 'none';
  return graceLeftMs === 0 ? 'expired' : formatTimeLeft(graceLeftMs);
}
