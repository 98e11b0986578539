/** One description of a listing's columns gives both its table and its `-Y` form. */

type Value = string | number;

export interface Column<Row> {
  /** Its name in `-Y` output. Without one it appears only in the table. */
  readonly field?: string;
  /** Its heading in the table. Without one it appears only in `-Y` output. */
  readonly title?: string | false;
  /** Empty if absent. Numbers are aligned to the right. */
  value?(row: Row): Value;
}

export interface Section {
  readonly name: string;
  readonly fields: readonly string[];
  readonly records: readonly (readonly Value[])[];
}

/** Fields that GPFS has and that have no meaning here. Scripts count on their positions. */
export function emptyColumns(names: string): { field: string }[] {
  return names.split(' ').map((field) => ({ field }));
}

export function section<Row>(name: string, columns: readonly Column<Row>[], rows: readonly Row[]): Section {
  const shown = columns.filter(({ field }) => field);
  return { name, fields: shown.map(({ field }) => `${field}`), records: valuesOf(shown, rows) };
}

/** GPFS's colon-separated form: all headers, then all rows. */
export function formatSections(command: string, sections: readonly Section[]): string {
  const line = (name: string, values: readonly Value[]): string =>
    `${[command, name, ...values.map(encode)].join(':')}:`;
  return [
    ...sections.map(({ name, fields }) => line(name, ['HEADER', 'version', 'reserved', 'reserved', ...fields])),
    ...sections.flatMap(({ name, records }) => records.map((record) => line(name, [0, 1, '', '', ...record]))),
  ].join('\n');
}

export function formatTable<Row>(columns: readonly Column<Row>[], rows: readonly Row[]): string {
  const shown = columns.filter(({ title }) => title);
  const body = valuesOf(shown, rows);
  const titles = shown.map(({ title }) => `${title}`);
  const widths = titles.map((title, at) => Math.max(title.length, ...body.map((cells) => `${cells[at]}`.length)));
  const isNumeric = titles.map((_, at) => body.some((cells) => typeof cells[at] === 'number'));
  const pad = (cell: Value, at: number): string =>
    isNumeric[at] ? `${cell}`.padStart(widths[at] ?? 0) : `${cell}`.padEnd(widths[at] ?? 0);
  const lines = [titles, widths.map((width) => '-'.repeat(width)), ...body];
  return lines.map((cells) => cells.map(pad).join('  ').trimEnd()).join('\n');
}

/** A row as `Title:  value` lines. */
export function formatFacts<Row>(columns: readonly Column<Row>[], row: Row): string {
  const shown = columns.filter(({ title }) => title);
  const width = Math.max(...shown.map(({ title }) => `${title}:`.length));
  return shown.map(({ title, value }) => `${`${title}:`.padEnd(width)}  ${value?.(row) ?? ''}`).join('\n');
}

/** For a command with one, unnamed section. */
export function formatListing<Row>(
  command: string,
  machineReadable: boolean | undefined,
  columns: readonly Column<Row>[],
  rows: readonly Row[],
): string {
  return machineReadable ? formatSections(command, [section('', columns, rows)]) : formatTable(columns, rows);
}

function valuesOf<Row>(columns: readonly Column<Row>[], rows: readonly Row[]): Value[][] {
  return rows.map((row) => columns.map(({ value }) => value?.(row) ?? ''));
}

/** Some readers decode `+` as a space. */
function encode(value: Value): string {
  return `${value}`.replace(/[%:+\n\r]/g, encodeURIComponent);
}
