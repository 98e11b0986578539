import { Readable } from 'node:stream';
import test from 'ava';
import { formatDate, formatListing, formatPages } from '../../src/commands/table.js';
import { textOfName } from '../../src/commands/text.js';

const COLUMNS = [
  { field: 'name', title: 'Name', value: ({ name }) => name },
  { field: 'unused' },
  { title: 'Size', value: ({ size }) => size },
];
const ROWS = [
  { name: '007', size: 5 },
  { name: 'fe80::1%a+b', size: 12_345 },
];

test('a table aligns numbers to the right, and names stay text', (t) => {
  t.deepEqual(formatListing('mmx', {}, COLUMNS, ROWS).split('\n'), [
    'Name          Size',
    '-----------  -----',
    '007              5',
    'fe80::1%a+b  12345',
  ]);
});

test('-Y keeps empty fields and encodes what would break a line', (t) => {
  t.deepEqual(formatListing('mmx', { Y: true }, COLUMNS, ROWS).split('\n'), [
    'mmx::HEADER:version:reserved:reserved:name:unused:',
    'mmx::0:1:::007::',
    'mmx::0:1:::fe80%3A%3A1%25a%2Bb::',
  ]);
});

test('--json has the fields of -Y, with their types and unencoded', (t) => {
  const columns = [...COLUMNS, { field: 'size', value: ({ size }) => size }];
  t.deepEqual(JSON.parse(formatListing('mmx', { json: true }, columns, ROWS)), [
    { name: '007', unused: '', size: 5 },
    { name: 'fe80::1%a+b', unused: '', size: 12_345 },
  ]);
});

test('a column may encode its punctuation in some rows only', (t) => {
  const columns = [{ field: 'data', value: (text) => text, encoded: (text) => text.startsWith('/') }];
  const [, ...rows] = formatListing('mmx', { Y: true }, columns, ['/a;b', 'a;b']).split('\n');
  t.deepEqual(rows, ['mmx::0:1:::%2Fa%3Bb:', 'mmx::0:1:::a;b:']);
});

test('controls and bytes that are no text reach neither a terminal nor a parser', (t) => {
  const rows = [{ name: textOfName('a\n\x1b[2J\xc3\xa9\xff\xe2\x80\xa8\xed\xa0\x80\xf0\x9f\x90\x9f'), size: 1 }];
  const lastLine = (form) => formatListing('mmx', form, COLUMNS, rows).split('\n').at(-1);
  t.is(lastLine({}), 'a\\n\\x1B[2Jé\\xFF\\xE2\\x80\\xA8\\xED\\xA0\\x80🐟     1');
  t.is(lastLine({ Y: true }), 'mmx::0:1:::a%0A%1B[2Jé%FF%E2%80%A8%ED%A0%80🐟::');
  t.regex(formatListing('mmx', { json: true }, COLUMNS, rows), /é\\udcff/);
});

test('a listing in pages says what the whole one says', async (t) => {
  const inPages = async (form, pages) =>
    (await Readable.from(formatPages('mmx', form, COLUMNS, pages)).toArray()).join('');
  for (const pages of [[[]], [[], ROWS, [], ROWS]]) {
    const whole = (form) => formatListing('mmx', form, COLUMNS, pages.flat());
    t.is(await inPages({ Y: true }, pages), `${whole({ Y: true })}\n`);
    t.deepEqual(JSON.parse(await inPages({ json: true }, pages)), JSON.parse(whole({ json: true })));
  }
});

test('a date has its day padded with a space', (t) => {
  t.is(formatDate(new Date(2025, 2, 4, 9, 5, 7).getTime()), 'Tue Mar  4 09:05:07 2025');
});
