/** One description of a listing's columns gives its table, its `-Y` form and its JSON. */
import { escapeBytes, printable, UNPRINTABLE } from './text.js';

type Value = string | number;

/** The options that `addListingOptions` adds. */
export interface Form {
  readonly Y?: boolean;
  readonly json?: boolean;
}

export interface Column<Row> {
  /** Its name in `-Y` output. Without one it appears only in the table. */
  readonly field?: string;
  /** Its heading in the table. Without one it appears only in `-Y` output. */
  readonly title?: string | false;
  /** In `-Y` output its punctuation is percent-encoded, as GPFS does with paths and dates. */
  readonly encoded?: boolean | ((row: Row) => boolean);
  /** Empty if absent. Numbers are aligned to the right. */
  value?(row: Row): Value;
}

export interface Section {
  readonly name: string;
  readonly fields: readonly string[];
  readonly records: readonly (readonly Value[])[];
  /** For each value of `records`. */
  readonly encoded: readonly (readonly boolean[])[];
}

/** Fields that GPFS has and that have no meaning here. Scripts count on their positions. */
export function emptyColumns(names: string): { field: string }[] {
  return names.split(' ').map((field) => ({ field }));
}

export function section<Row>(name: string, columns: readonly Column<Row>[], rows: readonly Row[]): Section {
  const shown = columns.filter(({ field }) => field);
  const encoded = rows.map((row) =>
    shown.map(({ encoded = false }) => (typeof encoded === 'boolean' ? encoded : encoded(row))),
  );
  return { name, fields: shown.map(({ field }) => `${field}`), encoded, records: valuesOf(shown, rows) };
}

/** GPFS's colon-separated form: all headers, then all rows. */
function formatSections(command: string, sections: readonly Section[]): string {
  const line = (name: string, values: readonly Value[]): string => `${[command, name, ...values].join(':')}:`;
  return [
    ...sections.map(({ name, fields }) => line(name, ['HEADER', 'version', 'reserved', 'reserved', ...fields])),
    ...sections.flatMap(({ name, records, encoded }) =>
      records.map((record, row) =>
        line(name, [0, 1, '', '', ...record.map((value, at) => encode(value, encoded[row]?.[at]))]),
      ),
    ),
  ].join('\n');
}

/** An array of rows, keyed by the `-Y` names; with several sections, an object of such arrays. */
function formatJson(sections: readonly Section[]): string {
  const lists = sections.map((each) => [each.name, objectsOf(each)] as const);
  return JSON.stringify(lists.length === 1 ? lists[0]?.[1] : Object.fromEntries(lists), undefined, 2);
}

function objectsOf({ fields, records }: Section): object[] {
  return records.map((record) => Object.fromEntries(fields.map((field, at) => [field, record[at]])));
}

/** The `-Y` or JSON form of a listing that may not fit in memory. Nothing comes before the first page has. */
export async function* formatPages<Row>(
  command: string,
  { json }: Form,
  columns: readonly Column<Row>[],
  pages: AsyncIterable<readonly Row[]>,
): AsyncGenerator<string> {
  let count = 0;
  for await (const rows of pages) {
    if (rows.length === 0) continue;
    const page = section('', columns, rows);
    if (json) {
      yield objectsOf(page)
        .map((row, at) => `${count + at === 0 ? '[' : ','}\n  ${JSON.stringify(row)}`)
        .join('');
    } else {
      const text = `${formatSections(command, [page])}\n`;
      yield count === 0 ? text : text.slice(text.indexOf('\n') + 1);
    }
    count += rows.length;
  }
  if (count === 0) yield `${formatListing(command, { json, Y: true }, columns, [])}\n`;
  else if (json) yield '\n]\n';
}

/** `text` builds the form for people, from the same columns as the sections. */
export function formatReport(command: string, form: Form, sections: readonly Section[], text: () => string): string {
  if (form.json) return formatJson(sections);
  return form.Y ? formatSections(command, sections) : text();
}

/** `ruled: false` is for the tables that scripts take apart, counting on GPFS's number of lines above the rows. */
export function formatTable<Row>(columns: readonly Column<Row>[], rows: readonly Row[], { ruled = true } = {}): string {
  const shown = columns.filter(({ title }) => title);
  const body = valuesOf(shown, rows).map((cells) =>
    cells.map((cell) => (typeof cell === 'number' ? cell : printable(cell))),
  );
  const titles = shown.map(({ title }) => `${title}`);
  const widths = titles.map((title, at) => Math.max(title.length, ...body.map((cells) => `${cells[at]}`.length)));
  const isNumeric = titles.map((_, at) => body.some((cells) => typeof cells[at] === 'number'));
  const pad = (cell: Value, at: number): string =>
    isNumeric[at] ? `${cell}`.padStart(widths[at] ?? 0) : `${cell}`.padEnd(widths[at] ?? 0);
  const lines = [titles, ...(ruled ? [widths.map((width) => '-'.repeat(width))] : []), ...body];
  return lines.map((cells) => cells.map(pad).join('  ').trimEnd()).join('\n');
}

/** A row as `Title:  value` lines. */
export function formatFacts<Row>(columns: readonly Column<Row>[], row: Row): string {
  const shown = columns.filter(({ title }) => title);
  const width = Math.max(...shown.map(({ title }) => `${title}:`.length));
  return shown.map(({ title, value }) => printable(`${`${title}:`.padEnd(width)}  ${value?.(row) ?? ''}`)).join('\n');
}

/** For a command with one, unnamed section. */
export function formatListing<Row>(
  command: string,
  form: Form,
  columns: readonly Column<Row>[],
  rows: readonly Row[],
): string {
  return formatReport(command, form, [section('', columns, rows)], () => formatTable(columns, rows));
}

/** Local time, as `ctime` writes it. */
export function formatDate(wallMs: number): string {
  const date = new Date(wallMs);
  const [weekday, month, day, year] = date.toDateString().split(' ');
  return `${weekday} ${month} ${day?.replace(/^0/, ' ')} ${date.toTimeString().slice(0, 8)} ${year}`;
}

function valuesOf<Row>(columns: readonly Column<Row>[], rows: readonly Row[]): Value[][] {
  return rows.map((row) => columns.map(({ value }) => value?.(row) ?? ''));
}

/** Some readers decode `+` as a space. */
function encode(value: Value, punctuation = false): string {
  const escaped = punctuation ? /[%!#$&'()*+,/:;=?@[\]]/g : /[%:+]/g;
  const inPercent = (sign: string): string => escapeBytes(sign, '%');
  return `${value}`.replace(escaped, inPercent).replace(UNPRINTABLE, inPercent);
}
